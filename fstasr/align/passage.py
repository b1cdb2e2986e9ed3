"""The alignment of a passage, where words may be unsaid and speech may be missing from the text.

Each word has its readings side by side. A chain of skips runs beside the words, and garbage may
stand wherever silence may. The chain's nodes read no frame, which keeps the graph linear.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.units import CtcUnits, HmmUnits, Position, Units
from fstasr.align.garbage import garbage_scores, with_garbage
from fstasr.align.graph import AlignmentGraph, expand, phones_after_rules
from fstasr.align.viterbi import WIDE_BEAM, FrameAlignment, force_align, spans
from fstasr.core.types import Bools, Floats, Ints, Scores
from fstasr.fst.arrays import Fst, assemble, distinct, make_arcs
from fstasr.graph.building.lexicon import Entry, compose_lexicon, silence_model
from fstasr.graph.building.pronouncer import Pronounced, Written
from fstasr.graph.data import labels
from fstasr.lexicon.rules.read import Rules
from fstasr.text.tokens import Speech
from fstasr.text.words import joined


class Leniency(NamedTuple):
    """Costs on the graph's scale."""

    skip: float
    """For each word that is passed over."""
    first_skip: float
    """More for the first of a run."""
    garbage: float
    """For each stretch of it."""


_LENIENCY = {CtcUnits: Leniency(6.0, 25.0, 25.0), HmmUnits: Leniency(2.0, 8.0, 8.0)}
_NO_DELIMITER = 20.0
"""The cost of words that run together where the text has a space."""
_POOR_FIT, _LITTLE, _MANY_WORDS = 0.36, 0.15, 15
"""Words that fit so poorly are tried against weaker garbage. That stands if it leaves so small a
share of the speech over, or of so many words."""


class Passage(NamedTuple):
    """Times are in frames. A word that was passed over has an empty span, at 0."""

    cost: float
    spans: Ints
    """[words, 2]"""
    fit: Floats
    """By word: 1 if it has each frame's best score, and 0 if it does as well as garbage."""
    pronunciations: list[tuple[str, ...]]
    phones: Ints
    """[phones said in words, 3]: start, end and symbol."""
    is_garbage: Bools
    """By frame: whether it is speech that no word accounts for."""
    is_silence: Bools
    markers: Ints
    """Those of `apply_rules`, counted from 0."""

    @property
    def is_placed(self) -> Bools:
        return self.spans[:, 1] > self.spans[:, 0]


@dataclass(frozen=True)
class PassageAligner:
    own_units: Units
    optional_silence: Sequence[Entry]
    rules: Rules | None
    transition_scale: float
    acoustic_scale: float
    beam: float | None
    widens: bool = True
    """Whether a wide beam looks again where the text and the speech differ."""
    may_skip: bool = True
    """Whether a word may be left unsaid."""

    @cached_property
    def units(self) -> Units:
        return with_garbage(self.own_units)

    @property
    def _garbage(self) -> int:
        return len(labels.symbol_names(self.own_units))

    @property
    def _skip(self) -> int:
        """Garbage has one symbol, so this label of L is free."""
        return labels.encode(self._garbage, Position.INSIDE, silent=True)

    def align(self, words: Sequence[Written], blocks: Iterable[Scores]) -> Passage:
        """`blocks` is read once. Only the columns that the words need are kept."""
        fst, choices = self._transcript_fst(words)
        phones = phones_after_rules(fst, self.units, self.rules, count_sites=True)
        phones.node_label[phones.node_label == self._skip] = 0
        graph, columns = _narrowed(
            expand(phones, self.units, transition_scale=self.transition_scale)
        )
        scores, lower, best = self._kept(blocks, columns[:-1])

        def search(beam: float | None) -> Passage:
            frames = force_align(graph, [scores], acoustic_scale=self.acoustic_scale, beam=beam)
            return self._passage(len(words), choices, frames, scores, best)

        found = search(self.beam)
        if found.is_placed.all() and not found.is_garbage.any() and not self._is_hard(found):
            return found
        # The text and the speech differ, and may meet again further on than the beam reached.
        wide = max(WIDE_BEAM + _LENIENCY[type(self.units)].skip * len(words), self.beam or 0)
        found, wide = (search(wide), wide) if self.widens else (found, self.beam or 0)
        if not self._is_hard(found):
            return found
        scores[:, -1] = lower
        again = search(wide)
        has_all_speech = again.is_garbage.sum() < _LITTLE * len(scores)
        has_all_words = len(words) >= _MANY_WORDS and again.is_placed.mean() > 1 - _LITTLE
        return again if has_all_speech or has_all_words else found

    def _is_hard(self, found: Passage) -> bool:
        """Whether even the words that were placed do little better than garbage."""
        fit = np.append(found.fit[found.is_placed], 0)
        return isinstance(self.units, HmmUnits) and bool(np.median(fit) < _POOR_FIT)

    def _transcript_fst(
        self, words: Sequence[Written]
    ) -> tuple[Fst, list[tuple[int, tuple[str, ...]]]]:
        """With what each output label stands for, from 1 on: a word's place, and phones."""
        leniency, size = _LENIENCY[type(self.units)], len(words) + 1
        wildcard = Pronounced("", (Entry(1, (self._garbage,), 0.0),), ((),))
        is_doubtful = np.array([word.speech is Speech.maybe for word in words], bool)
        choices: list[tuple[int, tuple[str, ...]]] = []
        entries: list[list[Entry]] = []
        steps: list[tuple[int, int]] = []
        for place, word in enumerate(words):
            for way in word.ways or [(wildcard,)]:
                steps += pairwise([place, *range(size, size := size + len(way) - 1), place + 1])
                for spoken in way:
                    numbered = enumerate(spoken.entries, len(choices) + 1)
                    entries.append([entry._replace(word=label) for label, entry in numbered])
                    choices += [(place, phones) for phones in spoken.variants]
        source, target = np.array(steps, np.int64).reshape(-1, 2).T
        doubt = np.pad(leniency.skip * is_doubtful, (0, size - len(words)))
        acceptor = assemble(
            0,
            np.where(np.arange(size) == len(words), 0, np.inf),
            (source, make_arcs(np.arange(len(steps)) + 1, 0, doubt[source], target)),
        )
        join_costs = np.zeros(size)
        join_costs[1 : len(words)] = [
            _NO_DELIMITER * _are_spaced(*pair) for pair in pairwise(words)
        ]
        fillers = [*self.optional_silence, Entry(0, (self._garbage,), leniency.garbage)]
        fst = compose_lexicon(acceptor, entries, fillers, self.units, join_costs=join_costs)
        silence = silence_model(list(chain(fillers, *entries)))
        shifts = (0, size) if silence and silence.has_corrections else (0,)
        if silence:  # or leaving a word out would spare its choice of silence
            leniency = leniency._replace(skip=leniency.skip + math.log(2))
        if not self.may_skip:
            leniency = leniency._replace(first_skip=WIDE_BEAM)
        return _with_skips(fst, shifts, self._skip, is_doubtful, leniency), choices

    def _kept(self, blocks: Iterable[Scores], columns: Ints) -> tuple[Scores, Floats, Floats]:
        """Those columns and then garbage's; garbage's lower scores; and each frame's best."""
        kept, others = [np.empty((0, len(columns) + 1), np.float32)], [np.empty((0, 2), np.float32)]
        for block in blocks:
            usual, lower = garbage_scores(self.own_units, block).T
            kept.append(np.column_stack([block.take(columns, axis=1), usual]))
            others.append(np.column_stack([lower, block.max(axis=1)]))
        lower, best = np.concatenate(others).T
        return np.concatenate(kept), lower, best

    def _passage(
        self,
        num_words: int,
        choices: list[tuple[int, tuple[str, ...]]],
        frames: FrameAlignment,
        scores: Scores,
        best: Floats,
    ) -> Passage:
        units, garbage = self.own_units, scores[:, -1].astype(np.float64)
        found = np.zeros((num_words, 2), np.int64)
        pronunciations: list[tuple[str, ...]] = [()] * num_words
        for label, (start, end) in zip(frames.variants, spans(frames.word).tolist(), strict=True):
            place, phones = choices[label - 1]
            found[place] = found[place, 0] if found[place, 1] else start, end
            pronunciations[place] += phones

        def by_word(values: Floats) -> Floats:
            return np.diff(np.append(0, np.cumsum(values - garbage))[found]).ravel()

        room = best - garbage
        fit = by_word(scores[np.arange(len(scores)), frames.column])
        fit /= np.maximum(by_word(best), max(room.max(initial=0), 1e-3))
        is_garbage = frames.phone == self._garbage
        phones = spans(np.where((frames.word >= 0) & ~is_garbage, frames.segment, -1))
        markers = frames.spoken["ilabel"] - labels.first_disambiguator(self.units)
        return Passage(
            cost=frames.cost,
            spans=found,
            fit=fit,
            pronunciations=pronunciations,
            phones=np.c_[phones, frames.phone[phones[:, 0]]],
            is_garbage=is_garbage & (frames.word < 0),
            is_silence=frames.phone == (units.silence if isinstance(units, HmmUnits) else -1),
            markers=markers[markers >= 0],
        )


def _are_spaced(word: Written, after: Written) -> bool:
    return word.end < after.start and " " in joined([word.text, after.text])


def _with_skips(
    fst: Fst, shifts: Sequence[int], label: int, is_free: Bools, leniency: Leniency
) -> Fst:
    """State i, plus any of `shifts`, lies before word i. A new state lies after its skip."""
    before, free = np.arange(len(is_free)), np.flatnonzero(is_free)
    skipped, cost = fst.num_states + before, np.where(is_free, 0, leniency.skip)
    return assemble(
        fst.start,
        np.pad(fst.final_cost, (0, len(before)), constant_values=np.inf),
        (fst.sources(), fst.arcs),
        *((before + n, make_arcs(label, 0, cost + leniency.first_skip, skipped)) for n in shifts),
        *((free + n, make_arcs(label, 0, 0, free + n + 1)) for n in shifts),
        (skipped[:-1], make_arcs(label, 0, cost[1:], skipped[1:])),
        (skipped, make_arcs(0, 0, 0, before + 1)),
    )


def _narrowed(graph: AlignmentGraph) -> tuple[AlignmentGraph, Ints]:
    """A graph that reads only as many columns as it needs, and those columns."""
    arcs = graph.network.arcs
    used = distinct(np.append(arcs["ilabel"], 0))
    arcs["ilabel"] = np.searchsorted(used, arcs["ilabel"])
    return replace(graph, num_columns=len(used) - 1), used[1:] - 1
