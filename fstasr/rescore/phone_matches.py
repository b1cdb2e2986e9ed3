"""Finding the words of a lexicon in a string of phones, by weighted edit distance."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.fst.arrays import offsets, ranges

MATCH = np.dtype(
    [("start", "i4"), ("end", "i4"), ("entry", "i4"), ("edit_cost", "f8")],
    align=True,
)
"""The phones `start:end` may be the pronunciation `entry`."""


class PhoneTrie(NamedTuple):
    """Pronunciations by their shared beginnings. Nodes are in depth-first order, with no root."""

    phone: Ints
    depth: Ints
    """From 1."""
    after: Ints
    """The next node that is not below this one."""
    first_entry: Ints
    """[nodes + 1]: `entry[first_entry[n]:first_entry[n + 1]]` end at node n."""
    entry: Ints
    """Places in the list that the trie was made from."""
    cost: Floats
    """Of each of `entry`."""


class Edits(NamedTuple):
    substitution: Floats
    """[phones, phones]: the cost of the first phone being heard as the second."""
    gap: float
    """Of a phone that was said but not heard, or heard but not said. Above 0."""
    allowance: float
    allowance_a_phone: float
    """The edits in a word's first n phones may cost `allowance + n * allowance_a_phone`."""


class _Table(NamedTuple):
    """The edit distances on the way to a node of the trie."""

    cost: Floats
    """[phones said, phones heard]"""
    live: Ints
    """[phones said, 2]: the range of columns outside which all are over the allowance."""


def phone_trie(sounds: Sequence[Sequence[int]], costs: Floats) -> PhoneTrie:
    """For one or more pronunciations, none of them empty."""
    lengths = np.array([len(sound) for sound in sounds])
    table = np.full((len(sounds), lengths.max() + 1), -1, np.int32)
    table[ranges(np.zeros_like(lengths), lengths)] = np.fromiter(chain(*sounds), np.int32)
    order = np.lexsort(table.T[::-1])
    table, lengths = table[order], lengths[order]
    shared = np.append(0, ((table[1:] == table[:-1]) & (table[1:] >= 0)).argmin(axis=1))
    owner, place = ranges(shared, lengths)
    after = np.empty(len(place), np.int64)
    for level in range(lengths.max()):
        shallow = np.flatnonzero(place <= level)
        is_level = place[shallow] == level
        after[shallow[is_level]] = np.append(shallow[1:], len(place))[is_level]
    last_node = offsets(lengths - shared)[1:] - 1
    first_entry = np.searchsorted(last_node, np.arange(len(place) + 1))
    return PhoneTrie(table[owner, place], place + 1, after, first_entry, order, costs[order])


@kernel
def find_matches(
    trie: PhoneTrie, edits: Edits, heard: Ints, credit: Floats, beam: float
) -> Records:
    """Each `MATCH` whose edits and entry cost under `beam + credit[end] - credit[start]`."""
    found, count = np.empty(1024, MATCH), 0
    deepest = trie.depth.max()
    width = deepest + int((edits.allowance + deepest * edits.allowance_a_phone) / edits.gap) + 1
    table = _Table(np.empty((deepest + 1, width)), np.zeros((deepest + 1, 2), np.int64))
    table.cost[0] = edits.gap * np.arange(width)
    for start in range(len(heard)):
        rest, node = heard[start : start + width - 1], 0
        table.live[0, 1] = min(int(edits.allowance / edits.gap), len(rest)) + 1
        while node < len(trie.phone):
            depth = trie.depth[node]
            low, high = _fill_row(table, depth, trie.phone[node], rest, edits)
            if low >= high:
                node = trie.after[node]
                continue
            for at in range(trie.first_entry[node], trie.first_entry[node + 1]):
                for length in range(max(low, 1), high):
                    cost, end = table.cost[depth, length], start + length
                    if cost + trie.cost[at] < beam + credit[end] - credit[start]:
                        if count == len(found):
                            found = np.concatenate((found, found))
                        match = found[count]
                        match["start"], match["end"] = start, end
                        match["entry"], match["edit_cost"] = trie.entry[at], cost
                        count += 1
            node += 1
    return found[:count]


@leaf_kernel
def _fill_row(table: _Table, depth: int, phone: int, heard: Ints, edits: Edits) -> tuple[int, int]:
    """Take one more phone of a pronunciation, and return the row's live columns."""
    limit = edits.allowance + depth * edits.allowance_a_phone
    begin, end = table.live[depth - 1, 0], table.live[depth - 1, 1]
    low, high, cost = len(heard) + 1, 0, np.inf
    for length in range(begin, len(heard) + 1):
        if length < end:
            cost = min(cost, table.cost[depth - 1, length])
        cost += edits.gap
        if begin < length <= end:
            confusion = edits.substitution[phone, heard[length - 1]]
            cost = min(cost, table.cost[depth - 1, length - 1] + confusion)
        if cost <= limit:
            low, high = min(low, length), length + 1
        elif length >= end:
            break
        else:
            cost = np.inf
        table.cost[depth, length] = cost
    table.live[depth, 0], table.live[depth, 1] = low, high
    return low, high
