"""What lies ahead of each state, as far as the next word."""

from typing import NamedTuple

import numpy as np

from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Bools, Floats, Ints
from fstasr.fst.arrays import Fst


class Intervals(NamedTuple):
    """The output labels that can come next from state s are all in `first[s]:last[s] + 1`.

    OpenFst numbers the words of a look-ahead FST so that few others are in between.
    """

    first: Ints
    last: Ints


def label_intervals(fst: Fst) -> Intervals:
    label, nowhere = fst.arcs["olabel"], np.full(fst.num_states, np.inf)
    first = least_ahead(fst, label.astype(np.float32), label > 0, nowhere)
    last = -least_ahead(fst, -label.astype(np.float32), label > 0, nowhere)
    is_dead = first > last
    return Intervals(
        *(np.where(is_dead, *ends).astype(np.int32) for ends in ((1, first), (0, last)))
    )


def least_ahead(fst: Fst, cost: Floats, stops: Bools, final_cost: Floats) -> Floats:
    """Each state's least sum of `cost` along a path to the end, or through one arc that `stops`."""
    least, size = final_cost.astype(np.float32), fst.num_states
    onward = np.where(stops, np.int32(-1), fst.arcs["target"].view(np.int32))
    order, stack = np.empty(size, np.int32), np.empty(size, np.int32)
    _children_first(fst.first_arc, onward, np.full(size, -1), stack, order)
    while _relax(fst.first_arc, onward, cost.astype(np.float32, copy=False), order, least):
        pass
    return least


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
