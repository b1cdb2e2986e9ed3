"""Phrases: runs of words that a model takes as one. Finding them, and joining them in a text."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.jit import kernel
from fstasr.core.types import Bools, Floats, Ints
from fstasr.lm.corpus import MARKERS, Corpus
from fstasr.lm.ngram.trie import JOINER

Phrase: TypeAlias = tuple[str, ...]

_ROUNDS = 8
_LEAST_COUNT = 5
_MOST_WORDS = 5


def find_phrases(corpus: Corpus, count: int) -> list[Phrase]:
    """Up to `count` phrases. Each round joins the neighbours that most raise the text's likelihood.

    The likelihood is a unigram model's, so a phrase is both common and tightly bound.
    """
    if count < 0:
        raise FstasrError(f"the number of phrases is {count}; give 0 or more")
    found: dict[Phrase, None] = {}
    while (before := len(found)) < count:
        goal = min(count, before + math.ceil(count / _ROUNDS))
        lefts, rights = set(), set()
        for left, right in _best_pairs(join_phrases(corpus, list(found))):
            phrase = (*left.split(JOINER), *right.split(JOINER))
            # Pairs that overlap compete for the same tokens, so one waits for the next round.
            if len(phrase) <= _MOST_WORDS and left not in rights and right not in lefts:
                found[phrase] = None
                lefts.add(left)
                rights.add(right)
            if len(found) == goal:
                break
        if len(found) == before:
            warn(f"the text has only {before:,} phrases seen {_LEAST_COUNT} times or more")
            break
    return list(found)


def listed_phrases(listed: Corpus, vocabulary: Iterable[str]) -> list[Phrase]:
    """Each sentence is a phrase. Those that the vocabulary cannot make are left out."""
    known = set(vocabulary) - set(MARKERS)
    phrases = dict.fromkeys(tuple(JOINER.join(s).split(JOINER)) for s in listed.sentences())
    for phrase in phrases:
        if len(phrase) < 2:
            raise FstasrError(
                f"the phrase {phrase[0]!r} is one word; write two or more, with spaces between"
            )
    if lacking := [" ".join(phrase) for phrase in phrases if not known.issuperset(phrase)]:
        warn(
            f"{len(lacking):,} phrases have words outside the vocabulary and are left out: "
            f"{examples(lacking)}"
        )
    return [phrase for phrase in phrases if known.issuperset(phrase)]


def join_phrases(corpus: Corpus, phrases: Sequence[Phrase]) -> Corpus:
    """Join the longest phrase at each place, from the left. The parts stay in the vocabulary."""
    names = (*corpus.words, *map(JOINER.join, phrases))
    ids = {word: number for number, word in enumerate(dict.fromkeys(names))}
    rows = np.full((len(phrases), max(map(len, phrases), default=0) + 1), -1, np.int32)
    ordered = sorted(phrases, key=lambda phrase: (ids[phrase[0]], -len(phrase)))
    for row, phrase in zip(rows, ordered, strict=True):
        row[: len(phrase)] = [ids[word] for word in phrase]
    first_row = np.searchsorted(rows[:, 0], np.arange(len(ids) + 1))
    joined = np.array([ids[JOINER.join(phrase)] for phrase in ordered], np.int32)
    return replace(corpus, words=tuple(ids), tokens=_join(corpus.tokens, rows, first_row, joined))


@kernel
def _join(tokens: Ints, rows: Ints, first_row: Ints, joined: Ints) -> Ints:
    """Rows end in -1 and the text in </s>, which is in no row, so each comparison stops."""
    result, at, size = np.empty_like(tokens), 0, 0
    while at < len(tokens):
        result[size], step = tokens[at], 1
        for row in range(first_row[tokens[at]], first_row[tokens[at] + 1]):
            length = 1
            while rows[row, length] == tokens[at + length]:
                length += 1
            if rows[row, length] < 0:
                result[size], step = joined[row], length
                break
        at, size = at + step, size + 1
    return result[:size].copy()


def _best_pairs(corpus: Corpus) -> Iterable[tuple[str, str]]:
    tokens, words, size = corpus.tokens, corpus.words, len(corpus.words)
    weights = corpus.token_weights()
    is_word = _can_join(corpus)[tokens]
    at = np.flatnonzero(is_word[:-1] & is_word[1:])
    keys = tokens[at] * np.int64(size) + tokens[at + 1]
    pairs, seen = np.unique(keys, return_counts=True)
    both = seen
    if weights is not None:
        both = np.bincount(np.searchsorted(pairs, keys), weights[at], len(pairs))
    left, right = np.divmod(pairs[seen >= _LEAST_COUNT], size)
    joined = both[seen >= _LEAST_COUNT].astype(np.float64)
    count = np.bincount(tokens, weights, size).astype(np.float64)

    def change(before: Floats, taken: Floats) -> Floats:
        return _x_log_x(before - taken) - _x_log_x(before)

    apart = change(count[left], joined) + change(count[right], joined)
    gain = np.where(left == right, change(count[left], 2 * joined), apart)
    gain += _x_log_x(joined) - change(count.sum(keepdims=True), joined)
    order = np.argsort(-gain, kind="stable")
    return ((words[left[i]], words[right[i]]) for i in order[gain[order] > 0])


def _can_join(corpus: Corpus) -> Bools:
    """Not markers, nor words that hold the joiner without being made of other words."""
    known = set(corpus.words) - set(MARKERS)
    return np.array([known.issuperset(word.split(JOINER)) for word in corpus.words])


def _x_log_x(x: Floats) -> Floats:
    return np.asarray(x * np.log(np.where(x > 0, x, 1)))
