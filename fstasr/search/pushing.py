"""Pushing hotwords' boosts back towards where their words begin.

Otherwise a rare word of an HMM graph would be pruned before its label. No whole path's cost changes
by the pushing. Only the arcs near the words change, in a copy of the graph that is mended and used
again, so that hotwords for one call cost little.
"""

import heapq
import weakref
from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.graph.data.network import Network
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import grouped

_WAY_IN = np.dtype([("arc", "u4"), ("source", "u4"), ("cost", "f4")])


class _Index(NamedTuple):
    """Arcs by where they lead: state s has the key s, and then come the output labels."""

    first: Ints
    ways: Records


class _Spare(NamedTuple):
    network: Network
    ahead: Floats
    """Each state's potential: the best gain that lies ahead of it. All 0 when not in use."""


_kept: weakref.WeakKeyDictionary[GraphData, tuple[_Index, list[_Spare]]] = (
    weakref.WeakKeyDictionary()
)


def pushed(graph: GraphData, boost: Floats, owner: object) -> Network:
    """With each label's boost taken off its arcs. It is valid as long as `owner` lives."""
    original = graph.network
    index, spares = _kept.get(graph) or _kept.setdefault(graph, (_index(original), []))
    try:
        spare = spares.pop()
    except IndexError:
        copy = original._replace(arcs=original.arcs.copy(), final_cost=original.final_cost.copy())
        spare = _Spare(copy, np.zeros(graph.num_states, np.float32))
    labels = np.flatnonzero(boost)
    states = _potentials(index, boost, labels, spare.ahead)
    _reweight(original, index, boost, states, labels, spare)

    def mend() -> None:
        spare.ahead[states] = 0
        _reweight(original, index, np.zeros_like(boost), states, labels, spare)
        spares.append(spare)

    weakref.finalize(owner, mend).atexit = False
    return spare.network


def _index(network: Network) -> _Index:
    arcs, size = network.arcs, len(network.final_cost)
    labelled = np.flatnonzero(arcs["olabel"])
    keys = np.concatenate([arcs["target"], size + arcs["olabel"][labelled]]).astype(np.int32)
    first, order = grouped(keys, int(keys.max(initial=size)) + 1)
    ways = np.empty(len(keys), _WAY_IN)
    ways["arc"] = arc = np.append(np.arange(len(arcs)), labelled)[order]
    ways["source"], ways["cost"] = network.as_fst().sources()[arc], np.maximum(arcs["cost"][arc], 0)
    # A word's gain does not pass the label of the word before.
    ways["cost"][(order < len(arcs)) & (arcs["olabel"][arc] != 0)] = np.inf
    return _Index(first, ways)


@kernel
def _potentials(index: _Index, boost: Floats, labels: Ints, ahead: Floats) -> Ints:
    """Fill `ahead` backwards from the labels, best first. Returns the states that gain."""
    heap = [(-boost[label], len(ahead) + label) for label in labels]
    heapq.heapify(heap)
    states = []
    while heap:
        loss, key = heapq.heappop(heap)
        if key < len(ahead) and -loss < ahead[key]:
            continue
        for way in index.ways[index.first[key] : index.first[key + 1]]:
            source, gain = np.int64(way["source"]), -loss - way["cost"]
            if source and gain > ahead[source]:
                if ahead[source] == 0:
                    states.append(source)
                ahead[source] = gain
                heapq.heappush(heap, (-gain, source))
    return np.array(states)


@kernel
def _reweight(
    original: Network, index: _Index, boost: Floats, states: Ints, labels: Ints, spare: _Spare
) -> None:
    """Give the arcs at these states and labels their costs under the potentials."""
    ahead = spare.ahead

    def reweight(source: int, number: int) -> None:
        arc = original.arcs[number]
        change = ahead[source] - ahead[arc["target"]] - boost[arc["olabel"]]
        spare.network.arcs[number]["cost"] = arc["cost"] + change

    for state in states:
        spare.network.final_cost[state] = original.final_cost[state] + ahead[state]
        for number in range(original.bounds[2 * state], original.bounds[2 * state + 2]):
            reweight(state, number)
    for key in np.concatenate((states, len(ahead) + labels)):
        for way in index.ways[index.first[key] : index.first[key + 1]]:
            reweight(way["source"], way["arc"])
