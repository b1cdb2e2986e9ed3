"""What an acoustic model offers that gives scores frame by frame."""

from collections.abc import Iterator
from typing import Protocol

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
