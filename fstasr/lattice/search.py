"""Finding a word or phrase in a lattice, with its times and its posterior."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.text import fields
from fstasr.core.types import Floats, Seconds
from fstasr.lattice.dag import Dag, sweep, word_spans
from fstasr.text.words import plain

_NEGLIGIBLE = 1e-12
"""A partial match this unlikely is dropped; links with no word could carry it on for ever."""

_Span: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Hit:
    """A place where a phrase may have been said."""

    start: Seconds
    """When its first word begins; 0 in a lattice without times."""
    end: Seconds
    """When its last word ends."""
    posterior: float
    """The probability of all paths that have the phrase about here."""


class Searcher:
    """A lattice as a Markov chain, made once for any number of phrases."""

    def __init__(self, dag: Dag, costs: Floats, words: Sequence[str]) -> None:
        forward, backward = sweep(dag, costs, True)
        self._dag = dag
        source, target = dag.links["source"], dag.links["target"]
        self._visit = np.exp(backward[0] - forward - backward)
        """The probability of passing each node."""
        self._step = np.exp(backward[source] - costs - backward[target])
        """The probability of each link, given its source."""
        labels, label_of_link = np.unique(dag.links["word"], return_inverse=True)
        self._numbers: dict[str, int] = {}
        numbers = [
            self._numbers.setdefault(plain(words[label]), len(self._numbers)) if label else -1
            for label in labels.tolist()
        ]
        self._word = np.array(numbers)[label_of_link]
        self._is_timed = bool(dag.times.any())
        place = None if self._is_timed else self._words_before()[source]
        spans = word_spans(dag) if place is None else (place, place + 1)
        self._start, self._end = (each.round(5).tolist() for each in spans)

    def find(self, phrase: str | Sequence[str], threshold: float) -> list[Hit]:
        words = phrase_words(phrase, threshold)
        if any(word not in self._numbers for word in words):
            return []
        wanted = [self._numbers[word] for word in words]
        spans: dict[_Span, float] = defaultdict(float)
        for first in np.flatnonzero(self._word == wanted[0]).tolist():
            for last, posterior in self._matches(first, wanted):
                spans[self._start[first], self._end[last]] += posterior
        return [
            Hit(*(span if self._is_timed else (0.0, 0.0)), min(posterior, 1.0))
            for span, posterior in sorted(_merged(spans).items())
            if posterior >= threshold - _NEGLIGIBLE
        ]

    def _matches(self, first: int, wanted: list[int]) -> Iterator[tuple[int, float]]:
        """Each link that ends the phrase, and the probability of coming there by link `first`."""
        start = int(self._dag.links["source"][first])
        waiting, mass = [(start, 0)], {(start, 0): float(self._visit[start])}
        while waiting:
            node, matched = state = heapq.heappop(waiting)
            if (here := mass.pop(state)) < _NEGLIGIBLE:
                continue
            for link in range(*self._dag.first_link[node : node + 2]) if matched else [first]:
                is_next = bool(self._word[link] == wanted[matched])
                if not (is_next or (matched and self._word[link] < 0)):
                    continue
                onward = here * float(self._step[link])
                if matched + is_next == len(wanted):
                    yield link, onward
                    continue
                state = int(self._dag.links["target"][link]), matched + is_next
                if state not in mass:
                    heapq.heappush(waiting, state)
                mass[state] = mass.get(state, 0.0) + onward

    def _words_before(self) -> Floats:
        """The expected number at each node, which stands in for its time."""
        weighted = np.zeros(len(self._visit))
        for link, step in zip(self._dag.links, self._step, strict=True):
            source = link["source"]
            passed = weighted[source] + self._visit[source] * (link["word"] != 0)
            weighted[link["target"]] += step * passed
        return np.asarray(weighted / np.maximum(self._visit, np.finfo(float).tiny))


def phrase_words(phrase: str | Sequence[str], threshold: float) -> list[str]:
    """Check a request, and give its words as they are compared."""
    if not 0 <= threshold <= 1:
        raise FstasrError(f"the threshold is {threshold}; give a posterior from 0 to 1")
    if not (words := fields(phrase) if isinstance(phrase, str) else phrase):
        raise FstasrError("the query is empty; give a word or phrase")
    return [plain(word) for word in words]


def _merged(spans: dict[_Span, float]) -> dict[_Span, float]:
    """From the likeliest down, a span joins the hit that it overlaps most, if by over half."""
    hits: dict[_Span, float] = {}
    starts, ends = np.empty(len(spans)), np.empty(len(spans))
    for (start, end), posterior in sorted(spans.items(), key=lambda item: -item[1]):
        count = len(hits)
        overlap = np.minimum(ends[:count], end) - np.maximum(starts[:count], start)
        shorter = np.minimum(ends[:count] - starts[:count], end - start)
        overlap[2 * overlap <= shorter + 1e-6] = -math.inf
        if count and overlap[nearest := overlap.argmax()] > 0:
            hits[starts[nearest], ends[nearest]] += posterior
        elif posterior >= _NEGLIGIBLE:
            hits[start, end], starts[count], ends[count] = posterior, start, end
    return hits
