"""The class and function-word models of the perplexity table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from common import print_table

from fstasr.lm.classes.function_words import train_function_word_lm
from fstasr.lm.classes.interpolate import interpolate_by_word
from fstasr.lm.classes.train import adapt_class_lm, train_class_lm
from fstasr.lm.corpus import read_corpus
from fstasr.lm.perplexity import known_tokens, token_costs
from fstasr.lm.scorer import LanguageModel
from fstasr.lm.train.ngram import train_lm


def rows(
    train: Path, dev: Path, test: Path, background: Path, vocabulary: Sequence[str]
) -> list[tuple[str, LanguageModel]]:
    """Models over `vocabulary`, tuned on `dev`. `test` is for the caller to measure."""
    text, books = read_corpus(train).over(vocabulary), read_corpus(background).over(vocabulary)
    words, classes = train_lm(text), train_class_lm(text, classes=100)
    pairs = train_function_word_lm(text)
    # Words that the books lack are left for adaptation to place.
    seen = [word for word, count in zip(books.words, books.counts(), strict=True) if count]
    adapted = adapt_class_lm(train_class_lm(books, vocabulary=seen), text)
    return [
        ("Class trigram, 100 classes", classes),
        ("Word and class trigrams, interpolated", interpolate_by_word([words, classes], dev)),
        ("Background class trigram, 200 classes", train_class_lm(books)),
        ("Background class trigram, adapted", adapted),
        (
            "Word and adapted class trigrams, interpolated",
            interpolate_by_word([words, adapted], dev),
        ),
        ("Function and content words", pairs),
        (
            "Function-word, class and adapted models, interpolated",
            interpolate_by_word([pairs, classes, adapted], dev),
        ),
    ]


def print_adaptive(
    train: Path, dev: Path, test: Path, background: Path, vocabulary: Sequence[str]
) -> None:
    """Perplexity after ordinary and adaptive clustering, with a paired bootstrap over sentences."""
    text, books = read_corpus(train).over(vocabulary), read_corpus(background).over(vocabulary)
    seen = [word for word, count in zip(books.words, books.counts(), strict=True) if count]
    alone = [
        adapt_class_lm(train_class_lm(books, vocabulary=seen), text),
        train_class_lm(books, vocabulary=seen, adapt_to=text),
    ]
    words, tested = train_lm(text), read_corpus(test)
    mixed = [interpolate_by_word([words, lm], dev) for lm in alone]
    known, starts = known_tokens(words, tested), tested.bounds[:-1]
    sizes = np.add.reduceat(known, starts, dtype=int)
    draws = np.random.default_rng(0).integers(len(starts), size=(10_000, len(starts)))
    table = []
    for name, models in ("adapted classes", alone), ("interpolated with words", mixed):
        before, after = (
            np.add.reduceat(np.where(known, token_costs(lm, tested), 0), starts) for lm in models
        )
        old, new = np.exp(np.array([before.sum(), after.sum()]) / sizes.sum())
        gains = 100 - 100 * np.exp((after - before)[draws].sum(axis=1) / sizes[draws].sum(axis=1))
        low, high = np.quantile(gains, [0.025, 0.975])
        table.append([name, old, new, f"{100 - 100 * new / old:.1f} ({low:.1f} to {high:.1f})"])
    print_table(["model", "ordinary clustering", "adaptive", "gain, %"], table)
