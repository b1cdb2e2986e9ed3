"""Training a back-off n-gram model from text."""

import logging
import math
import os
from collections.abc import Iterable, Sequence

import numpy as np

from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.formats import Smoothing
from fstasr.core.text import composed, fields, read_lines
from fstasr.core.types import StrPath
from fstasr.lm.corpus import MARKERS, Corpus, Text, join_corpora, read_corpus
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.train.counts import count_ngrams
from fstasr.lm.train.phrases import find_phrases, join_phrases, listed_phrases
from fstasr.lm.train.smoothing import estimate

_log = logging.getLogger(__name__)

_HIGHEST_ORDER = 64


def train_lm(
    *texts: Text,
    order: int = 3,
    smoothing: str = "kneser-ney",
    cutoffs: Sequence[int] = (),
    vocabulary: StrPath | Iterable[str] | None = None,
    vocabulary_size: int | None = None,
    min_counts: Sequence[int] = (),
    weights: Sequence[float] = (),
    phrases: "int | Text | None" = None,
    characters: bool = False,
    normalize: bool = False,
    language: str = "en",
) -> NgramModel:
    """Train on files, or on lists of sentences; the options are those of `fstasr lm train`."""
    _check(len(texts), order, smoothing, cutoffs, vocabulary_size, min_counts, weights)
    listed = None if vocabulary is None else read_vocabulary(vocabulary)
    corpora = [
        read_corpus(text, characters=characters, normalize=normalize, language=language)
        for text in texts
    ]
    if min_counts:
        each = zip(corpora, np.broadcast_to(min_counts, len(corpora)), strict=True)
        common = [c.words[i] for c, least in each for i in np.flatnonzero(c.counts() >= least)]
        listed = [*(listed or ()), *common]
    corpus = join_corpora(corpora, list(weights) or None)
    del corpora
    if listed is not None:
        corpus = corpus.over(listed)
    if vocabulary_size is not None:
        corpus = corpus.over(_commonest(corpus, vocabulary_size))
    if len(corpus.words) == len(MARKERS):
        raise FstasrError("the vocabulary is empty; list some words, or lower the counts asked for")
    if isinstance(phrases, int):
        corpus = join_phrases(corpus, find_phrases(corpus, phrases))
    elif phrases:
        given = read_corpus(phrases, characters=characters, normalize=normalize, language=language)
        corpus = join_phrases(corpus, listed_phrases(given, corpus.words))

    padded = [0, *cutoffs, *[cutoffs[-1] if cutoffs else 0] * order][:order]
    words, levels = corpus.words, count_ngrams(corpus, order)
    del corpus
    unknown, sentences = levels[0].counts[:2].tolist()
    total = int(levels[0].counts.sum()) - 2 * sentences
    _log.info(f"{sentences:,} sentences, {total:,} words, {unknown:,} outside the vocabulary")
    return estimate(words, levels, Smoothing(smoothing), padded)


def read_vocabulary(source: StrPath | Iterable[str]) -> list[str]:
    """The first field of each line, so that a lexicon or words.txt serves too."""
    if not isinstance(source, str | os.PathLike):
        return [composed(word) for word in source]
    words = (fields(line)[0] for _, line in read_lines(source) if not line.startswith(";;;"))
    plain = (
        w.rpartition("(")[0] if w[-1] == ")" and w[:-1].rpartition("(")[2].isdigit() else w
        for w in words
    )
    found = [w for w in plain if w and w.lower() not in ("<eps>", "#0", *MARKERS)]
    if not found:
        raise FstasrError(f"{place(source)}: lists no words; write one on each line")
    return found


def _commonest(corpus: Corpus, size: int) -> list[str]:
    weights = corpus.token_weights()
    counts = (
        corpus.counts()
        if weights is None
        else np.bincount(corpus.tokens, weights, len(corpus.words))
    )
    ranked = np.argsort(-counts[len(MARKERS) :], kind="stable")[:size] + len(MARKERS)
    return [corpus.words[i] for i in np.sort(ranked)]


def _check(
    num_texts: int,
    order: int,
    smoothing: str,
    cutoffs: Sequence[int],
    size: int | None,
    min_counts: Sequence[int],
    weights: Sequence[float],
) -> None:
    faults = {
        "there is no text; give one or more": num_texts == 0,
        f"the order is {order}; give 1 to {_HIGHEST_ORDER}": not 1 <= order <= _HIGHEST_ORDER,
        f"{smoothing!r} is no smoothing; use {examples(map(str, Smoothing))}": (
            smoothing not in list(Smoothing)
        ),
        f"the cut-offs are {list(cutoffs)}; give up to {order - 1} counts, from bigrams on": (
            len(cutoffs) >= max(order, 1) or min(cutoffs, default=0) < 0
        ),
        f"the vocabulary size is {size}; give 1 or more": size is not None and size < 1,
        f"there are {len(min_counts)} minimum counts; give one, or one for each text": (
            len(min_counts) not in (0, 1, num_texts)
        ),
        f"the weights are {list(weights)}; give a number above 0 for each text": (
            len(weights) not in (0, num_texts) or not all(0 < w < math.inf for w in weights)
        ),
    }
    for message, is_fault in faults.items():
        if is_fault:
            raise FstasrError(message)
