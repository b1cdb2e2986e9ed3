"""The order of a state's emitting arcs, which lets the search leave out those that cost too much.

The self-loop comes first and the others by rising cost, with CTC's blank first among equals. The
search needs no such order to be right: it measures how far a graph is from it.
"""

from typing import NamedTuple

import numpy as np

from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Ints, Records


class ArcOrder(NamedTuple):
    disorder: float
    """From a state's second emitting arc on, none costs more than this beyond a later one."""
    early_label: int
    """An input label that only a state's first two emitting arcs read, or 0."""
    cheapest: float
    """No emitting arc costs less. 0 or below."""


def start_loop(bounds: Ints, arcs: Records) -> int:
    """The input label of the start state's self-loop, or 0. In a TLG it is the blank."""
    own = arcs[bounds[1] : bounds[2]]
    return int(next(iter(own["ilabel"][own["target"] == 0]), 0))


def sort_arcs(bounds: Ints, arcs: Records, marks: Ints) -> None:
    _sort(bounds, arcs, marks, start_loop(bounds, arcs), np.empty(1, arcs.dtype))


def arc_order(bounds: Ints, arcs: Records) -> ArcOrder:
    return ArcOrder(*_measure(bounds, arcs, start_loop(bounds, arcs)))


@leaf_kernel
def _sort(bounds: Ints, arcs: Records, marks: Ints, blank: int, held: Records) -> None:
    """Shell's sort, as most states have few arcs."""
    for state in range(len(bounds) // 2):
        first, end = int(np.int64(bounds[2 * state + 1])), int(np.int64(bounds[2 * state + 2]))
        gap = end - first
        while gap > 1:
            gap = gap // 3 + 1 if gap > 3 else 1
            for i in range(first + gap, end):
                held[0], mark, rank, at = arcs[i], marks[i], _rank(arcs[i], state, blank), i
                while at >= first + gap and _rank(arcs[at - gap], state, blank) > rank:
                    arcs[at], marks[at], at = arcs[at - gap], marks[at - gap], at - gap
                arcs[at], marks[at] = held[0], mark


@inner
def _rank(arc: Records, state: int, blank: int) -> float:
    return -np.inf if arc["target"] == state else arc["cost"] - 1e-9 * (arc["ilabel"] == blank)


@leaf_kernel
def _measure(bounds: Ints, arcs: Records, label: int) -> tuple[float, int, float]:
    disorder = cheapest = 0.0
    for state in range(len(bounds) // 2):
        first, lowest = np.int64(bounds[2 * state + 1]), np.inf
        for i in range(np.int64(bounds[2 * state + 2]) - 1, first - 1, -1):
            cost = arcs[i]["cost"]
            if i > first and cost > lowest:
                disorder = max(disorder, cost - lowest)
            if i > first + 1 and arcs[i]["ilabel"] == label:
                label = 0
            lowest = min(lowest, cost)
        cheapest = min(cheapest, lowest)
    return disorder, label, cheapest
