"""The exchange algorithm (Kneser and Ney 1993): move each word to the class that suits it best.

The log likelihood of a class bigram is, but for a constant, the sum of n ln n over the counts of
class pairs, less twice that over the counts of classes.
"""

import logging
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints
from fstasr.lm.corpus import MARKERS, Corpus
from fstasr.lm.train.counts import count_ngrams

_log = logging.getLogger(__name__)

_TABULATED = 1 << 18
LEAST_GAIN = 1e-6
_SETTLED = 1e-4
"""A pass that gains less than this for each token is the last."""


class Neighbours(NamedTuple):
    """The words on one side of word w are word[first[w]:first[w + 1]]."""

    first: Ints
    word: Ints
    counts: Ints


class _Tally(NamedTuple):
    pairs: Ints
    """int64 [2, classes, classes]: the counts of class bigrams, and their transpose."""
    totals: Ints
    n_log_n: Floats


def cluster(corpus: Corpus, classes: int, min_count: int, passes: int) -> Ints:
    """Each word's class. Markers are their own; no class is empty, so there may be fewer.

    Words seen under `min_count` times share the last class, as one context says little.
    """
    counts, first = corpus.counts(), len(MARKERS)
    ranked = np.argsort(-counts[first:], kind="stable") + first
    common = ranked[counts[ranked] >= min_count]
    free = min(classes - (len(common) < len(ranked)), len(common))
    word_class = np.full(len(counts), first + free, np.int32)
    word_class[:first] = np.arange(first)
    if free:
        word_class[common] = first + np.arange(len(common)) % free
        exchange(corpus, word_class, common, range(first, first + free), passes)
    return word_class


def exchange(corpus: Corpus, word_class: Ints, words: Ints, open_: range, passes: int) -> float:
    """Move `words` among the open classes, in place, and return the gain in log likelihood."""
    sides, pairs = count_pairs(corpus, word_class)
    n = np.arange(_TABULATED, dtype=np.float64)
    tally = _Tally(np.array([pairs, pairs.T]), pairs.sum(axis=1), n * np.log(np.maximum(n, 1)))
    one_pass = partial(_pass, tally, sides, word_class, words, open_.start, open_.stop)
    return until_settled(one_pass, passes, len(corpus.tokens))


def count_pairs(corpus: Corpus, word_class: Ints) -> tuple[tuple[Neighbours, Neighbours], Ints]:
    """The words before and after each word, and int64 [classes, classes]: the class bigrams."""
    bigrams, size = count_ngrams(corpus, 2)[1], int(word_class.max()) + 1
    vocabulary = np.arange(len(word_class) + 1)
    left = np.repeat(vocabulary[:-1], np.diff(bigrams.first_child)).astype(np.int32)
    by_right = np.argsort(bigrams.word, kind="stable")
    starts = np.searchsorted(bigrams.word[by_right], vocabulary).astype(np.int32)
    before = Neighbours(starts, left[by_right], bigrams.counts[by_right])
    after = Neighbours(bigrams.first_child, bigrams.word, bigrams.counts)
    pairs = np.zeros((size, size), np.int64)
    np.add.at(pairs, (word_class[left], word_class[bigrams.word]), bigrams.counts.astype(np.int64))
    return (before, after), pairs


def until_settled(one_pass: Callable[[], float], passes: int, tokens: int) -> float:
    """Repeat a pass until it gains little, and return the whole gain."""
    total = 0.0
    for number in range(1, passes + 1):
        gain = one_pass()
        total += gain
        _log.info(f"pass {number}: the cost of a word fell by {gain / tokens:.4f}")
        if gain < _SETTLED * tokens:
            break
    return total


@kernel
def _pass(
    tally: _Tally,
    sides: tuple[Neighbours, Neighbours],
    word_class: Ints,
    words: Ints,
    first: int,
    end: int,
) -> float:
    near, gains = np.zeros((2, len(tally.totals)), np.int64), np.zeros(len(tally.totals))
    total = 0.0
    for word in words:
        near[:], repeats, old = 0, 0, word_class[word]
        for side in range(2):
            neighbours = sides[side]
            for i in range(neighbours.first[word], neighbours.first[word + 1]):
                if neighbours.word[i] == word:
                    repeats = neighbours.counts[i]
                else:
                    near[side, word_class[neighbours.word[i]]] += neighbours.counts[i]
        count = near[0].sum() + repeats
        if count == tally.totals[old]:  # alone in its class
            continue
        _add(tally, near, repeats, count, old, -1)
        _fill_gains(tally, near, repeats, count, gains)
        best = first + np.argmax(gains[first:end])
        if gains[best] > gains[old] + LEAST_GAIN:
            total += gains[best] - gains[old]
            word_class[word] = best
        _add(tally, near, repeats, count, word_class[word], 1)
    return total


@leaf_kernel
def _add(tally: _Tally, near: Ints, repeats: int, count: int, to: int, sign: int) -> None:
    tally.totals[to] += sign * count
    for side in range(2):
        tally.pairs[side, to, to] += sign * repeats
        for other in range(len(tally.totals)):
            if near[side, other]:
                tally.pairs[side, other, to] += sign * near[side, other]
                tally.pairs[1 - side, to, other] += sign * near[side, other]


@leaf_kernel
def _fill_gains(tally: _Tally, near: Ints, repeats: int, count: int, gains: Floats) -> None:
    """What each class would gain from a word that is now in none."""
    table = tally.n_log_n
    for c in range(len(gains)):
        # The loop below counts the two sides of the pair (c, c) apart, and they add up.
        own = tally.pairs[0, c, c]
        gains[c] = _rise(table, own, near[0, c] + near[1, c] + repeats)
        gains[c] -= _rise(table, own, near[0, c]) + _rise(table, own, near[1, c])
        gains[c] -= 2 * _rise(table, tally.totals[c], count)
    for side in range(2):
        for other in range(len(gains)):
            added = near[side, other]
            if added > 0:
                row = tally.pairs[side, other]
                for c in range(len(gains)):
                    gains[c] += _rise(table, row[c], added)


@leaf_kernel
def _rise(n_log_n: Floats, n: int, added: int) -> float:
    if n + added < len(n_log_n):
        return float(n_log_n[n + added] - n_log_n[n])
    return (n + added) * math.log(n + added) - n * math.log(max(n, 1))
