"""Utterances that a caller holds in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fstasr.audio.read import prepare_samples
from fstasr.core.types import Samples
from fstasr.data.data_folder import Recording
from fstasr.data.matrices import StoredMatrix


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenSamples(Recording):
    id: str = "the samples"
    path: Path = Path()
    samples: Any = field(repr=False)
    rate: int | None
    """None for the model's."""

    def stream(self, sample_rate: int) -> Iterator[Samples]:
        rate = sample_rate if self.rate is None else self.rate
        yield prepare_samples(self.samples, rate, sample_rate=sample_rate, channel=self.channel)


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenMatrix(StoredMatrix):
    id: str = "the scores"
    path: Path = Path()
    matrix: Any = field(repr=False)

    def read(self) -> Any:
        return self.matrix
