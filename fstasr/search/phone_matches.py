"""Finding the words of a lexicon in a string of phones, by weighted edit distance."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from fstasr.core.fst import offsets, ranges
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints, Records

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
    most: float
    """For all the edits in one word."""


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
    """Each `MATCH` whose edits and entry cost at most `beam + credit[end] - credit[start]`."""
    found, count = np.empty(1024, MATCH), 0
    deepest, reach = trie.depth.max(), int(edits.most / edits.gap)
    # Row d is the cost of the node's first d phones, by the number of phones heard.
    rows = np.empty((deepest + 1, deepest + reach + 1))
    for start in range(len(heard)):
        rest = heard[start:]
        rows[:] = np.inf
        rows[0, : reach + 1] = edits.gap * np.arange(reach + 1)
        node = 0
        while node < len(trie.phone):
            depth = trie.depth[node]
            low, high = max(depth - reach, 0), min(depth + reach, len(rest))
            if _fill_row(rows, depth, low, high, trie.phone[node], rest, edits) > edits.most:
                node = trie.after[node]
                continue
            for at in range(trie.first_entry[node], trie.first_entry[node + 1]):
                if count + rows.shape[1] > len(found):
                    found = np.concatenate((found, np.empty(count + rows.shape[1], MATCH)))
                for length in range(max(low, 1), high + 1):
                    cost, end = rows[depth, length], start + length
                    spare = beam + credit[end] - credit[start] - trie.cost[at]
                    if cost <= min(edits.most, spare):
                        match = found[count]
                        match["start"], match["end"] = start, end
                        match["entry"], match["edit_cost"] = trie.entry[at], cost
                        count += 1
            node += 1
    return found[:count]


@leaf_kernel
def _fill_row(
    rows: Floats, depth: int, low: int, high: int, phone: int, heard: Ints, edits: Edits
) -> float:
    """The columns from `low` to `high`, as the others need too many gaps; and their least."""
    least = cost = np.inf
    for length in range(low, high + 1):
        cost = min(cost, rows[depth - 1, length]) + edits.gap
        if length:
            replaced = rows[depth - 1, length - 1] + edits.substitution[phone, heard[length - 1]]
            cost = min(cost, replaced)
        rows[depth, length], least = cost, min(least, cost)
    return least
