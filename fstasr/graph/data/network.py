"""Laying an FST out in memory for the search."""

from typing import NamedTuple

import numpy as np

from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.fst.arrays import ARC, Fst
from fstasr.graph.data.order import sort_arcs

_BOUNDS_AT_ONCE = 1 << 16


class Network(NamedTuple):
    """A graph as the search reads it. Input label = score column + 1; the start state is 0."""

    bounds: Ints
    """uint32 [2 * states + 1]: state s has epsilon arcs from `bounds[2s]`, then emitting arcs from
    `bounds[2s + 1]`, up to `bounds[2s + 2]`."""
    arcs: Records
    final_cost: Floats
    marks: Ints
    """uint8 [arcs]; see `fstasr.graph.data.marks`."""

    def has_epsilons_first(self) -> bool:
        """Whether `bounds` and the labels agree on which arcs read a score."""
        for first in range(0, len(self.bounds) - 1, _BOUNDS_AT_ONCE):
            bounds = self.bounds[first : first + _BOUNDS_AT_ONCE + 1]
            emits = np.tile([False, True], len(bounds) // 2).repeat(np.diff(bounds))
            if not np.array_equal(emits, self.arcs["ilabel"][bounds[0] : bounds[-1]] != 0):
                return False
        return True

    def as_fst(self) -> Fst:
        return Fst(0, self.bounds[::2].astype(np.int64), self.arcs, self.final_cost)


def lay_out(fst: Fst, marks: Ints) -> Network:
    """Keep the reachable states, with those that tokens visit together close in memory."""
    order = np.empty(fst.num_states, np.int32)
    new_id = np.full(fst.num_states, -1, np.int32)
    order = order[: _number_states(fst, order, new_id, np.empty_like(order))]
    num_arcs = int(fst.fan_out[order].sum())
    network = Network(
        np.zeros(2 * len(order) + 1, np.uint32),
        np.empty(num_arcs, ARC),
        fst.final_cost[order],
        np.empty(num_arcs, np.uint8),
    )
    _copy_arcs(fst, marks, order, new_id, network)
    sort_arcs(network.bounds, network.arcs, network.marks)
    return network


@leaf_kernel
def _number_states(fst: Fst, order: Ints, new_id: Ints, stack: Ints) -> int:
    """Depth first, but a state's successors are numbered together: they go live together."""
    order[0] = stack[0] = fst.start
    new_id[fst.start] = 0
    count = depth = 1
    while depth:
        depth -= 1
        state = stack[depth]
        for arc in range(fst.first_arc[state], fst.first_arc[state + 1]):
            target = fst.arcs[arc]["target"]
            if new_id[target] < 0:
                new_id[target] = count
                order[count] = stack[depth] = target
                count += 1
                depth += 1
    return count


@leaf_kernel
def _copy_arcs(fst: Fst, marks: Ints, order: Ints, new_id: Ints, network: Network) -> None:
    size = 0
    for state in range(len(order)):
        for emitting in range(2):
            for arc in range(fst.first_arc[order[state]], fst.first_arc[order[state] + 1]):
                if (fst.arcs[arc]["ilabel"] != 0) == emitting:
                    network.arcs[size] = fst.arcs[arc]
                    network.arcs[size]["target"] = new_id[fst.arcs[arc]["target"]]
                    network.marks[size] = marks[arc]
                    size += 1
            network.bounds[2 * state + emitting + 1] = size
