"""From samples to cepstra."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fstasr.audio.read import INT16_SCALE
from fstasr.core.types import Floats, Samples, Seconds
from fstasr.features.band import WIDE, Band
from fstasr.features.denoise import NoiseRemover
from fstasr.features.spectrum import (
    WINDOWS,
    Framing,
    SeparateFraming,
    bark,
    bark_corners,
    mel,
    mel_corners,
    triangular_filters,
    warped,
)

_LEAST_ENERGY = float(np.finfo(np.float32).eps)
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Mfcc:
    """Mel cepstra as Sphinx computes them, with energies on the scale of 16-bit samples."""

    framing: Framing
    filters: Floats
    """[FFT bins, filters]"""
    cosines: Floats
    """[filters, cepstra], liftering included."""
    energy_offset: float
    """Added before the logarithm."""
    remove_noise: bool
    measure_noise: bool = False
    """See `NoiseRemover`."""

    def __call__(self, samples: Samples) -> Floats:
        """Cepstra [frames, cepstra]."""
        return np.concatenate([np.zeros((0, self.cosines.shape[1])), *self._blocks(samples)])

    def _blocks(self, samples: Samples) -> Iterator[Floats]:
        denoise = NoiseRemover(self.filters.shape[1], measure=self.measure_noise)
        for power in self.framing.power_blocks(samples):
            energies: Floats = power @ self.filters * INT16_SCALE**2
            if self.remove_noise:
                energies = denoise(energies)
            yield np.log(energies + self.energy_offset) @ self.cosines


@dataclass(frozen=True, kw_only=True)
class MelCepstra:
    """Mel cepstra as Kaldi computes them, from plain values. Call it on samples."""

    sample_rate: int = 16000
    frame_length: Seconds = 0.025
    frame_shift: Seconds = 0.01
    window: str = "povey"
    snip_edges: bool = True
    dither: float = 1.0
    """In steps of a 16-bit sample."""
    mean_dither: bool = False
    """Add the dither's expected power in place of its noise, so that nothing is random."""
    remove_dc: bool = True
    preemphasis: float = 0.97
    num_filters: int = 23
    low_hz: float = 20.0
    high_hz: float | None = None
    """By default, half the sample rate."""
    num_cepstra: int = 13
    lifter: float = 22.0
    use_energy: bool = False
    """Whether the frame's log energy replaces the first cepstrum."""
    energy_floor: float = 0.0
    warp: float = 1.0
    """The filters' frequencies are divided by this, except near the band's edges."""
    band: Band = WIDE
    """That of the speech. The filters beyond it repeat the nearest one within."""

    def __call__(self, samples: Samples) -> Floats:
        """Cepstra [frames, cepstra]."""
        blocks: list[Floats] = [np.zeros((0, self.num_cepstra))]
        floor = max(self.energy_floor, _LEAST_ENERGY)
        added_bands, added_energy = self._added_power
        for power, energies in self.framing.blocks(samples):
            bands = np.maximum(power @ self.filters * INT16_SCALE**2 + added_bands, _LEAST_ENERGY)
            log_energies = np.log(np.maximum(energies * INT16_SCALE**2 + added_energy, floor))
            cepstra = self._cepstra(bands, log_energies)
            if self.use_energy:
                cepstra[:, 0] = log_energies
            blocks.append(cepstra)
        return np.concatenate(blocks)

    def log_levels(self, frames: Floats) -> Floats:
        """From its own frames: the log energy if they have it, or else the bands' mean log."""
        return np.asarray(frames[:, 0] / (1 if self.use_energy else np.sqrt(self.num_filters)))

    @cached_property
    def filters(self) -> Floats:
        """Weights [FFT bins, filters] of triangles with straight sides on the auditory scale."""
        bins = np.fft.rfftfreq(self.framing.fft_size, 1 / self.sample_rate)
        corners = self._corners[:, self.band.stand_ins(self.centres)]
        return triangular_filters(self._scale(corners), self._scale(bins), unit_area=False)

    @property
    def centres(self) -> Floats:
        return np.asarray(self._corners[1])

    def linearized(self) -> tuple[Floats, Floats]:
        """The cepstra of a flat spectrum, and slopes [filters, cepstra] by the bands' logs."""
        logs = _STEP * np.eye(self.num_filters + 1, self.num_filters)
        cepstra = self._cepstra(np.exp(logs), np.zeros(len(logs)))
        if self.use_energy:
            cepstra[:, 0] = 0
        slopes = (cepstra[:-1] - cepstra[-1]) / _STEP
        return cepstra[-1] + np.log(self.filters.sum(axis=0) + _LEAST_ENERGY) @ slopes, slopes

    @cached_property
    def _corners(self) -> Floats:
        band = self.low_hz, self.high_hz or self.sample_rate / 2
        return warped(self._even_corners(*band), self.warp, *band)

    def _even_corners(self, low_hz: float, high_hz: float) -> Floats:
        return mel_corners(self.num_filters, low_hz, high_hz)

    def _scale(self, hz: Floats) -> Floats:
        return mel(hz)

    def _cepstra(self, bands: Floats, log_energies: Floats) -> Floats:
        return np.asarray(np.log(bands) @ self._cosines)

    @cached_property
    def framing(self) -> SeparateFraming:
        length, shift = (
            int(self.sample_rate * time + 1e-6) for time in (self.frame_length, self.frame_shift)
        )
        return SeparateFraming(
            window=WINDOWS[self.window](length),
            shift=shift,
            fft_size=1 << (length - 1).bit_length(),
            preemphasis=self.preemphasis,
            remove_dc=self.remove_dc,
            snip_edges=self.snip_edges,
            dither=0 if self.mean_dither else self.dither / INT16_SCALE,
        )

    @cached_property
    def _added_power(self) -> tuple[Floats | float, float]:
        """In each band and in all. White noise has that of an impulse at each sample."""
        if not self.mean_dither:
            return 0.0, 0.0
        power, energies = self.framing.spectra(self.dither * np.eye(len(self.framing.window)))
        return power.sum(axis=0) @ self.filters, float(energies.sum())

    @cached_property
    def _cosines(self) -> Floats:
        scale = np.sqrt(np.where(np.arange(self.num_cepstra), 2, 1) / self.num_filters)
        return np.asarray(cosine_basis(self.num_filters, self.num_cepstra) * (scale * self._lifts))

    @cached_property
    def _lifts(self) -> Floats:
        if not self.lifter:
            return np.ones(self.num_cepstra)
        return 1 + self.lifter / 2 * np.sin(np.pi * np.arange(self.num_cepstra) / self.lifter)


@dataclass(frozen=True, kw_only=True)
class MelBands(MelCepstra):
    """Kaldi's filterbank features. `num_cepstra` counts any energy, and then the filters."""

    def log_levels(self, frames: Floats) -> Floats:
        return np.asarray(frames[:, 0] if self.use_energy else frames.mean(axis=1))

    def _cepstra(self, bands: Floats, log_energies: Floats) -> Floats:
        return np.column_stack([log_energies, np.log(bands)])[:, -self.num_cepstra :]


@dataclass(frozen=True, kw_only=True)
class HiresCepstra(MelCepstra):
    """For networks. All 40 cepstra are a rotation of the log mel bands, and lose nothing."""

    num_filters: int = 40
    lifter: float = 0.0


@dataclass(frozen=True, kw_only=True)
class BarkCepstra(MelCepstra):
    """LIMSI's front end. Its 15 bands give only 15 cepstra, so a 16th is the log energy."""

    frame_length: Seconds = 0.03
    num_filters: int = 15

    def _even_corners(self, low_hz: float, high_hz: float) -> Floats:
        return bark_corners(self.num_filters, low_hz, high_hz)

    def _scale(self, hz: Floats) -> Floats:
        return bark(hz)

    def _cepstra(self, bands: Floats, log_energies: Floats) -> Floats:
        cepstra = super()._cepstra(bands, log_energies)
        cepstra[:, self.num_filters :] = log_energies[:, None]
        return cepstra


@dataclass(frozen=True, kw_only=True)
class PlpCepstra(MelCepstra):
    """Perceptual linear prediction on mel filters, as in HTK and Kaldi.

    The first value is the log of the prediction error. The order is 12, or more if needed.
    """

    def _cepstra(self, bands: Floats, log_energies: Floats) -> Floats:
        squares = self._corners[1] ** 2
        sensitivity = (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)
        loudness = np.cbrt(bands * sensitivity)
        # The outer bands stand in for 0 Hz and for half the sample rate.
        correlations = np.fft.irfft(np.pad(loudness, ((0, 0), (1, 1)), mode="edge"))
        cepstra = _all_pole_cepstra(correlations[:, : max(13, self.num_cepstra)])
        return np.asarray(cepstra[:, : self.num_cepstra] * self._lifts)


class CepstraStream:
    """The frames as their samples arrive. Without random dither, they are those of the whole."""

    def __init__(self, cepstra: MelCepstra) -> None:
        self._cepstra = cepstra
        self._samples: Samples = np.zeros(0, np.float32)
        self._given = 0
        """Of the frames of `_samples`. Their samples stay while later frames reach back to them."""

    def accept(self, samples: Samples) -> Floats:
        framing = self._cepstra.framing
        self._samples = np.concatenate([self._samples, samples])
        whole = (len(self._samples) + framing.lead - len(framing.window)) // framing.shift + 1
        if whole <= self._given:
            return np.zeros((0, self._cepstra.num_cepstra), np.float32)
        frames = self.finish()[: whole - self._given]
        self._given = min(whole, max(0, framing.lead) // framing.shift + 1)
        self._samples = self._samples[(whole - self._given) * framing.shift :].copy()
        return frames

    def finish(self) -> Floats:
        return self._cepstra(self._samples)[self._given :].astype(np.float32)


def _all_pole_cepstra(correlations: Floats) -> Floats:
    """From autocorrelations [frames, order + 1]: the log prediction error, then the cepstra."""
    lags = correlations.T
    error, weights, cepstra = lags[0].copy(), np.zeros(lags.shape), np.zeros(lags.shape)
    for n in range(1, len(lags)):  # Levinson-Durbin
        weights[n] = (lags[n] - (weights[1:n] * lags[n - 1 : 0 : -1]).sum(axis=0)) / error
        weights[1:n] -= weights[n] * weights[n - 1 : 0 : -1]
        error *= 1 - weights[n] ** 2
    cepstra[0] = np.log(error)
    for n in range(1, len(lags)):
        cepstra[n] = weights[n] + np.arange(1, n) / n @ (cepstra[1:n] * weights[n - 1 : 0 : -1])
    return cepstra.T


def cosine_basis(num_filters: int, num_cepstra: int) -> Floats:
    """The unscaled DCT-II, [filters, cepstra]."""
    angles = np.outer(np.arange(num_filters) + 0.5, np.arange(num_cepstra))
    return np.asarray(np.cos(np.pi / num_filters * angles))
