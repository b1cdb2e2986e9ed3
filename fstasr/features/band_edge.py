"""Whether audio was once at a lower sample rate, from the marks that upsampling leaves.

Each test is strict, as wide-band speech must never pass, however short, quiet or muffled.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fstasr.core.types import Floats, Samples
from fstasr.features.band import TELEPHONE_HZ, WIDE, Band

_EDGES = (TELEPHONE_HZ, 5512)
"""Those of audio at 8 and 11.025 kHz. That at 12 kHz passes for the second."""
_BIN_HZ, _STRETCH_BINS = 31.25, 10
_MOST_FRAMES, _LEAST_FRAMES = 256, 4
_CLIFF_DB, _FLOOR_DB = 22.0, 8.0
_LEAST_WHITE_FRAMES = 20
_PART_BINS, _WHITE_FLICKER_DB = 25, 1.4
"""In white noise, the means of so many bins of a frame deviate by this much."""
_SHORT_DB = 10.0
"""This much more is asked of a second or less, whose spectrum may be one vowel's."""
_MIRRORED, _MIRRORED_BY_CHANCE = 0.3, 1.4
"""The least correlation is the first, plus the second over the root of the number of frames."""
_EARLY_EDGE_HZ, _EARLY_EDGE_DB = 3600, 25.0
"""A steep line filter ends the band before the sample rate does."""


class _Spectrum:
    def __init__(self, decibels: Floats) -> None:
        self._sums = np.concatenate([[0], decibels.cumsum()])

    def level(self, low_hz: float, width_hz: float) -> float:
        first, width = round(low_hz / _BIN_HZ), round(width_hz / _BIN_HZ)
        return float(self._sums[first + width] - self._sums[first]) / width

    def levels_from(self, low_hz: float) -> Floats:
        """Of overlapping stretches, up to the top."""
        sums = self._sums[round(low_hz / _BIN_HZ) : -2 : _STRETCH_BINS // 2]
        return np.asarray((sums[2:] - sums[:-2]) / _STRETCH_BINS)

    def fall(self, inside_hz: float, beyond_hz: float, width_hz: float) -> float:
        """To the loudest place beyond, less any fall before: muffled speech has that too."""
        inside = self.level(inside_hz, width_hz)
        before = self.level(max(1000, 2 * inside_hz - beyond_hz), width_hz)
        return inside - float(self.levels_from(beyond_hz).max()) - max(0, before - inside)


def detect_band(samples: Samples, rate: int) -> Band:
    edges = [edge for edge in _EDGES if edge + 1500 <= rate / 2]
    frames = _spectra(samples, round(rate / _BIN_HZ)) if edges else None
    if frames is None:
        return WIDE
    # Means are of decibels, so that pauses count: a line's noise ends where its speech does.
    mean, doubt = _Spectrum(frames.mean(axis=0)), _SHORT_DB * min(1, rate / len(samples))
    for edge in edges:
        if (
            _cliff(mean, edge) >= _CLIFF_DB + doubt
            # Higher up, dull wide-band speech sinks into such a floor too.
            or (edge == TELEPHONE_HZ and _step_to_floor(frames, edge) >= _FLOOR_DB + doubt)
            or (edge == TELEPHONE_HZ and _step_to_white(frames, edge) >= _FLOOR_DB + doubt)
            or _mirroring(frames, edge) >= _MIRRORED + _MIRRORED_BY_CHANCE / len(frames) ** 0.5
        ):
            early = mean.level(2800, 500) - mean.level(3550, 200)
            return Band(_EARLY_EDGE_HZ if edge == TELEPHONE_HZ and early > _EARLY_EDGE_DB else edge)
    return WIDE


def _spectra(samples: Samples, size: int) -> Floats | None:
    """In dB, of frames from all over the recording, without those of digital silence."""
    if len(samples) < size:
        return None
    halves = samples[: len(samples) // (size // 2) * (size // 2)].reshape(-1, size // 2)
    has_sound = np.ptp(halves, axis=1) > 0
    starts = np.flatnonzero(has_sound[:-1] & has_sound[1:]) * (size // 2)
    if len(starts := starts[starts + size <= len(samples)]) < _LEAST_FRAMES:
        return None
    frames = sliding_window_view(samples, size)[starts[:: -(-len(starts) // _MOST_FRAMES)]]
    return np.asarray(20 * np.log10(np.abs(np.fft.rfft(frames * np.hanning(size))) + 1e-12))


def _cliff(mean: _Spectrum, edge: float) -> float:
    """A good resampler leaves nothing beyond the edge; one with a short filter, a little later."""

    def drop(inside_hz: float, beyond_hz: float) -> float:
        beyond = mean.levels_from(beyond_hz)
        return mean.fall(inside_hz, beyond_hz, 500) - float(beyond.max() - np.median(beyond))

    return max(drop(edge - 1200, edge + 300), drop(edge - 700, edge + 800))


def _step_to_floor(frames: Floats, edge: float) -> float:
    """Coarse or quiet samples fill the empty band with white noise, which only loud frames top."""
    below = frames[:, round((edge - 1200) / _BIN_HZ) : round((edge - 600) / _BIN_HZ)].mean(axis=1)
    loud = _Spectrum(frames[below >= np.median(below)].mean(axis=0))
    step = max(loud.fall(edge - gap, edge + 50, 300) for gap in (1000, 600))
    return step - 2 * float(np.ptp(loud.levels_from(edge + 50)))


def _step_to_white(frames: Floats, edge: float) -> float:
    """The noise of μ-law follows the speech, so each frame is measured against its own floor.

    That step is low, as a vowel's may be. But the floor must be white in every frame.
    """
    if len(frames) < _LEAST_WHITE_FRAMES:
        return 0.0
    beyond = frames[:, round(edge / _BIN_HZ) + 2 : round(2 * edge / _BIN_HZ)]
    parts = sliding_window_view(beyond, _PART_BINS, axis=1)[:, ::_PART_BINS].mean(axis=2)
    floor = parts.mean(axis=1, keepdims=True)
    parts, frames = parts - floor, frames - floor
    below = frames[:, round((edge - 800) / _BIN_HZ) : round((edge - 200) / _BIN_HZ)].mean(axis=1)
    is_clear = below >= np.median(below)
    clear = _Spectrum(frames[is_clear].mean(axis=0))
    step = clear.level(edge - 800, 600)
    fall_before = max(0, clear.level(edge - 1700, 600) - step)
    tail, colour = max(0, clear.level(edge + 60, 340)), np.ptp(parts[is_clear].mean(axis=0))
    flicker = max(0, parts.std() - _WHITE_FLICKER_DB)
    return float(step - 0.3 * fall_before - tail - 2 * colour - 20 * flicker)


def _mirroring(frames: Floats, edge: float) -> float:
    """A poor resampler reflects the spectrum about the edge, in every detail of every frame."""
    details = np.diff(frames, axis=1)
    details -= details.mean(axis=0)  # steady tones may be symmetric by chance
    twice = round(2 * edge / _BIN_HZ)
    below = twice // 2 - np.arange(4, 17)
    inside, image = details[:, below], -details[:, twice - 1 - below]
    return float((inside * image).sum() / (np.linalg.norm(inside) * np.linalg.norm(image) + 1e-6))
