"""The band of frequencies that a recording holds, and what a front end needs to follow it."""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools, Floats, Ints

AUTO, FULL = "auto", "full"
TELEPHONE_HZ = 4000
_PASSED = 0.96
"""A resampler passes this share of its band."""
_LEAST_HZ = 1000
NEXT_FILTER = 0.8
"""The correlation between neighbouring filters' log energies."""


@dataclass(frozen=True)
class Band:
    """It has no lower edge: a low cut only weakens some filters, which CMVN undoes."""

    high_hz: float

    @property
    def kind(self) -> "Band":
        """One band for all that are near enough to share a speaker's transform."""
        if self == WIDE:
            return self
        return Band(TELEPHONE_HZ if self.high_hz <= TELEPHONE_HZ else 5500)

    def holds(self, centres: Floats) -> Bools:
        """Which filters have speech in them."""
        return centres < _PASSED * self.high_hz

    def stand_ins(self, centres: Floats) -> Ints:
        """Each filter, or the last that has speech: the noise in the others would spread."""
        return np.minimum(np.arange(len(centres)), max(0, int(self.holds(centres).sum()) - 1))


WIDE = Band(math.inf)


class Response(NamedTuple):
    """How a front end's features follow the log energies of its filters."""

    centres: Floats
    slopes: Floats
    """[filters, static features]"""
    taps: Floats
    """From those to the features; see `filter_in_time`."""
    unit_variance: bool
    white: Floats
    """The static features of a spectrum that is flat after pre-emphasis, at any level."""


def parse_bandwidth(bandwidth: float | str) -> Band | None:
    """None if it is to be detected."""
    if bandwidth in (AUTO, FULL):
        return None if bandwidth == AUTO else WIDE
    with suppress(ValueError, TypeError):
        if float(bandwidth) >= _LEAST_HZ:
            return Band(float(bandwidth))
    raise FstasrError(
        f"the bandwidth is {bandwidth!r}; use {AUTO}, {FULL}, or the highest frequency in Hz, "
        f"from {_LEAST_HZ}: that is {TELEPHONE_HZ} for 8 kHz audio"
    )


def commonest(heard: Iterable[tuple[Band, int]]) -> Band:
    """Of bands and their lengths: the longest heard, within the kind that is longest heard."""
    bands: Counter[Band] = Counter()
    kinds: Counter[Band] = Counter()
    for band, length in heard:
        bands[band] += length
        kinds[band.kind] += length
    return max(bands, key=lambda band: (kinds[band.kind], bands[band]), default=WIDE)


def correlations(places: Ints, of_next: float) -> Floats:
    """Between log energies at these filters or frames."""
    return np.asarray(of_next ** np.abs(places[:, None] - places))
