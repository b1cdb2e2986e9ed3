"""All that a lattice or a confusion network holds. `lattice.lattice` has their public faces."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Records, Seconds
from fstasr.fst.arrays import offsets
from fstasr.lattice.dag import Alignments, Dag, NoPathError, link_costs, make_dag, path_rows, slack
from fstasr.lm.scorer import LanguageModel
from fstasr.transcript.heard import Heard, as_heard
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.slot import Slot, slot_name
from fstasr.transcript.word import Word

ENTRY = np.dtype(
    [("slot", "i4"), ("word", "i4"), ("posterior", "f8"), ("start", "f8"), ("end", "f8")]
)
"""Entries are ordered by slot, then by falling posterior. Word 0 is no word."""


@dataclass(frozen=True)
class Alternative:
    """One choice in a slot of a confusion network."""

    word: str | None
    """None for "no word"."""
    posterior: float
    """The probability of this choice; those of a slot sum to 1."""
    start: Seconds
    """When the word begins; 0 in a network without times."""
    end: Seconds
    """When it ends."""


@dataclass(frozen=True)
class ExtendedWords(Sequence[str]):
    """A graph's words and then an utterance's OOV words, without the time to copy the former."""

    first: Sequence[str]
    rest: Sequence[str]

    def __len__(self) -> int:
        return len(self.first) + len(self.rest)

    def __getitem__(self, label: Any) -> Any:
        size = len(self.first)
        return self.first[label] if label < size else self.rest[label - size]

    def __iter__(self) -> Iterator[str]:
        return chain(self.first, self.rest)


class FirstPass(NamedTuple):
    lm: LanguageModel
    is_exact: bool
    """If not, it charged the cheapest path through the model's G."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeData:
    """The first five fields are those of `Lattice`."""

    words: Sequence[str]
    acoustic_scale: float = 1.0
    word_penalty: float = 0.0
    beam: float | None = None
    reached_final: bool = True
    dag: Dag
    alignments: Alignments | None = None
    is_determinized: bool = False
    """Whether each word string is known to have one path."""
    has_lm_costs: bool = False
    """Whether the links' `lm_cost` holds the language model's part."""
    first_pass: FirstPass | None = None
    """If not, the model that the search charged, where that is known."""
    slots: tuple[Slot, ...] = ()
    spoken: tuple[str, ...] = ()
    """The language model's word for label 1, 2, ..., which may be written differently."""
    calibration: tuple[float, ...] = ()
    heard: tuple[Heard, ...] = ()
    """The model's own tokens, if a hypothesis is to take their case and punctuation."""
    posterior_scale: float = 1.0
    """Of costs, for posteriors. A label model's probabilities set their sharpness, not the LM's."""

    @cached_property
    def costs(self) -> Floats:
        """Each link's, scaled and with the word penalty."""
        return link_costs(self.dag.links, self.acoustic_scale, self.word_penalty)

    @property
    def duration(self) -> Seconds:
        return float(self.dag.times.max())

    def posteriors(self) -> Floats:
        """Each link's, by forward-backward."""
        return np.asarray(np.exp(-slack(self.dag, self.posterior_scale * self.costs, summed=True)))

    def hypothesis(self, path: Ints) -> Hypothesis:
        """The words of a whole path, with their times on that path."""
        links = self.dag.links.take(path)
        start = self.dag.times[links["source"]] + links["delay"]
        if self.alignments is not None:
            rows = path_rows(links, self.alignments)
            own, at = self.alignments.rows.take(rows[rows >= 0]), np.flatnonzero(rows >= 0)
            start[at] += own["delay"]
            links["duration"][at], links["role"][at] = own["duration"], own["role"]
        times = (x.round(5).tolist() for x in (start, start + links["duration"]))
        words = (
            Word(self.words[label], begin, end, None, slot_name(self.slots, role))
            for label, begin, end, role in zip(
                links["word"].tolist(), *times, links["role"].tolist(), strict=True
            )
            if label
        )
        cost = float(self.costs[path].sum())
        return Hypothesis(as_heard(tuple(words), self.heard), cost, self.reached_final)

    def scaled(self, acoustic_scale: float | None, word_penalty: float | None) -> "LatticeData":
        """None leaves a weight as it is."""
        scale = self.acoustic_scale if acoustic_scale is None else acoustic_scale
        penalty = self.word_penalty if word_penalty is None else word_penalty
        if not (0 <= scale < math.inf and math.isfinite(penalty)):
            raise FstasrError(
                f"the acoustic scale is {scale} and the word penalty {penalty}; "
                "give finite numbers, and a scale of 0 or more"
            )
        if (scale, penalty) == (self.acoustic_scale, self.word_penalty):
            return self
        return replace(self, acoustic_scale=scale, word_penalty=penalty, beam=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConfusionData:
    """The first two fields are those of `ConfusionNetwork`."""

    words: Sequence[str]
    reached_final: bool = True
    entries: Records
    """Of the type `ENTRY`."""
    cost: float | None = None
    """That of the lattice's best path."""
    slot_of: Mapping[int, str | None] = field(default_factory=dict)
    """By entry, for the words that come from a slot of the graph."""
    calibration: tuple[float, ...] = ()
    heard: tuple[Heard, ...] = ()
    """The model's own tokens, if a hypothesis is to take their case and punctuation."""

    @cached_property
    def bounds(self) -> Ints:
        """[slots + 1]: where each slot's entries begin."""
        return offsets(np.bincount(self.entries["slot"]))

    @property
    def costs(self) -> Floats:
        """Each entry's negative log posterior, kept finite."""
        return np.asarray(0 - np.log(np.maximum(self.entries["posterior"], np.finfo(float).tiny)))

    @cached_property
    def slots(self) -> tuple[tuple[Alternative, ...], ...]:
        alternatives = tuple(
            Alternative(self.words[label] if label else None, p, round(start, 5), round(end, 5))
            for _, label, p, start, end in self.entries.tolist()
        )
        return tuple(alternatives[a:b] for a, b in pairwise(self.bounds.tolist()))


def assemble_lattice(
    where: str, times: Floats, links: Records, start: int, end: int, **fields: Any
) -> LatticeData:
    """A reader's lattice, trimmed and ordered. A word of no duration lasts to its target."""
    costs = links["graph_cost"] + links["acoustic_cost"] + links["lm_cost"]
    if not (np.isfinite(times).all() and (costs > -np.inf).all()):
        raise FstasrError(f"{where}: a time or score is not a number; write the lattice again")
    links = links[costs < np.inf]
    span = np.maximum(times[links["target"]] - times[links["source"]], 0)
    links["duration"] = np.where(links["duration"] > 0, links["duration"], span)
    links["duration"] *= links["word"] != 0
    try:
        return LatticeData(dag=make_dag(times, links, start, end), **fields)
    except NoPathError as error:
        raise FstasrError(f"{where}: the lattice {error}; check what wrote it") from None
