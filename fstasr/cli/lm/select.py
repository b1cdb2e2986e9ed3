"""`fstasr lm select`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli import messages
from fstasr.cli.lm import shared
from fstasr.core.files import check_writable
from fstasr.core.formats import Selection


def select(
    in_domain: Annotated[Path, Argument(help="Text of the kind that will be spoken.")],
    background: Annotated[Path, Argument(help="The large text to choose from.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="LM", help="Train on IN_DOMAIN and the chosen text."),
    ] = None,
    text_output: Annotated[
        Path | None, Option("--text", help="Write the chosen sentences here.")
    ] = None,
    method: Annotated[Selection, Option()] = Selection.posterior,
    share: Annotated[
        float | None, Option(help="How much to keep: 0.3 by posterior, 0.07 by perplexity.")
    ] = None,
    article_sentences: Annotated[int, Option(min=1, help="Sentences chosen together.")] = 10,
    weight: Annotated[float, Option(help="Scales the chosen text's counts.")] = 1.0,
    features: Annotated[
        Path | None, Option(help="The words that mark the domain, for the perplexity method.")
    ] = None,
    order: Annotated[int, Option(min=1, help="The model's longest n-gram.")] = 3,
    vocabulary: Annotated[
        Path | None, Option("--vocabulary", "--vocab", help="The model's words, or a lexicon.")
    ] = None,
    characters: shared.Characters = False,
    normalize: shared.Normalize = False,
) -> None:
    """Choose the parts of a large text that resemble your own.

    Example: fstasr lm select clinic.txt books.txt.gz -o clinic.arpa
    """
    from fstasr.lm.corpus import read_corpus
    from fstasr.lm.train.ngram import train_lm
    from fstasr.lm.train.select import select_text, write_sentences

    if output is None and text_output is None:
        raise BadParameter("give --output for a model, --text for the chosen text, or both")
    for path in filter(None, (output, text_output)):
        check_writable(path)
    own = read_corpus(in_domain, characters=characters, normalize=normalize)
    chosen = select_text(
        own,
        read_corpus(background, characters=characters, normalize=normalize),
        method=method,
        share=share,
        article_sentences=article_sentences,
        weight=weight,
        features=features,
    )
    if output is not None:
        shared.save(train_lm(own, chosen, order=order, vocabulary=vocabulary), output)
    if text_output is not None:
        write_sentences(chosen, text_output)
        messages.note(f"wrote {text_output}: {len(chosen.bounds) - 1:,} sentences")
