"""From samples to filterbank energies: framing, power spectra and mel filters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fstasr.core.types import Floats, Samples

_BLOCK_FRAMES = 128
# How far within the band a warp bends. For the default band, these give Kaldi's cutoffs.
_LOW_BEND_HZ, _HIGH_BEND_HZ = 80.0, 500.0

WINDOWS: dict[str, Callable[[int], Floats]] = {
    "povey": lambda length: np.hanning(length) ** 0.85,
    "hamming": np.hamming,
    "hanning": np.hanning,
    "blackman": np.blackman,
    "rectangular": np.ones,
}


@dataclass(frozen=True, eq=False)
class Framing:
    """Frames of audio that is pre-emphasised whole, as in Sphinx. Lengths are in samples."""

    window: Floats
    shift: int
    fft_size: int
    preemphasis: float
    remove_dc: bool

    def count(self, num_samples: int) -> int:
        """The whole frames, and one more for the rest, which is padded with zeros."""
        whole = max(0, (num_samples - len(self.window)) // self.shift + 1)
        return whole + (num_samples > whole * self.shift)

    def power_blocks(self, samples: Samples) -> Iterator[Floats]:
        """Power spectra [frames, fft_size // 2 + 1], a few frames at a time."""
        total = self.count(len(samples))
        for first in range(0, total, _BLOCK_FRAMES):
            frames = self._frames(samples, first, min(_BLOCK_FRAMES, total - first))
            if self.remove_dc:
                frames = frames - frames.mean(axis=1, keepdims=True)
            spectra = np.fft.rfft(frames * self.window, self.fft_size)
            yield spectra.real**2 + spectra.imag**2

    def _frames(self, samples: Samples, first: int, count: int) -> Floats:
        start = first * self.shift
        signal = np.zeros((count - 1) * self.shift + len(self.window))
        part = samples[start : start + len(signal)]
        signal[: len(part)] = part
        signal[1 : len(part)] -= self.preemphasis * signal[: len(part) - 1]
        if start:
            signal[0] -= self.preemphasis * float(samples[start - 1])
        return sliding_window_view(signal, len(self.window))[:: self.shift]


@dataclass(frozen=True, eq=False)
class SeparateFraming:
    """Frames that are each dithered, centred and pre-emphasised alone, as in HTK and Kaldi."""

    window: Floats
    shift: int
    fft_size: int
    preemphasis: float
    remove_dc: bool
    snip_edges: bool
    """Whole frames only; otherwise one for each shift, with the audio mirrored at its ends."""
    dither: float
    """The deviation of added noise, which is the same in every run."""

    def count(self, num_samples: int) -> int:
        if self.snip_edges:
            return max(0, (num_samples - len(self.window)) // self.shift + 1)
        return (num_samples + self.shift // 2) // self.shift

    @property
    def lead(self) -> int:
        """How many samples before the audio the first frame starts."""
        return 0 if self.snip_edges else len(self.window) // 2 - self.shift // 2

    def blocks(self, samples: Samples) -> Iterator[tuple[Floats, Floats]]:
        """Power spectra, and each frame's energy before pre-emphasis, a few frames at a time."""
        total, length, noise = self.count(len(samples)), len(self.window), np.random.default_rng(0)
        for first in range(0, total, _BLOCK_FRAMES):
            last = min(first + _BLOCK_FRAMES, total) - 1
            index = np.arange(first * self.shift, last * self.shift + length) - self.lead
            if index[0] < 0 or index[-1] >= len(samples):
                index %= 2 * len(samples)
                index = np.minimum(index, 2 * len(samples) - 1 - index)
            frames = sliding_window_view(samples[index], length)[:: self.shift].astype(np.float64)
            if self.dither:
                frames += self.dither * noise.standard_normal(frames.shape)
            yield self.spectra(frames)

    def spectra(self, frames: Floats) -> tuple[Floats, Floats]:
        """The power spectra and energies of [frames, samples], which is overwritten."""
        if self.remove_dc:
            frames -= frames.mean(axis=1, keepdims=True)
        energies = (frames**2).sum(axis=1)
        frames[:, 1:] -= self.preemphasis * frames[:, :-1]
        frames[:, 0] *= 1 - self.preemphasis
        spectra = np.fft.rfft(frames * self.window, self.fft_size)
        return spectra.real**2 + spectra.imag**2, energies


def mel(hz: Floats) -> Floats:
    """The mel scale, up to a factor."""
    return np.asarray(np.log1p(hz / 700))


def bark(hz: Floats) -> Floats:
    """The Bark scale, in Schroeder's approximation."""
    return np.asarray(7 * np.arcsinh(hz / 650))


def bark_corners(num_filters: int, low_hz: float, high_hz: float) -> Floats:
    """As `mel_corners`, evenly spaced in Bark."""
    low, high = bark(np.array([low_hz, high_hz]))
    points = 650 * np.sinh(np.linspace(low, high, num_filters + 2) / 7)
    return np.array([points[:-2], points[1:-1], points[2:]])


def warp_bends(warp: float, low_hz: float, high_hz: float) -> tuple[float, float]:
    """The frequencies between which `warped` is a plain division. They must be in order."""
    return (low_hz + _LOW_BEND_HZ) * max(1, warp), (high_hz - _HIGH_BEND_HZ) * min(1, warp)


def warped(hz: Floats, warp: float, low_hz: float, high_hz: float) -> Floats:
    """Divided by `warp`, with a straight piece at each end that keeps the band's edge in place."""
    if warp == 1:
        return hz
    lower, upper = warp_bends(warp, low_hz, high_hz)
    targets = [low_hz, lower / warp, upper / warp, high_hz]
    return np.asarray(np.interp(hz, [low_hz, lower, upper, high_hz], targets))


def mel_corners(num_filters: int, low_hz: float, high_hz: float, *, spread: int = 1) -> Floats:
    """The left, centre and right frequencies [3, filters] of triangles evenly spaced in mel.

    Each side of a triangle spans `spread` spaces.
    """
    low, high = mel(np.array([low_hz, high_hz]))
    steps = np.arange(1, num_filters + 1) + spread * np.array([[-1], [0], [1]])
    return np.asarray(700 * np.expm1(low + steps * (high - low) / (num_filters + 1)))


def triangular_filters(corners: Floats, bins: Floats, *, unit_area: bool) -> Floats:
    """Weights [bins, filters], with `corners` and `bins` on the same frequency scale."""
    left, centre, right = corners
    rising = (bins[:, None] - left) / (centre - left)
    falling = (right - bins[:, None]) / (right - centre)
    weights = np.maximum(0, np.minimum(rising, falling))
    return np.asarray(weights * 2 / (right - left) if unit_area else weights)
