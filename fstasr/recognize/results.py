"""What a pass over some recordings leaves for the next."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import UUID

import numpy as np

from fstasr.adapt.speaker import Speech
from fstasr.adapt.stored import Transforms
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Seconds
from fstasr.lattice.join import join_hypotheses, join_lattices
from fstasr.lattice.lattice import Lattice
from fstasr.transcript.hypothesis import Hypothesis


class Heard(NamedTuple):
    """A piece of a recording. The times of its words count from its own start."""

    start: Seconds
    end: Seconds
    hypothesis: Hypothesis
    lattice: Lattice | None = None
    states: Ints | None = None
    """The best path's score column at each frame."""

    def speech(self, sound: Floats, frame_shift: Seconds, *, by_confidence: bool = True) -> Speech:
        assert self.states is not None
        weights = np.ones(len(self.states))
        for word in self.hypothesis.words if by_confidence else ():
            if word.confidence is not None:
                frames = slice(round(word.start / frame_shift), round(word.end / frame_shift))
                weights[frames] = word.confidence
        return Speech(sound, self.states, weights)


def whole_hypothesis(pieces: list[Heard]) -> Hypothesis:
    return join_hypotheses([(piece.start, piece.hypothesis) for piece in pieces])


def whole_lattice(pieces: list[Heard]) -> Lattice:
    return join_lattices([(piece.start, piece.lattice) for piece in pieces if piece.lattice])


@dataclass(frozen=True, eq=False)
class Results(Mapping[str, Hypothesis]):
    """Each utterance's `Hypothesis` by its id, as `fstasr.score` takes them."""

    _pieces: Mapping[str, list[Heard]] = field(default_factory=dict, repr=False)
    transforms: Transforms = field(default_factory=Transforms, repr=False)
    """What the next pass with the same model will apply."""
    failures: Mapping[str, FstasrError] = field(default_factory=dict)
    _times: Mapping[UUID, Seconds] = field(default_factory=dict, repr=False)
    """Each pass's, so that one which two combined systems share counts once."""
    _model: str | None = field(default=None, repr=False)
    """Whose states the pieces hold, and whose the transforms are."""

    def __getitem__(self, name: str) -> Hypothesis:
        return whole_hypothesis(self._pieces[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._pieces)

    def __len__(self) -> int:
        return len(self._pieces)

    def lattice(self, name: str) -> Lattice:
        return whole_lattice(self._with_lattices(name))

    @property
    def cpu_seconds(self) -> Seconds:
        """Of this process, in this pass and those before it."""
        return sum(self._times.values())

    @property
    def real_time_factor(self) -> float:
        """`cpu_seconds` for each second of audio."""
        audio = sum(pieces[-1].end for pieces in self._pieces.values())
        return self.cpu_seconds / audio if audio else math.nan

    def _with_lattices(self, name: str) -> list[Heard]:
        pieces = self._pieces.get(name, [])
        if not pieces or any(piece.lattice is None for piece in pieces):
            raise FstasrError(f"the earlier pass has no lattice for {name!r}; decode it first")
        return pieces
