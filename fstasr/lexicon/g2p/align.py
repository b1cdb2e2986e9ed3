"""Cutting spellings and their pronunciations into pairs, by expectation maximisation.

A pair is one letter with some phones or none, or two letters with one phone.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints
from fstasr.fst.arrays import offsets

LONGEST = 64
"""The most letters or phones in an entry: a longer one's probability could underflow."""
_ITERATIONS = 10
MOST_PHONES = 6
_SIZE_PENALTY = 0.5
"""Likelihood alone favours long pairs, as a path needs fewer of them; each symbol beyond one
letter and one phone raises a pair's probability to this much higher a power."""
_FLOOR = 1e-12
_CELLS = (LONGEST + 1) ** 2


class Pair(NamedTuple):
    letters: str
    phones: tuple[str, ...]


class Alignment(NamedTuple):
    pairs: list[Pair]
    """Sorted. Each letter of a path has a pair of its own, even if no path uses that pair."""
    paths: Ints
    """int32: indices into `pairs`, for one entry after another."""
    lengths: Ints
    """The number of pairs in each entry; 0 if it has too many phones for its letters."""


class _Strings(NamedTuple):
    symbols: Ints
    first: Ints


class _Edges(NamedTuple):
    """Each entry's possible cuts, in topological order. A cell is a place in both strings."""

    first: Ints
    source: Ints
    target: Ints
    pair: Ints


def align(entries: Sequence[Pair]) -> Alignment:
    """Entries have between 1 and `LONGEST` letters, and as many phones."""
    text = "".join(entry.letters for entry in entries)
    spoken = list(chain.from_iterable(entry.phones for entry in entries))
    letters = _numbered(text, [len(entry.letters) for entry in entries])
    phones = _numbered(spoken, [len(entry.phones) for entry in entries])
    # Syllabic scripts need more than two phones a letter; a few abbreviations do not count.
    density = np.quantile(np.diff(phones.first) / np.diff(letters.first), 0.98, method="higher")
    edges, spans = _find_edges(letters, phones, int(np.clip(np.ceil(density), 2, MOST_PHONES)))

    sizes = spans[:, 1] + np.maximum(spans[:, 3], 1)
    weight = np.full(len(spans), 0.1) ** np.where(spans[:, 3] == 1, sizes - 1, sizes)
    for _ in range(_ITERATIONS):
        counts = _expected_counts(edges, weight)
        probability = np.maximum(counts / max(counts.sum(), 1), _FLOOR)
        weight = probability ** (1 + _SIZE_PENALTY * (sizes - 2))
    paths, lengths = _best_paths(edges, -np.log(weight))

    def pair(index: int) -> Pair:
        letter, num_letters, phone, num_phones = spans[index].tolist()
        return Pair(text[letter : letter + num_letters], tuple(spoken[phone : phone + num_phones]))

    sounding = np.flatnonzero((spans[:, 1] == 1) & (spans[:, 3] > 0))
    likeliest = {text[spans[i, 0]]: i for i in sounding[np.argsort(counts[sounding])].tolist()}
    kept = sorted({*np.flatnonzero(np.bincount(paths)).tolist(), *likeliest.values()}, key=pair)
    new_index = np.zeros(len(spans), np.int32)
    new_index[kept] = np.arange(len(kept))
    return Alignment([pair(index) for index in kept], new_index[paths], lengths)


def _numbered(symbols: Sequence[str], lengths: list[int]) -> _Strings:
    ids = {symbol: i for i, symbol in enumerate(dict.fromkeys(symbols), 1)}
    return _Strings(np.fromiter(map(ids.__getitem__, symbols), np.int64), offsets(lengths))


@leaf_kernel
def _is_on_a_path(i: int, j: int, num_letters: int, num_phones: int, most: int) -> bool:
    return i <= num_letters and j <= most * i and 0 <= num_phones - j <= most * (num_letters - i)


@leaf_kernel
def _list_cuts(num_letters: int, num_phones: int, most: int, cuts: Ints) -> int:
    """Fill rows of (first letter, letters, first phone, phones), and count them."""
    size = 0
    for i in range(num_letters):
        for j in range(num_phones + 1):
            if _is_on_a_path(i, j, num_letters, num_phones, most):
                for shape in range(most + 2):
                    a, b = (1, shape) if shape <= most else (2, 1)
                    if _is_on_a_path(i + a, j + b, num_letters, num_phones, most):
                        cuts[size, 0], cuts[size, 1], cuts[size, 2], cuts[size, 3] = i, a, j, b
                        size += 1
    return size


@leaf_kernel
def _hashed(key: int, symbols: Ints, first: int, size: int) -> int:
    for i in range(first, first + size):
        key = (key + symbols[i]) * 0x5851F42D4C957F2D
        key ^= key >> 29
    return key


@kernel
def _find_edges(letters: _Strings, phones: _Strings, most: int) -> tuple[_Edges, Ints]:
    """Also returns, for each distinct pair, a row like a cut's that places it in all the text."""
    num_letters = letters.first[1:] - letters.first[:-1]
    num_phones = phones.first[1:] - phones.first[:-1]
    cuts = np.empty((_CELLS * (most + 2), 4), np.int64)
    first = np.zeros(len(letters.first), np.int64)
    for e in range(len(num_letters)):
        first[e + 1] = first[e] + _list_cuts(num_letters[e], num_phones[e], most, cuts)
    size = first[-1]
    source, target = np.empty(size, np.uint16), np.empty(size, np.uint16)
    pair = np.empty(size, np.int32)
    ids: dict[int, int] = {}
    spans: list[tuple[int, int, int, int]] = []
    for e in range(len(num_letters)):
        width = num_phones[e] + 1
        for k in range(_list_cuts(num_letters[e], num_phones[e], most, cuts)):
            i, a, j, b = cuts[k, 0], cuts[k, 1], cuts[k, 2], cuts[k, 3]
            letter, phone, edge = letters.first[e] + i, phones.first[e] + j, first[e] + k
            key = _hashed(_hashed(a << 32, letters.symbols, letter, a), phones.symbols, phone, b)
            if key not in ids:
                ids[key] = len(spans)
                spans.append((letter, a, phone, b))
            source[edge], target[edge] = i * width + j, (i + a) * width + j + b
            pair[edge] = ids[key]
    return _Edges(first, source, target, pair), np.array(spans)


@kernel
def _expected_counts(edges: _Edges, weight: Floats) -> Floats:
    first, source, target, pair = edges
    counts, forward, backward = np.zeros(len(weight)), np.zeros(_CELLS), np.zeros(_CELLS)
    for e in range(len(first) - 1):
        if first[e] == first[e + 1]:
            continue
        last = target[first[e + 1] - 1]
        forward[: last + 1] = 0
        backward[: last + 1] = 0
        forward[0] = 1
        for k in range(first[e], first[e + 1]):
            forward[target[k]] += forward[source[k]] * weight[pair[k]]
        if forward[last] < 1e-280:
            continue
        backward[last] = 1 / forward[last]
        for k in range(first[e + 1] - 1, first[e] - 1, -1):
            onward = weight[pair[k]] * backward[target[k]]
            backward[source[k]] += onward
            counts[pair[k]] += forward[source[k]] * onward
    return counts


@kernel
def _best_paths(edges: _Edges, cost: Floats) -> tuple[Ints, Ints]:
    first, source, target, pair = edges
    lengths = np.zeros(len(first) - 1, np.int64)
    paths, size = np.empty(len(pair), np.int32), 0
    best, taken = np.zeros(_CELLS), np.zeros(_CELLS, np.int64)
    for e in range(len(lengths)):
        if first[e] == first[e + 1]:
            continue
        best[: target[first[e + 1] - 1]] = np.inf
        best[target[first[e + 1] - 1]] = 0
        for k in range(first[e + 1] - 1, first[e] - 1, -1):
            onward = cost[pair[k]] + best[target[k]]
            if onward < best[source[k]] - 1e-9:  # ties, as in a doubled letter, all go one way
                best[source[k]], taken[source[k]] = onward, k
        cell = 0
        while cell != target[first[e + 1] - 1]:
            paths[size], cell = pair[taken[cell]], target[taken[cell]]
            lengths[e] += 1
            size += 1
    return paths[:size], lengths
