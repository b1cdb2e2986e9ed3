"""What a pass over some recordings leaves for the next."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import UUID

import numpy as np

from fstasr.adapt.speaker import Speech
from fstasr.adapt.stored import Transforms
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Seconds
from fstasr.lattice.join import join_lattices
from fstasr.lattice.lattice import Lattice
from fstasr.transcript.hypothesis import Hypothesis, join_hypotheses
from fstasr.transcript.written import written


class ChunkResult(NamedTuple):
    """Of a stretch of a recording. The times of its words count from its own start."""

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


Chunks = Mapping[str, list[ChunkResult]]
"""By utterance id."""


def whole_hypothesis(chunks: Sequence[ChunkResult]) -> Hypothesis:
    return join_hypotheses([(chunk.start, chunk.hypothesis) for chunk in chunks])


def whole_lattice(chunks: Sequence[ChunkResult]) -> Lattice:
    return join_lattices([(chunk.start, chunk.lattice) for chunk in chunks if chunk.lattice])


def with_lattices(chunks: Chunks, name: str) -> list[ChunkResult]:
    own = chunks.get(name, [])
    if not own or any(chunk.lattice is None for chunk in own):
        raise FstasrError(f"the earlier pass has no lattice for {name!r}; decode it first")
    return own


@dataclass(frozen=True)
class PassData:
    chunks: Chunks = field(default_factory=dict)
    times: Mapping[UUID, Seconds] = field(default_factory=dict)
    """Each pass's, so that one which two combined systems share counts once."""
    model: str | None = None
    """The id of the model whose states the chunks hold, and whose the transforms are."""
    written_in: str | None = None
    """As for the engine. The chunks keep the spoken words, which later passes need."""


@dataclass(frozen=True, eq=False)
class Results(Mapping[str, Hypothesis]):
    """Each utterance's `Hypothesis` by its id, as `fstasr.score` takes them."""

    _data: PassData = field(default_factory=PassData, repr=False)
    transforms: Transforms = field(default_factory=Transforms, repr=False)
    """What the next pass with the same model will apply."""
    failures: Mapping[str, FstasrError] = field(default_factory=dict)
    """Why each utterance that is missing was left out."""

    def __getitem__(self, name: str) -> Hypothesis:
        return written(whole_hypothesis(self._data.chunks[name]), self._data.written_in)

    def __iter__(self) -> Iterator[str]:
        return iter(self._data.chunks)

    def __len__(self) -> int:
        return len(self._data.chunks)

    def lattice(self, name: str) -> Lattice:
        """That of the utterance with this id."""
        return whole_lattice(with_lattices(self._data.chunks, name))

    @property
    def cpu_seconds(self) -> Seconds:
        """Of this process, in this pass and those before it."""
        return sum(self._data.times.values())

    @property
    def real_time_factor(self) -> float:
        """`cpu_seconds` for each second of audio."""
        audio = sum(chunks[-1].end for chunks in self._data.chunks.values())
        return self.cpu_seconds / audio if audio else math.nan


def pass_data(results: Results) -> PassData:
    return results._data  # noqa: SLF001
