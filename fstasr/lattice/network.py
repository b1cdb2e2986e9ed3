"""The confusion network: a row of slots, each a choice between words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np

from fstasr.core.types import Floats, Ints, Records, Seconds, StrPath
from fstasr.fst.arrays import offsets
from fstasr.fst.openfst import PyniniFst
from fstasr.fst.symbols import EPSILON
from fstasr.lattice.confidence import confidences
from fstasr.lattice.dag import make_links
from fstasr.transcript.hypothesis import Hypothesis, Word

if TYPE_CHECKING:
    from fstasr.lattice.lattice import Lattice

ENTRY = np.dtype(
    [("slot", "i4"), ("word", "i4"), ("posterior", "f8"), ("start", "f8"), ("end", "f8")]
)
"""Entries are ordered by slot, then by falling posterior. Word 0 is no word."""


@dataclass(frozen=True)
class Alternative:
    """One choice in a slot. `word` is None for "no word"."""

    word: str | None
    posterior: float
    start: Seconds
    end: Seconds


@dataclass(frozen=True, eq=False, kw_only=True)
class ConfusionNetwork:
    words: tuple[str, ...] = field(repr=False)
    """The word of each label; label 0 is no word."""
    reached_final: bool = True
    _entries: Records = field(repr=False)
    _cost: float | None = field(default=None, repr=False)
    """That of the lattice's best path."""
    _slot_of: Mapping[int, str | None] = field(default_factory=dict, repr=False)
    """By entry, for the words that come from a slot of the graph."""
    _calibration: tuple[float, ...] = field(default=(), repr=False)

    @classmethod
    def _from_slots(cls, slots: Sequence[Sequence[Alternative]]) -> Self:
        """Each slot's posteriors must sum to one, and its words be distinct."""
        labels: dict[str | None, int] = {None: 0}
        rows = [
            (number, labels.setdefault(a.word, len(labels)), a.posterior, a.start, a.end)
            for number, slot in enumerate(slots)
            for a in sorted(slot, key=lambda a: -a.posterior)
        ]
        return cls(words=tuple(w or EPSILON for w in labels), _entries=np.array(rows, ENTRY))

    @cached_property
    def slots(self) -> tuple[tuple[Alternative, ...], ...]:
        """In order of time. A slot's alternatives come best first; their posteriors sum to 1."""
        alternatives = tuple(
            Alternative(self.words[label] if label else None, p, round(start, 5), round(end, 5))
            for _, label, p, start, end in self._entries.tolist()
        )
        return tuple(alternatives[a:b] for a, b in pairwise(self._bounds.tolist()))

    def best(self) -> Hypothesis:
        """The consensus: each slot's likeliest word, with its confidence.

        The cost is that of the lattice's best path, or without a lattice the consensus's own.
        """
        winners = self._entries[self._bounds[:-1]]
        cost = -np.log(winners["posterior"]).sum() if self._cost is None else self._cost
        confidence = confidences(self._entries, self._bounds, self._calibration)
        is_word = winners["word"] != 0
        winners, places = winners[is_word], self._bounds[:-1][is_word]
        # Neighbours may come from different paths; where they overlap, they meet half way.
        start, end = np.maximum.accumulate(winners["start"]), winners["end"].copy()
        overlap = np.maximum(np.minimum(end[:-1], end[1:]) - start[1:], 0)
        start[1:] += overlap / 2
        start = np.maximum.accumulate(start)
        end[:-1] = np.minimum(end[:-1], start[1:])
        times = start.round(5), np.maximum(end, start).round(5)
        columns = (places, winners["word"], *times, confidence)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        words = tuple(
            Word(self.words[label], begin, end, sure, self._slot_of.get(place))
            for place, label, begin, end, sure in rows
        )
        return Hypothesis(words, float(cost), self.reached_final)

    @staticmethod
    def combine(
        systems: Sequence["ConfusionNetwork | Lattice | Hypothesis"],
        weights: Sequence[float] | None = None,
    ) -> "ConfusionNetwork":
        """Align several systems' results for one utterance, and average their posteriors.

        Letter case does not split a vote. The earlier system gives the spelling and wins a tie.
        """
        from fstasr.lattice.combine import combine

        return combine(systems, weights)

    @classmethod
    def load(
        cls, path: StrPath, *, words: StrPath | None = None, frame_shift: Seconds | None = None
    ) -> "ConfusionNetwork":
        """Read a file that holds one network, or one lattice to make it from.

        `words` is the words.txt for numeric labels, and `frame_shift` gives Kaldi's times.
        """
        from fstasr.lattice.io.files import read_one
        from fstasr.lattice.io.stored import as_network

        return as_network(read_one(path, words, frame_shift))

    def save(self, path: StrPath, *, format: str | None = None) -> None:
        """Write slf, kaldi, kaldi-text, fst, mesh or json; by default, as the name ends."""
        from fstasr.lattice.io.files import write_one

        write_one(self, path, format)

    def to_fst(self) -> PyniniFst:
        """A linear `pynini.Fst` acceptor in the log semiring, with `words` as its symbols."""
        from fstasr.lattice.io.openfst import to_fst

        return to_fst(self)

    @classmethod
    def from_fst(
        cls, fst: PyniniFst | StrPath, words: Sequence[str] | StrPath | None = None
    ) -> "ConfusionNetwork":
        """An acyclic FST's output side, with its weights as negative log probabilities."""
        from fstasr.lattice.io.openfst import network_from_fst

        return network_from_fst(fst, words)

    @cached_property
    def _bounds(self) -> Ints:
        """[slots + 1]: where each slot's entries begin."""
        return offsets(np.bincount(self._entries["slot"]))

    @property
    def _costs(self) -> Floats:
        """Each entry's negative log posterior, kept finite."""
        return np.asarray(0 - np.log(np.maximum(self._entries["posterior"], np.finfo(float).tiny)))

    def _as_lattice(self) -> "Lattice":
        """A linear lattice. All words of a slot start where its likeliest one does."""
        from fstasr.lattice.lattice import Lattice

        entries, slot = self._entries, self._entries["slot"]
        winners = entries[self._bounds[:-1]]
        # A slot that "no word" wins must not delay the next word.
        starts = np.where(winners["word"] != 0, winners["start"], np.inf)
        starts = np.append(starts, entries["end"].max(initial=0))
        latest = np.minimum.accumulate(starts[::-1])[::-1]
        times = np.maximum.accumulate(np.minimum(latest, np.append(winners["start"], np.inf)))
        duration = np.minimum(entries["end"], times[slot + 1]) - times[slot]
        links = make_links(
            slot, slot + 1, word=entries["word"], duration=duration, graph_cost=self._costs
        )
        if not len(links):
            times, links = np.zeros(2), make_links(0, 1)
        return Lattice._assemble(
            "the confusion network",
            times,
            links,
            0,
            len(times) - 1,
            words=self.words,
            reached_final=self.reached_final,
            _calibration=self._calibration,
        )
