"""The commands on finished models: `perplexity`, `mix`, `prune` and `convert`."""

from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli.lm import shared
from fstasr.cli.options import numbers
from fstasr.core.files import check_writable


def perplexity(
    lm: shared.Lm,
    texts: shared.Texts,
    characters: shared.Characters = False,
    normalize: shared.Normalize = False,
    language: shared.Language = "en",
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Measure a model on text. Sentence ends count, and unknown words do not.

    Example: fstasr lm perplexity books.arpa test.txt
    """
    from fstasr.lm.corpus import join_corpora, read_corpus
    from fstasr.lm.load import load_lm
    from fstasr.lm.perplexity import perplexity

    corpora = [
        read_corpus(text, characters=characters, normalize=normalize, language=language)
        for text in texts
    ]
    result = perplexity(load_lm(lm), join_corpora(corpora))
    if json:
        print(dumps({"perplexity": result.perplexity, **asdict(result)}))
    else:
        print(
            f"perplexity {result.perplexity:.2f} (sentences {result.sentences}, "
            f"words {result.words}, unknown {result.unknown_words})"
        )


def mix(
    lms: Annotated[list[str], Argument(metavar="LM...", help="Back-off models.")],
    output: shared.Output,
    held_out: Annotated[
        Path | None,
        Option("--held-out", "--dev", metavar="TEXT", help="Choose the weights on this text."),
    ] = None,
    weights: Annotated[str | None, Option(metavar="0.7,0.3", help="Or give them.")] = None,
) -> None:
    """Interpolate models into one back-off model, and print the weights.

    Example: fstasr lm mix clinic.arpa books.arpa --held-out dev.txt -o mixed.arpa
    """
    from fstasr.lm.load import load_ngram_model
    from fstasr.lm.train.mix import mix_lms

    if (held_out is None) == (weights is None):
        raise BadParameter("give either --held-out or --weights")
    check_writable(output)
    given = numbers(weights, float, "--weights") or None
    model, chosen = mix_lms([load_ngram_model(lm) for lm in lms], held_out=held_out, weights=given)
    for lm, weight in zip(lms, chosen, strict=True):
        print(f"{weight:.4f} {lm}")
    shared.save(model, output)


def prune(
    lm: shared.Lm,
    output: shared.Output,
    threshold: Annotated[
        float | None,
        Option(min=0, help="Drop n-grams that change perplexity by less than this fraction."),
    ] = None,
    max_ngrams: Annotated[
        int | None, Option("--max-ngrams", "--size", min=1, help="Keep this many n-grams in all.")
    ] = None,
) -> None:
    """Shrink a model by relative entropy.

    Example: fstasr lm prune books.arpa --threshold 1e-7 -o small.arpa
    """
    from fstasr.lm.load import load_ngram_model

    if threshold is None and max_ngrams is None:
        raise BadParameter("give --threshold or --max-ngrams")
    check_writable(output)
    shared.save(load_ngram_model(lm).prune(max_ngrams=max_ngrams, threshold=threshold), output)


def convert(lm: shared.Lm, output: shared.Output) -> None:
    """Write an ARPA, Sphinx or .fstlm model as ARPA or .fstlm.

    Example: fstasr lm convert books.arpa.gz -o books.fstlm
    """
    from fstasr.lm.load import load_ngram_model

    check_writable(output)
    shared.save(load_ngram_model(lm), output)
