"""The commands that make models with no ARPA form: class, function-word and neural ones."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli import messages
from fstasr.cli.lm import shared
from fstasr.core.files import check_writable

if TYPE_CHECKING:
    from fstasr.lm.classes.model import ClassModel

_Output = Annotated[Path, Option("--output", "-o", metavar="MODEL.fstlm", help="The new model.")]
_ClassList = Annotated[
    Path | None, Option(metavar="FILE", help="Also write lines of class, probability and word.")
]


def cluster(
    texts: shared.Texts,
    output: _Output,
    classes: Annotated[int, Option(min=1, help="How many classes to find.")] = 200,
    order: shared.Order = 3,
    vocabulary: shared.Vocabulary = None,
    min_count: Annotated[int, Option(min=1, help="Rarer words share one class.")] = 2,
    passes: Annotated[int, Option(min=1, help="The most passes over the vocabulary.")] = 10,
    adapt_to: Annotated[
        Path | None,
        Option(
            metavar="TEXT", help="Adapt to this text, with classes found for the adapted model."
        ),
    ] = None,
    class_list: _ClassList = None,
    normalize: shared.Normalize = False,
    language: shared.Language = "en",
) -> None:
    """Find word classes, and train a class n-gram.

    Example: fstasr lm cluster books.txt --classes 200 -o classes.fstlm
    """
    from fstasr.lm.classes.train import train_class_lm

    _check_outputs(output, class_list)
    model = train_class_lm(
        *texts,
        classes=classes,
        order=order,
        vocabulary=vocabulary,
        min_count=min_count,
        passes=passes,
        adapt_to=adapt_to,
        normalize=normalize,
        language=language,
    )
    _save_classes(model, output, class_list)


def adapt(
    lm: Annotated[str, Argument(metavar="LM", help="A model from `lm cluster`.")],
    texts: shared.Texts,
    output: _Output,
    class_list: _ClassList = None,
    normalize: shared.Normalize = False,
    language: shared.Language = "en",
) -> None:
    """Adapt a class model's words to a domain, keeping its class n-gram.

    Example: fstasr lm adapt classes.fstlm clinic.txt -o adapted.fstlm
    """
    from fstasr.lm.classes.train import adapt_class_lm
    from fstasr.lm.load import load_lm

    _check_outputs(output, class_list)
    model = adapt_class_lm(load_lm(lm), *texts, normalize=normalize, language=language)
    _save_classes(model, output, class_list)


def function_words(
    texts: shared.Texts,
    output: _Output,
    words: Annotated[Path | None, Option(help="The function words, one a line.")] = None,
    commonest: Annotated[
        int | None, Option(min=1, help="Or take this many of the commonest.", show_default="50")
    ] = None,
    order: shared.Order = 3,
    vocabulary: shared.Vocabulary = None,
    normalize: shared.Normalize = False,
    language: shared.Language = "en",
) -> None:
    """Train an n-gram that also remembers the last function word and content word.

    Example: fstasr lm function-words clinic.txt -o pairs.fstlm
    """
    from fstasr.lm.classes.function_words import train_function_word_lm

    if words and commonest:
        raise BadParameter("give either --words or --commonest")
    _check_outputs(output)
    train_function_word_lm(
        *texts,
        function_words=words or commonest or 50,
        order=order,
        vocabulary=vocabulary,
        normalize=normalize,
        language=language,
    ).save(output)
    messages.note(f"wrote {output}")


def interpolate(
    lms: Annotated[
        list[str], Argument(metavar="LM...", help="Back-off, class or function-word models.")
    ],
    output: _Output,
    held_out: Annotated[
        Path, Option("--held-out", "--dev", metavar="TEXT", help="Choose the weights on this text.")
    ],
    normalize: shared.Normalize = False,
    language: shared.Language = "en",
) -> None:
    """Interpolate models by weights that depend on the word before; print the overall ones.

    Example: fstasr lm interpolate clinic.arpa classes.fstlm --held-out dev.txt -o both.fstlm
    """
    from fstasr.lm.classes.interpolate import interpolate_by_word
    from fstasr.lm.load import load_lm

    _check_outputs(output)
    model = interpolate_by_word(
        [load_lm(lm) for lm in lms], held_out, normalize=normalize, language=language
    )
    for lm, weight in zip(lms, model.weights[0], strict=True):
        print(f"{weight:.4f} {lm}")
    model.save(output)
    messages.note(f"wrote {output}")


def neural(
    texts: shared.Texts,
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL.fstlm")],
    held_out: Annotated[
        Path | None,
        Option("--held-out", "--dev", metavar="TEXT", help="Stop by this text, not a 5% sample."),
    ] = None,
    backoff: Annotated[
        str | None, Option(metavar="LM", help="The back-off model; else one is trained.")
    ] = None,
    order: Annotated[int, Option(help="The words of history, plus one.")] = 4,
    shortlist: Annotated[int, Option(help="How many words the network predicts.")] = 2000,
    projection: Annotated[int, Option(help="The size of a word's vector.")] = 64,
    hidden: Annotated[int, Option(help="The size of the hidden layer.")] = 128,
    epochs: Annotated[int, Option(help="The most passes over the text.")] = 20,
    seed: Annotated[int, Option(help="Of the first weights and the order of the text.")] = 0,
) -> None:
    """Train a feed-forward n-gram network from text, for rescoring lattices.

    Example: fstasr lm neural clinic.txt --held-out dev.txt -o clinic.fstlm
    """
    from fstasr.lm.neural.train import train_neural_lm
    from fstasr.lm.stored import STORED_SUFFIX

    if output.suffix != STORED_SUFFIX:
        raise BadParameter(f"a network has no ARPA form; end the name in {STORED_SUFFIX}")
    check_writable(output)
    train_neural_lm(
        *texts,
        held_out=held_out,
        backoff=backoff,
        order=order,
        shortlist=shortlist,
        projection=projection,
        hidden=hidden,
        epochs=epochs,
        seed=seed,
    ).save(output)
    messages.note(f"wrote {output}")


def _save_classes(model: "ClassModel", output: Path, class_list: Path | None) -> None:
    model.save(output)
    if class_list:
        model.write_classes(class_list)
    messages.note(f"wrote {output}")


def _check_outputs(model: Path, class_list: Path | None = None) -> None:
    from fstasr.lm.classes.common import check_name

    check_name(model)
    check_writable(model)
    if class_list:
        check_writable(class_list)
