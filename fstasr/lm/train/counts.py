"""Counting n-grams, straight into the trie's order.

The text's positions are sorted one word deeper at a time. Positions that share n words then lie
together, and each such run is a node. That takes 16 bytes a word and no hash table.
"""

from typing import NamedTuple

import numpy as np

from fstasr.core.intrinsics import prefetch
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints
from fstasr.lm.corpus import EOS_ID, Corpus

_AHEAD = 24
_SHORT_RUN = 48
_DIGIT_BITS = 9


class Level(NamedTuple):
    """The n-grams of one order. Nodes are numbered from 0 within their order."""

    first_child: Ints
    """int32 [nodes one order down + 1]: where each one's children begin here."""
    word: Ints
    suffix: Ints
    """The node, one order down, without the first word."""
    counts: Ints
    weight: Floats | None
    """The mean weight of its occurrences, if the corpus has weights."""


def count_ngrams(corpus: Corpus, order: int) -> list[Level]:
    """Unigrams first. Every word of the vocabulary has one, and its node is its id."""
    tokens, size = corpus.tokens, len(corpus.words)
    weights = None
    if corpus.weights is not None:
        weights = np.repeat(corpus.weights.astype(np.float32), np.diff(corpus.bounds))
    count: Ints = corpus.counts().astype(np.int32)
    positions = _sorted_by_word(tokens, count)
    unigrams = np.arange(size, dtype=np.int32)
    mean = None if weights is None else _mean_weights(weights, positions, count)
    levels = [Level(np.array([0, size], np.int32), unigrams, np.zeros_like(unigrams), count, mean)]
    node_at = tokens.copy()
    for depth in range(1, order):
        last = levels[-1]
        first_child, word, count = _deepen(tokens, positions, last.word, last.counts, depth, size)
        suffix = _suffixes(positions, count, node_at, depth + 1 < order)
        mean = None if weights is None else _mean_weights(weights, positions, count)
        levels.append(Level(first_child, word, suffix, count, mean))
    return levels


@kernel
def _sorted_by_word(tokens: Ints, count: Ints) -> Ints:
    place, positions = np.cumsum(count) - count, np.empty(len(tokens), np.int32)
    for position, token in enumerate(tokens):
        positions[place[token]] = position
        place[token] += 1
    return positions


@kernel
def _deepen(
    tokens: Ints, positions: Ints, last_word: Ints, counts: Ints, depth: int, size: int
) -> tuple[Ints, Ints, Ints]:
    """Sort each node's run by the next word, dropping the runs that end a sentence."""
    total = counts.sum()
    word, count = np.empty(total, np.int32), np.empty(total, np.int32)
    first_child = np.zeros(len(counts) + 1, np.int32)
    keys = np.empty(counts.max() if len(counts) else 0, np.int64)
    spare = np.empty_like(keys)
    taken = kept = nodes = 0
    for parent, length in enumerate(counts):
        if last_word[parent] != EOS_ID:
            for i in range(length):
                prefetch(tokens, positions[min(taken + i + _AHEAD, total - 1)] + depth)
                keys[i] = (
                    np.int64(tokens[positions[taken + i] + depth]) << 32 | positions[taken + i]
                )
            ordered = _sorted(keys, spare, length, size)
            for i in range(length):
                if i == 0 or ordered[i] >> 32 != word[nodes - 1]:
                    word[nodes], count[nodes] = ordered[i] >> 32, 0
                    nodes += 1
                count[nodes - 1] += 1
                positions[kept + i] = ordered[i] & 0xFFFFFFFF
            kept += length
        taken += length
        first_child[parent + 1] = nodes
    return first_child, word[:nodes].copy(), count[:nodes].copy()


@kernel
def _sorted(keys: Ints, spare: Ints, length: int, size: int) -> Ints:
    """Sort the first keys by their high half, which is below `size`; in either array."""
    if length <= _SHORT_RUN:
        for i in range(1, length):
            key, j = keys[i], i
            while j > 0 and keys[j - 1] > key:
                keys[j], j = keys[j - 1], j - 1
            keys[j] = key
        return keys
    shift, mask = 32, (1 << _DIGIT_BITS) - 1
    while size >> (shift - 32):
        place = np.zeros(mask + 2, np.int64)
        for i in range(length):
            place[(keys[i] >> shift & mask) + 1] += 1
        place = np.cumsum(place)
        for i in range(length):
            spare[place[keys[i] >> shift & mask]] = keys[i]
            place[keys[i] >> shift & mask] += 1
        keys, spare, shift = spare, keys, shift + _DIGIT_BITS
    return keys


@kernel
def _suffixes(positions: Ints, counts: Ints, node_at: Ints, goes_on: bool) -> Ints:
    """Each node's suffix. If counting goes on, `node_at` is brought to the new order."""
    suffix, first, last = np.empty(len(counts), np.int32), 0, counts.sum() - 1
    for node, count in enumerate(counts):
        prefetch(node_at, positions[min(first + 2 * _AHEAD, last)])
        suffix[node] = node_at[positions[first] + 1]
        first += count
    first = 0
    for node, count in enumerate(counts if goes_on else counts[:0]):
        for i in range(first, first + count):
            prefetch(node_at, positions[min(i + _AHEAD, last)])
            node_at[positions[i]] = node
        first += count
    return suffix


@kernel
def _mean_weights(weights: Floats, positions: Ints, counts: Ints) -> Floats:
    mean, first = np.zeros(len(counts), np.float32), 0
    for node, count in enumerate(counts):
        total = 0.0
        for i in range(first, first + count):
            total += weights[positions[i]]
        mean[node], first = total / max(count, 1), first + count
    return mean
