"""What an acoustic model offers that gives scores frame by frame."""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

from fstasr.acoustic.units import Units
from fstasr.core.types import Samples, Scores, Seconds


class FrameModel(Protocol):
    @property
    def units(self) -> Units: ...

    @property
    def frame_shift(self) -> Seconds: ...

    @property
    def sample_rate(self) -> int: ...

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        """Consecutive C-contiguous blocks from `first_frame` on; none for empty audio.

        A long recording never needs its whole score matrix. Threads may call this at once.
        """


class ScoreStream(Protocol):
    """Scores one recording as it arrives. They do not depend on how its samples are cut."""

    def accept(self, samples: Samples) -> Iterator[Scores]:
        """The blocks that these samples complete. Read them all before the next call."""

    def finish(self) -> Iterator[Scores]:
        """The remaining blocks."""


@runtime_checkable
class StreamingModel(Protocol):
    """A model that carries its state along, so a stream has the very scores of a file."""

    def stream(self) -> ScoreStream: ...
