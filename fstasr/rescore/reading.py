"""Reading a compiled graph as an acceptor of words, whatever the scores."""

import heapq
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.units import HmmUnits
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints
from fstasr.graph.building.config import LexiconConfig
from fstasr.graph.building.hmm import transition_costs
from fstasr.graph.data.marks import BREAK
from fstasr.graph.data.network import Network
from fstasr.graph.graph_data import GraphData

_REMEMBERED_STATES = 512
_ROUNDING = 1e-6


class Onward(NamedTuple):
    """The cheapest ways from a state to each next word."""

    word: Ints
    role: Ints
    target: Ints
    cost: Floats
    final_cost: float
    work: int
    """The number of states that were passed."""


class Reader:
    """Threads may share one."""

    def __init__(self, graph: GraphData) -> None:
        self.onward = lru_cache(_REMEMBERED_STATES)(partial(_onward, graph))


def _onward(graph: GraphData, state: int, in_filling: bool) -> Onward:
    """Strings end in any final state, or `in_filling` where an epsilon ends its last word."""
    at, cost, final_cost, work = _closure(graph.network, state, in_filling)
    arcs = graph.network.arcs[at]
    labels = graph.labels[arcs["olabel"]]
    return Onward(labels["word"], labels["role"], arcs["target"], cost, final_cost, work)


@kernel
def _closure(network: Network, start: int, in_filling: bool) -> tuple[Ints, Floats, float, int]:
    lowest = {np.int64(start): 0.0}
    labelled = {np.int64(-1): 0.0}
    heap, final_cost = [(0.0, np.int64(start))], np.inf
    while heap:
        cost, state = heapq.heappop(heap)
        if cost > lowest[state]:
            continue
        if not in_filling:
            final_cost = min(final_cost, cost + network.final_cost[state])
        for i in range(network.bounds[2 * state], network.bounds[2 * state + 2]):
            arc = network.arcs[i]
            reached, target = cost + arc["cost"], np.int64(arc["target"])
            if in_filling and arc["ilabel"] == 0 and network.marks[i] == BREAK:
                final_cost = min(final_cost, reached)
            elif arc["olabel"] != 0:
                labelled[np.int64(i)] = reached
            elif reached < lowest.get(target, np.inf) - _ROUNDING:
                lowest[target] = reached
                heapq.heappush(heap, (reached, target))
    at, costs = np.empty(len(labelled), np.int64), np.empty(len(labelled))
    for i, (number, cost) in enumerate(labelled.items()):
        at[i], costs[i] = number, cost
    return at[1:], costs[1:], final_cost, len(lowest)


def cheapest_passages(config: LexiconConfig) -> Floats:
    """For each phone or token, the lowest cost of its transitions."""
    units = config.units
    if not isinstance(units, HmmUnits):
        return np.zeros(units.num_columns)
    depth = max(map(len, units.transitions))
    costs = transition_costs(units, depth, config.transition_scale)
    lowest = np.full((len(costs), depth + 1), np.inf)
    lowest[:, 0] = 0
    for _ in range(depth):
        lowest = np.minimum(lowest, (lowest[:, :-1, None] + costs).min(axis=1))
    return lowest[:, -1]
