"""Following text through LG, which for a label model is over bytes and has no T.

A hypothesis holds every place in the graph that its text can reach, each with its best cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fstasr.core.intrinsics import signed
from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.graph.data.marks import BEGIN
from fstasr.graph.data.network import Network
from fstasr.graph.graph_data import GraphData
from fstasr.search.label.writing import APOSTROPHE, MAYBE_SPACE, SPACE, Strings
from fstasr.search.language import Language, end_cost, language_of, word_step
from fstasr.transcript.slot import GARBAGE

PLACE = np.dtype(
    [("context", "u8"), ("cost", "f8"), ("state", "i4"), ("trace", "i4"), ("is_garbage", "i8")]
)
_EVENT = np.dtype([("previous", "i4"), ("label", "i4"), ("position", "i4")])
"""A word's label, or 0 for a word's beginning. Event 0 is the start, and counts the others."""

_MOST_PLACES, _BEAM = 64, 40.0
_NO_APOSTROPHE, _NO_SPACE = 2.0, 20.0
"""The costs of one that the text has and the graph's word lacks."""


class Reached(NamedTuple):
    """For each of several strings."""

    places: Records
    """[strings, most places]"""
    sizes: Ints
    cost: Floats
    strict_cost: Floats
    """The least but for garbage's."""

    def own(self, index: int) -> Records:
        places: Records = self.places[index, : self.sizes[index]].copy()
        return places


class _Graph(NamedTuple):
    network: Network
    language: Language
    is_garbage: Bools
    """By label."""
    no_space: float


class Walk:
    def __init__(self, graph: GraphData) -> None:
        roles = [number for number, slot in enumerate(graph.slots, 1) if slot.name == GARBAGE]
        is_garbage = np.isin(graph.labels["role"], roles)
        no_space = _NO_SPACE if graph.speller is None else np.inf
        self._graph = _Graph(graph.network, language_of(graph, None), is_garbage, no_space)
        first = np.zeros(1, PLACE)
        first["context"] = self._graph.language.start
        self.start = self.along(first, [b""])

    def reach(
        self,
        origins: Sequence[Records],
        origin: Ints,
        strings: Strings,
        string: Ints,
        events: Records | None = None,
        position: int = 0,
    ) -> Reached:
        """From `origins[origin[i]]` along `strings[string[i]]`, for each i."""
        count, first = len(origin), np.cumsum([0, *map(len, origins)])
        places = np.empty((count + 1, _MOST_PLACES), PLACE)  # the last row is scratch
        reached = Reached(places, np.empty(count, np.int64), np.empty(count), np.empty(count))
        events = np.zeros(1, _EVENT) if events is None else events
        given = np.concatenate(origins), first, origin, strings, string
        _reach(self._graph, *given, events, position, reached)
        return reached

    def along(
        self,
        places: Records,
        texts: Sequence[bytes],
        events: Records | None = None,
        position: int = 0,
    ) -> Records:
        """The places after any one of these strings of symbols."""
        every = np.arange(len(texts))
        reached = self.reach([places], 0 * every, Strings.of(texts), every, events, position)
        return best_places(np.concatenate([reached.own(index) for index in every.tolist()]))

    def end_costs(self, places: Records) -> Floats:
        """Each place's whole cost if the text ends there."""
        costs: Floats = places["cost"] + self._graph.network.final_cost[places["state"]]
        for index in np.flatnonzero(costs < np.inf).tolist():
            costs[index] += end_cost(self._graph.language, np.uint64(places["context"][index]))
        return costs

    def labels(self, words: Sequence[Sequence[bytes]]) -> list[tuple[int, int]]:
        """On the best path for words that each have several readings: the graph's labels, each
        with the place in `words` where it begins."""
        events, places = np.zeros(1 << 12, _EVENT), self.start
        for position, readings in enumerate(words):
            room = events["position"][0] + 8 * _MOST_PLACES * sum(map(len, readings))
            events = np.resize(events, 2 * room) if room > len(events) else events
            places = self.along(places, readings, events, position)
        if not len(places):
            return []
        ending = self.end_costs(places)
        best = (ending if (ending < np.inf).any() else places["cost"]).argmin()
        path, at = [], int(places["trace"][best])
        while at:
            at, label, position = events[at].tolist()
            path.append((label, position))
        begins = [position for label, position in reversed(path) if not label]
        return list(zip([label for label, _ in reversed(path) if label], begins, strict=False))


def best_places(places: Records) -> Records:
    return places[np.lexsort((places["cost"], places["is_garbage"]))[:_MOST_PLACES]]


@leaf_kernel
def _reach(
    graph: _Graph,
    origins: Records,
    first: Ints,
    origin: Ints,
    strings: Strings,
    string: Ints,
    events: Records,
    position: int,
    reached: Reached,
) -> None:
    bounds, before = graph.network.bounds, reached.places[len(origin)]
    for index in range(len(origin)):
        places, size = reached.places[index], 0
        for at in range(first[origin[index]], first[origin[index] + 1]):
            places[size], size = origins[at], size + 1
        begin, end = strings.first[string[index]], strings.first[string[index] + 1]
        for at in range(begin - (begin == end), end):  # an empty string has only its epsilons
            symbol, count, least = signed(strings.symbols[at]) if at >= begin else 0, size, np.inf
            for i in range(count):
                before[i] = places[i]
                least = least if before[i]["is_garbage"] else min(least, before[i]["cost"])
            size, skip = 0, _cost_of_skipping(symbol, graph.no_space)
            for i in range(count):
                place = before[i]
                if place["cost"] > least + _BEAM:
                    continue
                size = _add(places, size, place, place["state"], place["context"], skip)[0]
                state = 2 * signed(place["state"])
                for arc in range(signed(bounds[state + 1]), signed(bounds[state + 2])):
                    column = graph.network.arcs[arc]["ilabel"] - 1
                    if column == (SPACE if symbol == MAYBE_SPACE else symbol) and symbol:
                        size = _take(graph, place, arc, places, size, events, position)[0]
            i = 0
            while i < size:
                state, following = 2 * signed(places[i]["state"]), i + 1
                for arc in range(signed(bounds[state]), signed(bounds[state + 1])):
                    size, changed = _take(graph, places[i], arc, places, size, events, position)
                    following = min(following, changed)
                i = following
        reached.sizes[index], reached.cost[index], reached.strict_cost[index] = size, np.inf, np.inf
        for i in range(size):
            reached.cost[index] = min(reached.cost[index], places[i]["cost"])
            if not places[i]["is_garbage"]:
                reached.strict_cost[index] = min(reached.strict_cost[index], places[i]["cost"])


@inner
def _cost_of_skipping(symbol: int, no_space: float) -> float:
    if symbol <= MAYBE_SPACE:
        return 0.0
    return no_space if symbol == SPACE else _NO_APOSTROPHE if symbol == APOSTROPHE else np.inf


@leaf_kernel
def _take(
    graph: _Graph,
    place: Records,
    index: int,
    places: Records,
    size: int,
    events: Records,
    position: int,
) -> tuple[int, int]:
    """As `_add`, along an arc. Events are noted as long as there is room for them."""
    arc = graph.network.arcs[index]
    cost, context, label = float(arc["cost"]), np.uint64(place["context"]), signed(arc["olabel"])
    if label and graph.language.is_used:
        extra, context = word_step(graph.language, context, label)
        cost += float(extra)
    size, at = _add(places, size, place, signed(arc["target"]), context, cost)
    if at < _MOST_PLACES:
        places[at]["is_garbage"] = graph.is_garbage[label] if label else place["is_garbage"]
        for is_label in range(2):
            count = events[0]["position"] + 1
            if count < len(events) and (label if is_label else graph.network.marks[index] == BEGIN):
                event, events[0]["position"] = events[count], count
                event["previous"], event["label"] = places[at]["trace"], label * is_label
                event["position"], places[at]["trace"] = position, count
    return size, at


@inner
def _add(
    places: Records, size: int, origin: Records, state: int, context: np.uint64, more: float
) -> tuple[int, int]:
    """Returns the new size, and which place was added or improved; if none, the most there are."""
    cost, at = origin["cost"] + more, 0
    while at < size and (places[at]["state"] != state or places[at]["context"] != context):
        at += 1
    if at == _MOST_PLACES:
        at = 0
        for other in range(size):
            at = other if places[other]["cost"] > places[at]["cost"] else at
    if not cost < (places[at]["cost"] - 1e-6 if at < size else np.inf):
        return size, _MOST_PLACES
    place = places[at]
    place["trace"], place["is_garbage"] = origin["trace"], origin["is_garbage"]
    place["state"], place["context"], place["cost"] = state, context, cost
    return max(size, at + 1), at
