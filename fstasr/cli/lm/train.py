"""`fstasr lm train`."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from fstasr.cli.lm import shared
from fstasr.cli.options import numbers
from fstasr.core.files import check_writable
from fstasr.core.formats import Smoothing


def train(
    texts: shared.Texts,
    output: shared.Output,
    order: shared.Order = 3,
    smoothing: Annotated[Smoothing, Option()] = Smoothing.kneser_ney,
    cutoffs: Annotated[
        str | None,
        Option(metavar="0,1,1", help="Drop 2-grams, 3-grams, ... seen no more often than this."),
    ] = None,
    vocabulary: shared.Vocabulary = None,
    vocabulary_size: Annotated[
        int | None, Option(min=1, help="Keep this many of the commonest words.")
    ] = None,
    min_counts: Annotated[
        str | None,
        Option(metavar="2,90", help="Keep the words seen this often; a count for each text."),
    ] = None,
    weights: Annotated[
        str | None, Option(metavar="5,1", help="How much each text's counts weigh.")
    ] = None,
    phrases: Annotated[
        int | None, Option(min=0, help="Find this many phrases, and model each as one word.")
    ] = None,
    phrase_list: Annotated[Path | None, Option(help="Or take these phrases, one a line.")] = None,
    characters: shared.Characters = False,
    normalize: shared.Normalize = False,
) -> None:
    """Train a back-off n-gram model from text.

    Example: fstasr lm train books.txt.gz --order 4 -o books.arpa
    """
    from fstasr.lm.train.ngram import train_lm

    if phrases is not None and phrase_list is not None:
        raise BadParameter("give either --phrases or --phrase-list")
    check_writable(output)
    model = train_lm(
        *texts,
        order=order,
        smoothing=smoothing,
        cutoffs=numbers(cutoffs, int, "--cutoffs"),
        vocabulary=vocabulary,
        vocabulary_size=vocabulary_size,
        min_counts=numbers(min_counts, int, "--min-counts"),
        weights=numbers(weights, float, "--weights"),
        phrases=phrase_list or phrases,
        characters=characters,
        normalize=normalize,
    )
    shared.save(model, output)
