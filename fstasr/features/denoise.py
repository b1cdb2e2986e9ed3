"""Sphinx's noise removal on filterbank energies.

It is the asymmetric noise suppression and temporal masking of Kim and Stern's power-normalised
cepstral coefficients, with Sphinx's constants. Energies are those of 16-bit samples.
"""

import numpy as np

from fstasr.core.jit import kernel
from fstasr.core.types import Floats

_POWER_MEMORY = 0.7
_RISING_MEMORY = 0.995
_FALLING_MEMORY = 0.5
_PEAK_DECAY = 0.85
_MASKED_SHARE = 0.2
_MOST_GAIN = 20.0
_NEIGHBOURS = 4
_QUIET_PERCENT, _NOISE_OVER_QUIET = 10, 1.5


class NoiseRemover:
    """Follows the noise of one recording, whose blocks must come in order.

    Sphinx starts far below the noise, and needs seconds to reach it: longer than a word lasts.
    With `measure`, it starts from the first block's quiet frames.
    """

    def __init__(self, num_filters: int, *, measure: bool = False) -> None:
        self._measure = measure
        filters = np.arange(num_filters)
        near = np.abs(filters[:, None] - filters) <= _NEIGHBOURS
        self._smoothing = near / near.sum(axis=0)
        self._levels: Floats | None = None

    def __call__(self, energies: Floats) -> Floats:
        """Clean a block [frames, filters] of at least one frame."""
        if self._levels is None:
            self._levels = np.outer(energies[0], [1, 1 / _MOST_GAIN, 1 / _MOST_GAIN, 0])
            if self._measure:
                noise = _NOISE_OVER_QUIET * np.percentile(energies, _QUIET_PERCENT, axis=0)
                self._levels[:, 1:3] = np.outer(noise, [1, 1 / _MOST_GAIN])
        gains = np.empty_like(energies)
        _find_gains(energies, self._levels, gains)
        return np.asarray(energies * (gains @ self._smoothing))


@kernel
def _find_gains(energies: Floats, levels: Floats, gains: Floats) -> None:
    """`levels` [filters, 4] carries each filter's power, noise, floor and peak between blocks."""
    for band in range(energies.shape[1]):
        power, noise = levels[band, 0], levels[band, 1]
        floor, peak = levels[band, 2], levels[band, 3]
        for frame in range(energies.shape[0]):
            power = _POWER_MEMORY * power + (1 - _POWER_MEMORY) * energies[frame, band]
            noise = _lower_envelope(noise, power)
            signal = max(power - noise, 1.0)
            floor = _lower_envelope(floor, signal)
            peak *= _PEAK_DECAY
            heard = max(floor, _MASKED_SHARE * peak if signal < _PEAK_DECAY * peak else signal)
            peak = max(peak, signal)
            gain = heard / power if heard < _MOST_GAIN * power else _MOST_GAIN
            gains[frame, band] = max(gain, 1 / _MOST_GAIN)
        levels[band, 0], levels[band, 1] = power, noise
        levels[band, 2], levels[band, 3] = floor, peak


@kernel
def _lower_envelope(level: float, value: float) -> float:
    memory = _RISING_MEMORY if value >= level else _FALLING_MEMORY
    return memory * level + (1 - memory) * value
