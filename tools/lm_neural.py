"""The feed-forward network's rows of the perplexity table in tools/language_models.py."""

from fstasr.lm.interpolated import interpolate_lms
from fstasr.lm.neural.train import train_neural_lm
from fstasr.lm.scorer import LanguageModel
from fstasr.lm.train.ngram import train_lm


def rows(train, dev, test, background, vocabulary) -> list[tuple[str, LanguageModel]]:
    """Only the consultations' own text is used: `train` to learn, `dev` to stop and to weigh."""
    ngram = train_lm(train, order=4, vocabulary=vocabulary)
    network = train_neural_lm(train, held_out=dev, backoff=ngram, epochs=6)
    return [
        ("Feed-forward 4-gram network", network),
        ("Network and word 4-gram", interpolate_lms([network, ngram], held_out=dev)),
    ]
