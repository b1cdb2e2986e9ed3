"""What lies ahead of each state, as far as the next word."""

from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints
from fstasr.fst.arrays import Fst

_LABELS = 1 << 31


class Intervals(NamedTuple):
    """The output labels that can come next from each state, as runs of consecutive numbers.

    OpenFst numbers the words of a look-ahead FST so that most states need one run. A state's runs
    are those from `begin[state]` to the next whose `first` is 0.
    """

    begin: Ints
    first: Ints
    last: Ints


def label_intervals(fst: Fst) -> Intervals:
    label = fst.arcs["olabel"].copy()
    onward, order = _ordered(fst, label > 0)
    begin, room = np.empty(fst.num_states, np.int32), fst.num_states + len(label)
    while True:
        runs, begin[:] = np.zeros(room, np.int64), -1
        if size := _join_runs(fst.first_arc, onward, label, order, begin, runs):
            return Intervals(begin, *(x.astype(np.int32) for x in np.divmod(runs[:size], _LABELS)))
        room *= 4


def can_reach(intervals: Intervals, states: Ints, labels: Ints, first: Ints, end: Ints) -> Bools:
    """Whether one of the sorted `labels[first[i]:end[i]]` can come next from `states[i]`."""
    found = np.zeros(len(states), bool)
    _meet(intervals, intervals.begin[states], labels, first, end, found)
    return found


def least_ahead(fst: Fst, cost: Floats, stops: Bools, final_cost: Floats) -> Floats:
    """Each state's least sum of `cost` along a path to the end, or through one arc that `stops`."""
    least, (onward, order) = final_cost.astype(np.float32), _ordered(fst, stops)
    while _relax(fst.first_arc, onward, cost.astype(np.float32, copy=False), order, least):
        pass
    return least


def _ordered(fst: Fst, stops: Bools) -> tuple[Ints, Ints]:
    """Each arc's target, or -1 if it stops; and the states, each after those that it leads to."""
    onward = np.where(stops, np.int32(-1), fst.arcs["target"].view(np.int32))
    order, stack = np.empty((2, fst.num_states), np.int32)
    _children_first(fst.first_arc, onward, np.full(fst.num_states, -1), stack, order)
    return onward, order


@leaf_kernel
def _children_first(
    first_arc: Ints, onward: Ints, next_arc: Ints, stack: Ints, order: Ints
) -> None:
    """In this order one sweep settles all but the states on cycles."""
    count = 0
    for root in range(len(order)):
        depth = int(next_arc[root] < 0)
        if depth:
            stack[0], next_arc[root] = root, first_arc[root]
        while depth:
            state = stack[depth - 1]
            if next_arc[state] == first_arc[state + 1]:
                order[count] = state
                count, depth = count + 1, depth - 1
                continue
            target = onward[next_arc[state]]
            next_arc[state] += 1
            if target >= 0 and next_arc[target] < 0:
                stack[depth], next_arc[target] = target, first_arc[target]
                depth += 1


@leaf_kernel
def _relax(first_arc: Ints, onward: Ints, cost: Floats, order: Ints, least: Floats) -> bool:
    has_changed = False
    for state in order:
        for arc in range(first_arc[state], first_arc[state + 1]):
            total = cost[arc] + least[onward[arc]] if onward[arc] >= 0 else cost[arc]
            if total < least[state]:
                least[state], has_changed = total, True
    return has_changed


@kernel
def _join_runs(
    first_arc: Ints, onward: Ints, label: Ints, order: Ints, begin: Ints, runs: Ints
) -> int:
    """A run is `first * _LABELS + last`. Returns their number, or 0 if they need more room."""
    runs[0], size = _LABELS + _LABELS - 1, 2  # every label, for a state on a cycle
    for state in order:
        end, only, is_open = size, -1, False
        for arc in range(first_arc[state], first_arc[state + 1]):
            target = onward[arc]
            at = begin[target] if target >= 0 else -1
            is_open |= at == 0 or (target >= 0 and target != state and at < 0)
            if is_open or target == state or (at == only and at > 0):
                continue
            only = at if end == size else -1
            while at < 0 or runs[at]:
                if end + 2 > len(runs):
                    return 0
                runs[end] = label[arc] * (_LABELS + 1) if at < 0 else runs[at]
                end, at = end + 1, 1 if at < 0 else at + 1
        if is_open or only > 0 or end == size:
            begin[state] = 0 if is_open else max(only, 1)
            continue
        runs[size:end].sort()
        begin[state] = size
        for run in runs[size + 1 : end]:
            if run // _LABELS > runs[size] % _LABELS + 1:
                size += 1
                runs[size] = run
            else:
                runs[size] += max(0, run % _LABELS - runs[size] % _LABELS)
        runs[size + 1], size = 0, size + 2
    return size


@leaf_kernel
def _meet(runs: Intervals, begin: Ints, labels: Ints, first: Ints, end: Ints, found: Bools) -> None:
    for i in range(len(found)):
        run, low = begin[i], first[i]
        while runs.first[run] and low < end[i] and not found[i]:
            high = end[i] if labels[low] < runs.first[run] else low
            while low < high:
                middle = (low + high) // 2
                is_below = labels[middle] < runs.first[run]
                low, high = (middle + 1, high) if is_below else (low, middle)
            found[i] = low < end[i] and labels[low] <= runs.last[run]
            run += 1
