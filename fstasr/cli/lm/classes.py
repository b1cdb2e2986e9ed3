"""`fstasr lm cluster`, `adapt`, `function-words` and `interpolate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli import messages
from fstasr.cli.lm import shared
from fstasr.core.files import check_writable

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
    class_list: _ClassList = None,
    normalize: shared.Normalize = False,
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
        normalize=normalize,
    )
    model.save(output)
    if class_list:
        model.write_classes(class_list)
    messages.note(f"wrote {output}")


def adapt(
    lm: Annotated[str, Argument(metavar="LM", help="A model from `lm cluster`.")],
    texts: shared.Texts,
    output: _Output,
    class_list: _ClassList = None,
    normalize: shared.Normalize = False,
) -> None:
    """Adapt a class model's words to a domain, keeping its class n-gram.

    Example: fstasr lm adapt classes.fstlm clinic.txt -o adapted.fstlm
    """
    from fstasr.lm.classes.train import adapt_class_lm
    from fstasr.lm.load import load_lm

    _check_outputs(output, class_list)
    model = adapt_class_lm(load_lm(lm), *texts, normalize=normalize)
    model.save(output)
    if class_list:
        model.write_classes(class_list)
    messages.note(f"wrote {output}")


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
) -> None:
    """Interpolate models by weights that depend on the word before; print the overall ones.

    Example: fstasr lm interpolate clinic.arpa classes.fstlm --held-out dev.txt -o both.fstlm
    """
    from fstasr.lm.classes.interpolate import interpolate_by_word
    from fstasr.lm.load import load_lm

    _check_outputs(output)
    model = interpolate_by_word([load_lm(lm) for lm in lms], held_out, normalize=normalize)
    for lm, weight in zip(lms, model.weights[0], strict=True):
        print(f"{weight:.4f} {lm}")
    model.save(output)
    messages.note(f"wrote {output}")


def _check_outputs(model: Path, class_list: Path | None = None) -> None:
    from fstasr.lm.classes.common import check_name

    check_name(model)
    check_writable(model)
    if class_list:
        check_writable(class_list)
