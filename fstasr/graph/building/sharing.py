"""Determinization and minimization for FSTs whose arcs stand for strings, as in L ∘ G and H ∘ CLG.

The general algorithms spend their time in finding out what is known here beforehand: paths share
a prefix only with those from the same state, and a suffix only with those to the same state.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.fst.arrays import Fst, assemble, make_arcs, offsets, ranges

_STEPS_IN_A_NAT = 2.0**16
"""Costs are rounded to these, so that their differences are exact and equal ones look equal."""
_ODD, _OTHER_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_HALF = np.uint64(32)


class Strings:
    """Strings of one or more labels, end to end."""

    def __init__(self, labels: ArrayLike, lengths: ArrayLike) -> None:
        self.labels, self.lengths = np.asarray(labels, np.int32), np.asarray(lengths, np.int32)
        self.first = offsets(lengths)

    @cached_property
    def rank(self) -> Ints:
        """Each one's place in lexical order."""
        text = self.labels.astype(">i4").tobytes()
        keys = [text[begin:end] for begin, end in pairwise((4 * self.first).tolist())]
        return np.argsort(np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64))


def expand_strings(
    start: int,
    final_cost: Floats,
    parts: Sequence[tuple[Ints, Records]],
    strings: Strings,
    *,
    first_end: int,
    in_log: bool = False,
) -> Fst:
    """As `assemble`, but each input label is the number of a string, which is spelled out.

    A state's strings form a prefix tree, in which costs and output labels come as early as they
    are certain, and equal subtrees are one. A string that is a prefix of another, or equal to it,
    ends in a disambiguation label from `first_end` on. States keep their numbers.

    With `in_log`, costs are pushed in the log semiring, which changes only what a beam prunes.
    """
    sources, arcs = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    order = np.argsort(sources * np.int64(len(strings.rank)) + strings.rank[arcs["ilabel"]])
    sources, arcs = sources[order], _rounded(arcs.take(order))
    first, length = strings.first[arcs["ilabel"]], strings.lengths[arcs["ilabel"]]
    shared = _shared_lengths(sources, first, length, strings.labels)
    is_repeat = shared[:-1] == length
    size = length + (is_repeat | (shared[1:] == length))
    place, shared = np.arange(len(arcs)), shared[:-1]
    end_label = first_end + place - np.maximum.accumulate(np.where(is_repeat, 0, place))

    # From the leaves up, a node's arcs become one arc of its parent, kept by its first string.
    nodes = _Register(int((size - 1 - np.maximum(shared, 0)).sum()))
    done = []
    for depth in reversed(range(size.max(initial=1))):
        at = np.flatnonzero((shared <= depth) & (size > depth))
        level = arcs.take(at)
        level["ilabel"] = strings.labels.take(first[at] + depth, mode="clip")
        ends = np.flatnonzero(length[at] == depth)
        level["ilabel"][ends] = end_label[at[ends]]
        if depth == 0:
            done.append((sources[at], level))
            break
        bounds = _bounds(shared[at] < depth)
        heads = _factor_out(level, bounds, in_log)
        node, is_new = nodes.number(bounds, level)
        heads["target"] = node = node + len(final_cost)
        arcs.put(at[bounds[:-1]], heads)
        owner, index = ranges(bounds[:-1][is_new], bounds[1:][is_new])
        done.append((node[is_new][owner], level.take(index)))
    return assemble(start, np.pad(final_cost, (0, nodes.count), constant_values=np.inf), *done)


def merge_arcs(fst: Fst, *, in_log: bool = False) -> Fst:
    """One step of determinization: a state's arcs with one label become one arc.

    It leads to a state with the arcs of all their targets. Epsilons stay apart, and so does an arc
    whose output label would find no room on its target's arcs.
    """
    sources, arcs = fst.sources(), fst.arcs
    is_full = np.isfinite(fst.final_cost)
    is_full[sources[arcs["olabel"] != 0]] = True
    apart = (arcs["ilabel"] == 0) | ((arcs["olabel"] != 0) & is_full[arcs["target"]])
    keys = sources.astype(np.int64) << 32 | arcs["ilabel"] * ~apart
    order = np.argsort(keys, kind="stable")
    joins = np.append(False, np.diff(keys[order]) == 0)[: len(arcs)] & ~apart[order]
    arcs = _rounded(arcs.take(order))

    at = np.flatnonzero(joins | np.roll(joins, -1))
    members, bounds = arcs.take(at), _bounds(~joins[at])
    heads = _factor_out(members, bounds, in_log)
    members["ilabel"] = 0
    union, is_new = _Register(len(heads)).number(bounds, members)
    heads["target"] = fst.num_states + union
    arcs.put(at[bounds[:-1]], heads)
    merged = fst._replace(first_arc=offsets(~joins)[fst.first_arc], arcs=arcs.compress(~joins))

    union, index = ranges(bounds[:-1][is_new], bounds[1:][is_new])
    members = members.take(index)
    member, copies = merged.arcs_leaving(members["target"].astype(np.int64))
    copies["cost"] += members["cost"][member]
    copies["olabel"] += members["olabel"][member]
    final_cost = np.full(np.count_nonzero(is_new), np.inf, np.float32)
    np.minimum.at(final_cost, union, members["cost"] + fst.final_cost[members["target"]])
    fan_out = np.append(merged.fan_out, np.bincount(union[member], minlength=len(final_cost)))
    arcs, final_cost = np.append(merged.arcs, copies), np.append(fst.final_cost, final_cost)
    return Fst(fst.start, offsets(fan_out), arcs, final_cost)


def merge_states(fst: Fst) -> Fst:
    """One step of minimization: states with the same arcs become one. Unentered states go."""
    is_entered = np.zeros(fst.num_states, bool)
    is_entered[fst.arcs["target"]] = is_entered[fst.start] = True
    states = np.flatnonzero(is_entered)
    number, is_new = _Register(len(states)).number(fst.first_arc, fst.arcs, states, fst.final_cost)
    renumbered = np.zeros(fst.num_states, np.uint32)
    renumbered[states], kept = number, np.zeros(fst.num_states, bool)
    kept[states[is_new]] = True
    arcs = fst.arcs.compress(np.repeat(kept, fst.fan_out))
    arcs["target"] = renumbered[arcs["target"]]
    return Fst(int(renumbered[fst.start]), offsets(fst.fan_out[kept]), arcs, fst.final_cost[kept])


def distinct_rows(rows: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """`np.unique` along axis 0 with its inverse, several times as fast."""
    order = np.lexsort(rows.T[::-1])
    rows, is_new = rows[order], np.ones(len(rows), bool)
    is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    inverse = np.empty(len(rows), np.int64)
    inverse[order] = np.cumsum(is_new) - 1
    return rows[is_new], inverse


def _rounded(arcs: Records) -> Records:
    arcs["cost"] = np.rint(arcs["cost"] * _STEPS_IN_A_NAT) / _STEPS_IN_A_NAT + 0  # no -0
    return arcs


def _bounds(begins: Bools) -> Ints:
    return np.flatnonzero(np.append(begins, True))


def _shared_lengths(sources: Ints, first: Ints, length: Ints, labels: Ints) -> Ints:
    """How many labels each string shares with the one before, or -1 from another state; then -1."""
    shared = np.full(len(sources) + 1, -1, np.int32)
    at, depth = np.flatnonzero(sources[1:] == sources[:-1]) + 1, 0
    while len(at):
        shared[at] = depth
        at = at[length[at - 1] > depth]  # in lexical order, this one cannot end first
        at = at[labels[first[at] + depth] == labels[first[at - 1] + depth]]
        depth += 1
    return shared


def _factor_out(arcs: Records, bounds: Ints, in_log: bool) -> Records:
    """Take from each run of arcs its least or summed cost and any common output, as one arc."""
    heads = arcs.take(bounds[:-1])
    run = np.repeat(np.arange(len(heads)), np.diff(bounds))
    cost, olabel = heads["cost"].copy(), heads["olabel"].copy()
    np.minimum.at(cost, run, arcs["cost"].copy())
    if in_log:
        shares = np.bincount(run, np.exp(cost[run] - arcs["cost"]), len(heads))
        cost -= np.rint(np.log(shares) * _STEPS_IN_A_NAT) / _STEPS_IN_A_NAT
    olabel[run[arcs["olabel"] != olabel[run]]] = 0
    arcs["cost"] -= cost[run]
    arcs["olabel"] -= olabel[run]
    return make_arcs(heads["ilabel"], olabel, cost, 0)


class _Register:
    """Numbers distinct states from 0, by a 64-bit hash of their arcs in any order."""

    def __init__(self, most: int) -> None:
        self.count = 0
        self._hashes = np.empty(most, np.uint64)
        self._slots = np.zeros(2 << most.bit_length(), np.int32)

    def number(
        self,
        first_arc: Ints,
        arcs: Records,
        states: Ints | None = None,
        final_cost: Floats | None = None,
    ) -> tuple[Ints, Bools]:
        """The number of each state, or of these, and whether it is the first to have it."""
        hashes = np.zeros(len(first_arc) - 1, np.uint64)
        if final_cost is not None:
            hashes += final_cost.view(np.uint32)
        _add_hashes(first_arc, arcs.view(np.uint64), hashes)
        hashes = hashes if states is None else hashes[states]
        numbers, is_new = np.empty(len(hashes), np.int32), np.zeros(len(hashes), bool)
        self.count = _look_up(hashes, self._slots, self._hashes, self.count, numbers, is_new)
        return numbers, is_new


@leaf_kernel
def _add_hashes(first_arc: Ints, halves: Ints, hashes: Ints) -> None:
    for state in range(len(hashes)):
        for arc in range(first_arc[state], first_arc[state + 1]):
            mixed = (halves[2 * arc] + _ODD) * _OTHER_ODD
            mixed = ((mixed ^ mixed >> _HALF) * _ODD + halves[2 * arc + 1]) * _OTHER_ODD
            mixed = (mixed ^ mixed >> _HALF) * _ODD
            hashes[state] += mixed ^ mixed >> _HALF


@leaf_kernel
def _look_up(
    hashes: Ints, slots: Ints, known: Ints, count: int, numbers: Ints, is_new: Bools
) -> int:
    """A slot holds a place in `known`, plus one. Returns how many are known afterwards."""
    mask = len(slots) - 1
    for i in range(len(hashes)):
        slot = np.int64(hashes[i]) & mask
        while slots[slot] and known[slots[slot] - 1] != hashes[i]:
            slot = (slot + 1) & mask
        if not slots[slot]:
            known[count], is_new[i] = hashes[i], True
            count += 1
            slots[slot] = count
        numbers[i] = slots[slot] - 1
    return count
