"""From n-gram counts to a back-off model.

Each method keeps a share of an n-gram's count that depends only on that count. Weights scale what
is kept and what is given up alike, so a rare n-gram is trusted no more for being in a heavy source.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import warn
from fstasr.core.formats import Smoothing
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints
from fstasr.fst.arrays import offsets
from fstasr.lm.corpus import BOS_ID
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import Trie
from fstasr.lm.train.counts import Level

_KATZ_LIMIT = 7
_FALLBACK = np.array([0, 0.5, 1, 1.5])
"""Discounts for counts of 0, 1, 2 and more, where the counts of counts give none. As in KenLM."""


class _Order(NamedTuple):
    first_child: Ints
    suffix: Ints
    counts: Ints
    weight: Floats
    """Empty without weights."""
    is_kept: Bools


def estimate(
    words: tuple[str, ...], levels: list[Level], method: Smoothing, cutoffs: Sequence[int]
) -> NgramModel:
    """`cutoffs` has a count for each order; n-grams no commoner than that are left out.

    `levels` is used up, to save memory.
    """
    kept = _kept(levels, cutoffs)
    if method is Smoothing.kneser_ney:
        _count_continuations(levels)
    levels[0].counts[BOS_ID] = 0

    start = offsets([1, *(int(mask.sum()) for mask in kept)])
    trie = Trie(
        word=np.full(start[-1], -1, np.int32),
        cost=np.zeros(start[-1], np.float32),
        backoff_cost=np.zeros(start[-2], np.float32),
        first_child=np.full(start[-2] + 1, start[-1], np.int32),
        suffix=np.zeros(start[-1], np.int32),
    )
    below: Ints = np.zeros(1, np.int32)  # each node's place in the trie, one order down
    defaulted = []
    for n, is_kept in enumerate(kept, 1):
        level = levels.pop(0)
        discounts = _discounts(level.counts, method)
        if discounts is None:
            defaulted += [n] if len(level.word) else []
            discounts = _FALLBACK
        weight = _or_empty(level.weight)
        order = _Order(level.first_child, level.suffix, level.counts, weight, is_kept)
        trie.word[start[n] : start[n + 1]] = level.word[is_kept]
        backs_off = method is Smoothing.katz and n > 1
        below = _fill(trie, order, below, discounts, start[n], backs_off, 1 / (len(words) - 1))
        trie.cost[BOS_ID + 1] = np.inf
    if defaulted:
        warn(
            f"the text is too small or repetitive to estimate discounts for order "
            f"{', '.join(map(str, defaulted))}, so fixed ones are used"
        )
    while len(start) > 3 and start[-1] == start[-2]:  # no sentence is that long
        start = start[:-1]
    histories = start[-2]
    trie = trie._replace(
        backoff_cost=trie.backoff_cost[:histories], first_child=trie.first_child[: histories + 1]
    )
    return NgramModel(words, trie, start)


def _kept(levels: list[Level], cutoffs: Sequence[int]) -> list[Bools]:
    """The n-grams above their cut-off, with their prefixes and suffixes, and all unigrams."""
    kept = [level.counts > cutoff for level, cutoff in zip(levels, cutoffs, strict=True)]
    kept[0][:] = True
    for n in range(len(levels) - 1, 1, -1):
        if cutoffs[n - 1] > min(cutoffs[n:]):
            kept[n - 1][levels[n].suffix[kept[n]]] = True
            kept[n - 1][np.diff(offsets(kept[n])[levels[n].first_child]) > 0] = True
    return kept


def _count_continuations(levels: list[Level]) -> None:
    """Below the top order, count the words that come before an n-gram; <s> has none."""
    for level, above in reversed(list(pairwise(levels))):
        count, weight = _continuations(above.suffix, len(level.word), _or_empty(above.weight))
        is_inner = count > 0
        np.copyto(level.counts, count, where=is_inner)
        if level.weight is not None and len(weight):
            np.divide(weight, count, out=level.weight, where=is_inner, casting="unsafe")


def _or_empty(weight: Floats | None) -> Floats:
    return np.empty(0, np.float32) if weight is None else weight


@kernel
def _continuations(suffix: Ints, size: int, weight: Floats) -> tuple[Ints, Floats]:
    count, total = np.zeros(size, np.int32), np.zeros(size if len(weight) else 0, np.float32)
    for node in suffix:
        count[node] += 1
    for i in range(len(weight)):
        total[suffix[i]] += weight[i]
    return count, total


def _discounts(counts: Ints, method: Smoothing) -> Floats | None:
    """What is taken off a count of 0, 1, ...; the last holds for all higher counts."""
    n = _counts_of_counts(counts, _KATZ_LIMIT + 2)
    r = np.arange(len(n))
    with np.errstate(divide="ignore", invalid="ignore"):
        y = n[1] / (n[1] + 2 * n[2])
        if method is Smoothing.absolute:
            candidates = [np.array([0, y])]
        elif method is Smoothing.kneser_ney:  # Chen and Goodman, equation 26
            candidates = [np.append(0, r[1:4] - r[2:5] * y * n[2:5] / n[1:4])]
        else:  # Good-Turing, up to the highest count for which it is sound
            candidates = [_good_turing(n, limit) for limit in range(_KATZ_LIMIT, 1, -1)]
    for discounts in candidates:
        used = discounts[1 : -1 if method is Smoothing.katz else None]
        if np.all((used > 0) & (used < r[1 : len(used) + 1])):
            return discounts
    return None


def _good_turing(n: Floats, limit: int) -> Floats:
    r = np.arange(1, limit + 1)
    common = (limit + 1) * n[limit + 1] / n[1]
    share = ((r + 1) * n[r + 1] / (r * n[r]) - common) / (1 - common)
    return np.concatenate([[0], r * (1 - share), [0]])


@kernel
def _counts_of_counts(counts: Ints, size: int) -> Floats:
    tally = np.zeros(size + 1, np.int64)
    for count in counts:
        tally[min(count, size)] += 1
    return tally[:size].astype(np.float64)


@kernel
def _fill(
    trie: Trie,
    order: _Order,
    below: Ints,
    discounts: Floats,
    first: int,
    backs_off: bool,
    uniform: float,
) -> Ints:
    """Put one order in the trie from node `first` on. Returns each n-gram's node, or -1."""
    place, node = np.full(len(order.counts), -1, np.int32), first
    for parent, history in enumerate(below):
        if history < 0:
            continue
        trie.first_child[history] = node
        children = range(order.first_child[parent], order.first_child[parent + 1])
        total = own = lower = 0.0
        for i in children:
            total += order.counts[i] * (order.weight[i] if len(order.weight) else 1)
            if order.is_kept[i]:
                place[i], trie.suffix[node] = node, below[order.suffix[i]]
                own += _discounted(order, i, discounts)
                lower += np.exp(-np.float64(trie.cost[trie.suffix[node]])) if backs_off else 0
                node += 1
        if node == trie.first_child[history]:
            continue
        if own > total * (1 - 1e-9):  # Katz spares high counts, yet something must be left over
            total *= 1 + 1 / order.counts[children.start : children.stop].sum()
        if lower > 1 - 1e-6:  # every word was seen, so there is nothing to back off to
            total = own
        left = 1 - own / total
        if history > 0 and left > 0:
            trie.backoff_cost[history] = -np.log(left / (1 - lower))
        for i in children:
            if place[i] >= 0:
                shorter = (
                    np.exp(-np.float64(trie.cost[trie.suffix[place[i]]])) if history else uniform
                )
                mixed = 0 if backs_off else left * shorter
                trie.cost[place[i]] = -np.log(_discounted(order, i, discounts) / total + mixed)
    return place


@leaf_kernel
def _discounted(order: _Order, i: int, discounts: Floats) -> float:
    kept: float = order.counts[i] - discounts[min(order.counts[i], len(discounts) - 1)]
    return kept * (order.weight[i] if len(order.weight) else 1.0)
