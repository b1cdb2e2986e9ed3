"""The weights of a grammar, and of what fills a slot, for a lattice's word strings.

A lattice holds them mixed with the costs of transitions and pronunciations. But the graph knows
them: a string's weight is its cheapest way through the graph, less the cheapest way to say it.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import warn
from fstasr.core.types import Floats
from fstasr.graph.building.lexicon import Entry, silence_model
from fstasr.graph.building.silence import MOST_LIKELY
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import Dag, make_dag, make_links
from fstasr.rescore.reading import Reader, cheapest_passages
from fstasr.transcript.slot import SPELLED, Slot

_MOST_WORK = 20_000_000
"""States of the graph that are passed for one lattice."""
_DIGITS = 4
_ANY_WORD = Entry(1, (), 0.0)


class Kind(NamedTuple):
    """What a link of the strings stands for."""

    word: int
    role: int
    entries: Sequence[Entry]


class _Place(NamedTuple):
    """Where a string has come to in the graph. It has no states outside a grammar or filling."""

    states: tuple[tuple[int, float], ...] = ()
    """Each with its cost beyond the best."""
    in_filling: bool = False


class _NotWeighedError(Exception):
    """The graph lacks a string, or is too large to read."""


class Weights:
    """Threads may share one."""

    def __init__(self, graph: GraphData) -> None:
        assert graph.config is not None
        self._graph, self._config, self._reader = graph, graph.config, Reader(graph)
        self._fillings: dict[str, tuple[int, _Place]] = {}
        for number, slot in enumerate(graph.slots):
            ports = graph.ports[graph.ports["slot"] == number]
            if len(ports) and slot.name != SPELLED:
                arc = graph.network.arcs[ports[0]["arc"]]
                place = _Place(((int(arc["target"]), 0.0),), in_filling=True)
                if arc["cost"] < np.inf:
                    self._fillings[slot.name] = number + 1, place

    def added_to(
        self, strings: Dag, kinds: Sequence[Kind], slots: Sequence[Slot], *, in_grammar: bool
    ) -> Dag:
        """`strings` as they are if the graph lacks any of them, since they are then another's.

        Rules act across words, so with them no word has a cheapest way of its own.
        """
        fillings = {
            role: self._fillings[slot.name]
            for role, slot in enumerate(slots, 1)
            if slot.name in self._fillings
        }
        if self._config.rules or not (in_grammar or any(kind.role in fillings for kind in kinds)):
            return strings
        sounds = [min(map(self._sound, kind.entries), default=0.0) for kind in kinds]
        ends = next((e.silence for e in self._config.optional_silence if e.silence), None)
        start = _Place(((0, -self._gaps(_ANY_WORD._replace(silence=ends))),))
        # A filling's last word has its choice of silence outside, after the call.
        outside = self._gaps(_ANY_WORD)
        for role, (own_role, door) in fillings.items():
            fillings[role] = own_role, door._replace(states=((door.states[0][0], outside),))
        try:
            return _Walk(self._reader, kinds, sounds, fillings, in_grammar).along(strings, start)
        except _NotWeighedError:
            return strings

    def _sound(self, entry: Entry) -> float:
        return entry.cost + float(self._passages[list(entry.symbols)].sum()) + self._gaps(entry)

    def _gaps(self, entry: Entry) -> float:
        """The least that a word pays for silence or its absence. It is exact without factors."""
        if not (silence := silence_model([*self._config.optional_silence, entry])):
            return 0.0
        after, _, no_silence_before = silence.by_entry[-1].tolist()
        pause = (
            -math.log(after) + self._passages[self._config.optional_silence[silence.entry].symbols]
        )
        return float(min(pause, -math.log(1 - min(after, MOST_LIKELY)))) - math.log(
            no_silence_before
        )

    @cached_property
    def _passages(self) -> Floats:
        return cheapest_passages(self._config)


class _Walk:
    """Gives each node of the strings a copy for each place in the graph."""

    def __init__(
        self,
        reader: Reader,
        kinds: Sequence[Kind],
        sounds: Sequence[float],
        fillings: Mapping[int, tuple[int, _Place]],
        in_grammar: bool,
    ) -> None:
        self._reader, self._kinds, self._sounds = reader, kinds, sounds
        self._fillings, self._in_grammar, self._work = fillings, in_grammar, 0

    def along(self, strings: Dag, grammar_start: _Place) -> Dag:
        end, rows = len(strings.times) - 1, []
        copies = [(end, _Place()), (0, grammar_start if self._in_grammar else _Place())]
        numbers = {copy: number for number, copy in enumerate(copies)}
        words, targets = strings.links["word"].tolist(), strings.links["target"].tolist()
        for source, (node, place) in enumerate(copies):  # which grow
            for link in range(strings.first_link[node], strings.first_link[node + 1]):
                weight, after = self._step(place, words[link] - 1) if words[link] else (0.0, place)
                if targets[link] == end:
                    weight, after = weight + self._ending(after), _Place()
                if (copy := (targets[link], after)) not in numbers:
                    numbers[copy] = len(copies)
                    copies.append(copy)
                rows.append((link, source, numbers[copy], weight))
        taken, sources, ends, weights = map(np.array, zip(*rows, strict=True))
        old = strings.links[taken]
        cost = old["graph_cost"] + weights
        links = make_links(sources, ends, word=old["word"], graph_cost=cost, lm_cost=old["lm_cost"])
        return make_dag(np.zeros(len(copies)), links, 1, 0)

    def _step(self, place: _Place, kind: int) -> tuple[float, _Place]:
        word, role, _ = self._kinds[kind]
        own_role, door = self._fillings.get(abs(role), (0, _Place()))
        weight = 0.0
        if role >= 0 and not self._in_grammar:
            weight, place = self._ending(place), door
        if not place.states:
            return weight, place
        reached: dict[int, float] = {}
        for state, behind in place.states:
            onward = self._reader.onward(state, place.in_filling)
            self._count(onward.work)
            fits = (onward.word == word) & (onward.role == own_role * np.sign(role))
            targets, costs = onward.target[fits].tolist(), onward.cost[fits].tolist()
            for target, cost in zip(targets, costs, strict=True):
                reached[target] = min(behind + cost, reached.get(target, np.inf))
        if (best := min(reached.values(), default=np.inf)) == np.inf:
            raise _NotWeighedError
        states = sorted((state, round(cost - best, _DIGITS)) for state, cost in reached.items())
        return weight + best - self._sounds[kind], _Place(tuple(states), place.in_filling)

    def _ending(self, place: _Place) -> float:
        costs = (
            behind + self._reader.onward(s, place.in_filling).final_cost
            for s, behind in place.states
        )
        if (cost := min(costs, default=0.0)) == np.inf:
            raise _NotWeighedError
        return cost

    def _count(self, work: int) -> None:
        self._work += work + 100  # Python's part, so that many small steps are capped too
        if self._work > _MOST_WORK:
            warn("the grammar or slot is too large to read its weights, so this pass has none")
            raise _NotWeighedError
