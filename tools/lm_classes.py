"""The class and function-word models of the perplexity table."""

from collections.abc import Sequence
from pathlib import Path

from fstasr.lm.classes.function_words import train_function_word_lm
from fstasr.lm.classes.interpolate import interpolate_by_word
from fstasr.lm.classes.train import adapt_class_lm, train_class_lm
from fstasr.lm.corpus import read_corpus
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
