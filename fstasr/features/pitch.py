"""Pitch and the probability of voicing, by cross-correlation (as in Talkin's RAPT) or by YIN."""

from collections.abc import Iterator

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from fstasr.core.formats import PitchTracker
from fstasr.core.jit import kernel
from fstasr.core.types import Bools, Floats, Ints, Samples

RATE = 4000
_LOW_PASS = (np.sinc(np.arange(-12, 13) / 2) * np.hamming(25) / 2).astype(np.float32)  # 1 kHz
WINDOW = 100
LEAST_LAG, MOST_LAG = 8, 67  # 500 and 60 Hz
_USUAL_LAG = 26.0
_SPAN = WINDOW + MOST_LAG + 2
_BLOCK_FRAMES = 4096
_CANDIDATES = 5
_LAG_COST = 0.12
"""For each unit of log lag, since multiples of the period correlate as well as the period."""
_JUMP_COST = 0.7
"""For each unit of change in log lag."""
_YIN_THRESHOLD = 0.15
_VOICED_STRENGTH, _VOICING_SLOPE = 0.62, 14.0
_QUIET = 1e-3
"""Frames with less than about this share of the mean power do not count as periodic."""


def track_pitch(samples: Samples, sample_rate: int, seconds: Floats, tracker: str) -> Floats:
    """[times, 2]: the natural log of the pitch in Hz, and the probability of voicing."""
    if not len(seconds):
        return np.zeros((0, 2))
    signal, starts, power = low_band(samples, sample_rate, seconds)
    ballast = WINDOW * (_QUIET * power + 1e-10)
    choose = _yin_dips if tracker == PitchTracker.yin else _correlation_peaks
    blocks = [choose(cross, energy, ballast) for _, cross, energy in lag_products(signal, starts)]
    lags, strengths = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    log_lags = np.log(lags)
    path = np.arange(len(lags)), _best_path(log_lags, _LAG_COST * log_lags - strengths)
    voicing = 1 / (1 + np.exp(_VOICING_SLOPE * (_VOICED_STRENGTH - strengths[path])))
    return np.column_stack([np.log(RATE) - _bridged(log_lags[path], voicing > 0.5), voicing])


def low_band(samples: Samples, sample_rate: int, seconds: Floats) -> tuple[Floats, Ints, float]:
    """The padded signal below 1 kHz at `RATE`, each time's window in it, and the mean power."""
    signal = soxr.resample(np.asarray(samples - samples.mean(), np.float32), sample_rate, RATE)
    starts = np.rint(seconds * RATE + _SPAN - (WINDOW + _USUAL_LAG) / 2).astype(np.int64)
    power = float(np.square(signal).mean(dtype=np.float64))
    return np.convolve(np.pad(signal, _SPAN), _LOW_PASS, mode="same"), starts, power


def lag_products(signal: Floats, starts: Ints) -> Iterator[tuple[slice, Floats, Floats]]:
    """Blocks of frames, each with its `_products`."""
    for first in range(0, len(starts), _BLOCK_FRAMES):
        block = slice(first, first + _BLOCK_FRAMES)
        yield block, *_products(signal, starts[block])


def _bridged(log_lags: Floats, voiced: Bools) -> Floats:
    """The voiced frames' running median, joined by straight lines and level at the ends."""
    frames = np.flatnonzero(voiced)
    if not len(frames):
        return np.full(len(log_lags), np.log(_USUAL_LAG))
    windows = sliding_window_view(np.pad(log_lags[frames], 2, mode="edge"), 5)
    return np.asarray(np.interp(np.arange(len(log_lags)), frames, np.median(windows, axis=1)))


@kernel
def _products(signal: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """Each [frames, lags]: a window times its delayed copy, and the energy of that copy."""
    cross = np.zeros((len(starts), MOST_LAG + 2), np.float32)
    energies = np.zeros(cross.shape)
    for frame, start in enumerate(starts):
        span = signal[start : start + _SPAN]
        span = span - np.float32(span.mean())
        row, energy = cross[frame], 0.0
        for n in range(WINDOW):
            value, delayed = span[n], span[n:]
            energy += value * value
            for lag in range(len(row)):  # innermost, so that it vectorises without fastmath
                row[lag] += value * delayed[lag]
        for lag in range(len(row)):
            energies[frame, lag] = max(energy, 0.0)
            energy += span[lag + WINDOW] ** 2 - span[lag] ** 2
    return cross, energies


@kernel
def _vertex(values: Floats, at: int) -> tuple[float, float]:
    """The place and height of the top of the parabola through a peak and its neighbours."""
    left, middle, right = values[at - 1], values[at], values[at + 1]
    shift = (left - right) / (2 * (left - 2 * middle + right) - 1e-12)
    return at + shift, middle - (left - right) * shift / 4


@kernel
def _correlation_peaks(cross: Floats, energies: Floats, ballast: float) -> tuple[Floats, Floats]:
    """Lags and strengths [frames, candidates] of the best peaks of the normalised correlation."""
    lags = np.full((len(cross), _CANDIDATES), _USUAL_LAG)
    strengths = np.zeros(lags.shape)
    for frame in range(len(cross)):
        values = cross[frame] / (np.sqrt(energies[frame, 0] * energies[frame]) + ballast)
        costs = np.full(_CANDIDATES, np.inf)
        for at in range(LEAST_LAG, MOST_LAG + 1):
            if values[at - 1] < values[at] >= values[at + 1]:
                lag, strength = _vertex(values, at)
                cost, worst = _LAG_COST * np.log(lag) - strength, costs.argmax()
                if cost < costs[worst]:
                    costs[worst], lags[frame, worst], strengths[frame, worst] = cost, lag, strength
    return lags, strengths


@kernel
def _yin_dips(cross: Floats, energies: Floats, ballast: float) -> tuple[Floats, Floats]:
    """Lags and strengths [frames, 1] of the first dip that is nearly as deep as the deepest.

    YIN's own threshold is absolute, which in noise leaves a multiple of the period to win.
    """
    lags = np.full((len(cross), 1), _USUAL_LAG)
    strengths = np.zeros(lags.shape)
    values = np.zeros(cross.shape[1])
    for frame in range(len(cross)):
        closeness = 2 * cross[frame] - energies[frame, 0] - energies[frame] - 2 * ballast
        total = 0.0
        for at in range(1, len(values)):
            total += closeness[at]
            values[at] = 1 - closeness[at] * at / total
        enough = values[LEAST_LAG : MOST_LAG + 1].max() - _YIN_THRESHOLD
        for at in range(LEAST_LAG, MOST_LAG + 1):
            if values[at - 1] < values[at] >= values[at + 1]:
                lag, strength = _vertex(values, at)
                if strength >= enough:
                    lags[frame, 0], strengths[frame, 0] = lag, strength
                    break
    return lags, strengths


@kernel
def _best_path(log_lags: Floats, costs: Floats) -> Ints:
    """The candidate of each frame on the path of least cost, jumps included."""
    frames, width = costs.shape
    totals, previous = costs.copy(), np.zeros((frames, width), np.int64)
    for frame in range(1, frames):
        for now in range(width):
            best = np.inf
            for before in range(width):
                jump = abs(log_lags[frame, now] - log_lags[frame - 1, before])
                total = totals[frame - 1, before] + _JUMP_COST * jump
                if total < best:
                    best, previous[frame, now] = total, before
            totals[frame, now] += best
    path = np.full(frames, totals[-1].argmin())
    for frame in range(frames - 1, 0, -1):
        path[frame - 1] = previous[frame, path[frame]]
    return path
