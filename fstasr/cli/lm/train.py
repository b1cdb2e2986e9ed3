"""The commands that make back-off models from text: `train`, `select` and `letters`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli import messages
from fstasr.cli.lm import shared
from fstasr.cli.options import numbers
from fstasr.core.files import check_writable
from fstasr.core.formats import Selection, Smoothing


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
    language: shared.Language = "en",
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
        language=language,
    )
    shared.save(model, output)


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
    language: shared.Language = "en",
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
    own = read_corpus(in_domain, characters=characters, normalize=normalize, language=language)
    chosen = select_text(
        own,
        read_corpus(background, characters=characters, normalize=normalize, language=language),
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


def letters(
    texts: shared.Texts,
    output: shared.Output,
    letters_output: Annotated[Path, Option(metavar="FST", help="What fills the slot $letters.")],
    letters: Annotated[
        str | None, Option(metavar="'a b c'", help="The letters; a to z by default.")
    ] = None,
    order: Annotated[int, Option(min=1, help="The longest n-gram of words.")] = 3,
    letter_order: Annotated[
        int, Option(min=0, help="The longest n-gram of letters; with 0 all are equally likely.")
    ] = 3,
    shortest_run: Annotated[int, Option(min=1, help="Fewer letters stay ordinary words.")] = 2,
    lengths: Annotated[
        str | None,
        Option(
            "--lengths",
            "--length",
            metavar="4:3,6:1",
            help="Allow only these lengths, each with an optional weight.",
        ),
    ] = None,
    normalize: shared.Normalize = False,
    language: shared.Language = "en",
) -> None:
    """Train a word model, and a model of the letters that are spelled in it.

    Example: fstasr lm letters text.txt -o words.arpa --letters-output letters.fst
    """
    from fstasr.lm.train.letters import train_spelling_lm

    check_writable(output)
    check_writable(letters_output)
    model = train_spelling_lm(
        *texts,
        letters=letters,
        order=order,
        letter_order=letter_order,
        shortest_run=shortest_run,
        lengths=None if lengths is None else _weights(lengths),
        normalize=normalize,
        language=language,
    )
    model.save(output, letters_output)
    messages.note(f"wrote {output}, and {letters_output} to fill its slot $letters")


def _weights(text: str) -> dict[int, float]:
    pairs = (field.partition(":") for field in text.replace(",", " ").split())
    try:
        return {int(length): float(weight or 1) for length, _, weight in pairs}
    except ValueError:
        raise BadParameter("write 5, or 4,6, or 4:3,6:1", param_hint="--lengths") from None
