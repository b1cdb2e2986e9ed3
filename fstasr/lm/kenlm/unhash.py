"""Find the words behind the keys of KenLM's hash tables.

The key of a word is its id, and that of `word rest` is (key(rest) * A) ^ ((word + 1) * B), in 64
bits. A and B are odd, so one word of a bigram gives the other. A longer n-gram joins a context
and a suffix that are both in the order below, so it is among the pairs of those that overlap.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Bools, Ints

Keys = NDArray[np.uint64]

_A, _B = np.uint64(8978948897894561157), np.uint64(17894857484156487943)
_INVERSE_A, _INVERSE_B = (np.uint64(pow(int(factor), -1, 2**64)) for factor in (_A, _B))
_ONE, _BIT = np.uint64(1), np.uint64(63)
_GUESSES = 128
"""Words that are tried in one loop without branches, which the compiler vectorises."""
_REGION = 1 << 15
"""Blocks of the filter that fit in a core's own cache."""
_RUN = 16
"""The fewest suffixes that are worth a loop."""
_BIGRAMS_PER_TASK = 1 << 16
_PAIRS_PER_TASK = 1 << 26


class Links(NamedTuple):
    """For each bucket of a table, where the order below has its n-gram's parts; or -1."""

    context: Ints
    """int32: all but the newest word."""
    suffix: Ints
    """int32: all but the oldest word."""


class _Side(NamedTuple):
    """The contexts or the suffixes that can be joined, sorted by their overlap and then by term."""

    term: Keys
    """What each gives to the key."""
    bucket: Ints
    start: Ints
    """Where those of each overlap begin."""


class _Table(NamedTuple):
    """KenLM's table with a blocked Bloom filter before it, which the keys' top bits index."""

    keys: Keys
    blocks: Keys
    shift: np.uint64


class _Task(NamedTuple):
    start: int
    end: int
    runs: Ints
    """int64 [2, regions + 1]: scratch."""


def split_bigrams(keys: Keys, by_frequency: Ints) -> Links | None:
    """Try frequent words first, as few bigrams have two rare ones. None if a key is no bigram."""
    links = _no_links(len(keys))
    guesses = np.resize(by_frequency, len(by_frequency) + _GUESSES).astype(np.uint64)
    terms = (guesses + _ONE) * _B, guesses * _A
    low_terms = tuple(term.astype(np.uint32) for term in terms)
    failed: list[int] = []

    def split(start: int) -> None:
        part = slice(start, start + _BIGRAMS_PER_TASK)
        found = Links(links.context[part], links.suffix[part])
        if not (failed or _split(keys[part], guesses, low_terms, len(by_frequency), found)):
            failed.append(start)

    _in_threads(split, range(0, len(keys), _BIGRAMS_PER_TASK))
    return None if failed else links


class Joins:
    """The pairs of n-grams of one order that could make an n-gram of the next."""

    def __init__(
        self, keys: Keys, links: Links, oldest: Ints, is_context: Bools, is_suffix: Bools
    ) -> None:
        overlaps = int(max(links.context.max(), links.suffix.max())) + 1
        is_known = links.context >= 0
        at = np.flatnonzero(is_context & is_known).astype(np.int32)
        terms = (oldest[at].astype(np.uint64) + _ONE) * _B
        self._contexts = _side(terms, at, links.suffix[at], overlaps)
        at = np.flatnonzero(is_suffix & is_known).astype(np.int32)
        self._suffixes = _side(keys[at] * _A, at, links.context[at], overlaps)
        self._overlap = links.suffix[self._contexts.bucket]
        self._pairs_before = np.diff(self._suffixes.start)[self._overlap].cumsum()

    def __len__(self) -> int:
        return int(self._pairs_before[-1]) if len(self._pairs_before) else 0

    def find_in(self, keys: Keys) -> Links:
        links = _no_links(len(keys))
        bits = max(1, (len(keys) // 4).bit_length())
        table = _Table(keys, np.zeros(1 << bits, np.uint64), np.uint64(64 - bits))
        _fill_filter(table)
        cuts = np.searchsorted(self._pairs_before, np.arange(0, len(self), _PAIRS_PER_TASK))
        bounds = [*cuts.tolist(), len(self._overlap)]

        def join(n: int) -> None:
            runs = np.empty((2, len(table.blocks) // _REGION + 2), np.int64)
            task = _Task(bounds[n], bounds[n + 1], runs)
            _join(self._contexts, self._suffixes, self._overlap, task, table, links)

        _in_threads(join, range(len(cuts)))
        return links


def _no_links(size: int) -> Links:
    return Links(np.full(size, -1, np.int32), np.full(size, -1, np.int32))


def _side(terms: Keys, buckets: Ints, overlap: Ints, overlaps: int) -> _Side:
    order = np.argsort(overlap.astype(np.uint64) << np.uint64(32) | terms >> np.uint64(32))
    start = np.concatenate([[0], np.bincount(overlap, minlength=overlaps).cumsum()])
    return _Side(terms[order], buckets[order], start)


def _in_threads(task: Callable[[int], None], arguments: Iterable[int]) -> None:
    """The tasks are short, so that an interrupt ends the work soon."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(task, arguments))


@leaf_kernel
def _split(keys: Keys, guesses: Keys, low_terms: tuple[Ints, ...], size: int, links: Links) -> bool:
    for bucket in range(len(keys)):
        key, start = keys[bucket], 0
        while key and links.context[bucket] < 0:
            if start >= size:
                return False
            if _may_split(np.uint32(key), low_terms[0], low_terms[1], start, np.uint32(size)):
                for n in range(start, start + _GUESSES):
                    newer = (key ^ (guesses[n] + _ONE) * _B) * _INVERSE_A
                    older = (key ^ guesses[n] * _A) * _INVERSE_B - _ONE
                    if newer < np.uint64(size):
                        links.context[bucket], links.suffix[bucket] = guesses[n], newer
                    elif older < np.uint64(size):
                        links.context[bucket], links.suffix[bucket] = older, guesses[n]
            start += _GUESSES
    return True


@inner
def _may_split(key: np.uint32, as_older: Ints, as_newer: Ints, start: int, size: np.uint32) -> bool:
    """The test of `_split` in the low 32 bits, where processors multiply many numbers at once."""
    least = np.uint32(0xFFFFFFFF)
    for n in range(_GUESSES):
        at = np.uint64(start + n)
        newer = np.uint32((key ^ as_older[at]) * np.uint32(_INVERSE_A))
        older = np.uint32((key ^ as_newer[at]) * np.uint32(_INVERSE_B))
        least = min(least, min(newer, older))
    return bool(least <= size)


@inner
def _filter_bits(key: np.uint64) -> np.uint64:
    return (
        _ONE << (key >> np.uint64(12) & _BIT)
        | _ONE << (key >> np.uint64(18) & _BIT)
        | _ONE << (key >> np.uint64(24) & _BIT)
    )


@leaf_kernel
def _fill_filter(table: _Table) -> None:
    for key in table.keys:
        table.blocks[key >> table.shift] |= _filter_bits(key)


@leaf_kernel
def _join(
    contexts: _Side, suffixes: _Side, overlap: Ints, task: _Task, table: _Table, links: Links
) -> None:
    """Try each of the task's contexts with the suffixes that it overlaps.

    The top bits of two terms give those of their key. So pairs are taken by the region of the
    filter that they fall in, which then stays in the CPU's cache.
    """
    at, end, runs = task.start, task.end, task.runs
    while at < end:
        group = overlap[at]
        stop = min(end, contexts.start[group + 1])
        first, last = suffixes.start[group], suffixes.start[group + 1]
        bits, most = 0, min(runs.shape[1] - 1, (last - first) // _RUN, (stop - at) // 2)
        while 2 << bits <= most:
            bits += 1
        _find_runs(contexts.term, at, stop, bits, runs[0])
        _find_runs(suffixes.term, first, last, bits, runs[1])
        for region in range(1 << bits):
            for top in range(1 << bits):
                low, high = np.uint64(runs[1, top ^ region]), np.uint64(runs[1, (top ^ region) + 1])
                for context in range(runs[0, top], runs[0, top + 1]):
                    term = contexts.term[context]
                    for suffix in range(low, high):
                        key = term ^ suffixes.term[suffix]
                        bucket = _probe(table.keys, key) if _may_hold(table, key) else -1
                        if bucket >= 0:
                            links.context[bucket] = contexts.bucket[context]
                            links.suffix[bucket] = suffixes.bucket[suffix]
        at = stop


@inner
def _find_runs(terms: Keys, at: int, end: int, bits: int, starts: Ints) -> None:
    """Where each value of the top `bits` bits begins among these sorted terms."""
    for top in range((1 << bits) + 1):
        while at < end and terms[at] >> _ONE >> np.uint64(63 - bits) < np.uint64(top):
            at += 1
        starts[top] = at


@inner
def _may_hold(table: _Table, key: np.uint64) -> bool:
    bits = _filter_bits(key)
    return bool(table.blocks[key >> table.shift] & bits == bits)


@inner
def _probe(keys: Keys, key: np.uint64) -> int:
    """The key's bucket, or -1. The table must have an empty one."""
    bucket = np.int64(key % np.uint64(len(keys)))
    while keys[bucket]:
        if keys[bucket] == key:
            return int(bucket)
        bucket = bucket + 1 if bucket + 1 < len(keys) else np.int64(0)
    return -1
