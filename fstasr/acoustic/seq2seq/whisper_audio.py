"""Whisper's log-mel spectrogram, and what else the same frames tell of the audio."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fstasr.core.types import Floats, Samples
from fstasr.features.spectrum import triangular_filters

SAMPLE_RATE = 16000
LONGEST = 30
HOP = 160

_WINDOW = 400
_NUM_FRAMES = LONGEST * SAMPLE_RATE // HOP
_LEAST_POWER = 1e-10
_RANGE = 8.0
"""In bels."""
_SMOOTHING_FRAMES, _EDGE_FRAMES, _SYLLABLE_FRAMES = 8, 2, 40
_NUM_WIDE_BANDS, _RUMBLE_BANDS = 4, 3
_STEADY_DB = 6.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    power: Floats
    """[frames, bands], for the frames that the samples reach. Whisper's padding is left out."""
    num_frames: int
    """Those whose centres lie in the audio."""

    @classmethod
    def of(cls, samples: Samples, num_bands: int) -> "Spectrum":
        padded = np.pad(samples, (0, min(_WINDOW, LONGEST * SAMPLE_RATE - len(samples))))
        frames = sliding_window_view(np.pad(padded, _WINDOW // 2, "reflect"), _WINDOW)[::HOP]
        window = np.hanning(_WINDOW + 1)[:-1].astype(np.float32)
        power = np.abs(np.fft.rfft(frames[:_NUM_FRAMES] * window)) ** 2
        return cls(power @ _filters(num_bands), -(-len(samples) // HOP))

    def log_mel(self) -> Floats:
        """The encoder's input, [bands, 3000]."""
        bels = np.log10(np.maximum(self.power, _LEAST_POWER))
        floor = max(bels.max() - _RANGE, np.log10(_LEAST_POWER))
        padded = np.full((bels.shape[1], _NUM_FRAMES), floor, np.float32)
        padded[:, : len(bels)] = np.maximum(bels, floor).T
        return (padded + 4) / 4

    def levels(self) -> Floats:
        """Decibels for each of the encoder's frames, which are two of these."""
        power = self.power[: self.num_frames // 2 * 2].sum(axis=1)
        return np.asarray(_decibels(power).reshape(-1, 2).mean(axis=1))

    def is_steady(self) -> bool:
        """Whether no wide band rises and falls as it would with a syllable, however quiet."""
        if self.num_frames < _SYLLABLE_FRAMES:  # it could be the middle of one
            return self.num_frames < _SMOOTHING_FRAMES or self.power.max() < _LEAST_POWER
        inside = self.power[_EDGE_FRAMES : self.num_frames - _EDGE_FRAMES, _RUMBLE_BANDS:]
        bands = np.stack([b.sum(axis=1) for b in np.array_split(inside, _NUM_WIDE_BANDS, axis=1)])
        levels = _decibels(sliding_window_view(bands, _SMOOTHING_FRAMES, axis=1).mean(axis=2))
        return bool(np.ptp(levels, axis=1).max() < _STEADY_DB)


def _decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, _LEAST_POWER)))


@cache
def _filters(num_bands: int) -> Floats:
    """On Slaney's mel scale, which is linear up to 1 kHz, its 15th step."""
    growth = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2000) / growth, num_bands + 2)
    hz = 1000 * np.where(mels < 15, mels / 15, np.exp(growth * (mels - 15)))
    bins = np.fft.rfftfreq(_WINDOW, 1 / SAMPLE_RATE)
    corners = np.stack([hz[:-2], hz[1:-1], hz[2:]])
    return triangular_filters(corners, bins, unit_area=True).astype(np.float32)
