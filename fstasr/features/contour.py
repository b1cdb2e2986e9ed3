"""The pitch contour: a smooth track through every frame, relative to the pitch around it.

A tone moves the pitch by about a tenth, so one jump of an octave outweighs many tones. As in Kaldi
(Ghahremani and others, 2014), no frame is called unvoiced: the track pays for its squared slope,
and quiet frames have little say in it. Voicing is left out, as it made Gaussians worse.
"""

import numpy as np

from fstasr.core.formats import PitchTracker
from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Floats, Ints, Samples
from fstasr.features.pitch import LEAST_LAG, MOST_LAG, RATE, WINDOW, lag_products, low_band

_STEP = 0.02
_LOG_LAGS = np.arange(np.log(LEAST_LAG), np.log(MOST_LAG), _STEP)
_LAG_DISCOUNT = 0.05
"""For each unit of log lag, since multiples of the period correlate as well as the period."""
_JUMP_COST, _MOST_STEPS = 20.0, 6
"""For the square of a frame's change in log lag, and the most steps in that change."""
_NEARBY_FRAMES = 201
_SMOOTHING = np.hanning(15) / np.hanning(15).sum()


def pitch_contour(samples: Samples, sample_rate: int, seconds: Floats, tracker: str) -> Floats:
    """[times, 1]: log pitch, less its mean over the voice nearby. The times are 10 ms apart."""
    if not len(seconds):
        return np.zeros((0, 1))
    log_hz, strengths = continuous_pitch(samples, sample_rate, seconds, tracker)
    weights = np.maximum(strengths, 0) ** 2 + 1e-4
    relative = log_hz - _nearby_mean(weights * log_hz) / _nearby_mean(weights)
    padded = np.pad(relative, len(_SMOOTHING) // 2, mode="edge")
    return np.convolve(padded, _SMOOTHING, mode="valid")[:, None]


def continuous_pitch(
    samples: Samples, sample_rate: int, seconds: Floats, tracker: str
) -> tuple[Floats, Floats]:
    """Each [times]: the natural log of the pitch in Hz, and how loud and periodic the frame is."""
    signal, starts, _ = low_band(samples, sample_rate, seconds)
    sums = np.cumsum(np.square(signal), dtype=np.float64)
    ballast = _nearby_mean(sums[starts + WINDOW] - sums[starts]) + WINDOW * 1e-10
    periodicity = _yin if tracker == PitchTracker.yin else _nccf
    weights = _interpolation() * (1 - _LAG_DISCOUNT * (_LOG_LAGS - _LOG_LAGS[0]))
    strengths = np.empty((len(starts), len(_LOG_LAGS)), np.float32)
    for block, cross, energies in lag_products(signal, starts):
        strengths[block] = periodicity(cross, energies, ballast[block, None]) @ weights
    path = np.empty(len(starts), np.int64)
    _smoothest_path(strengths, np.zeros((2, len(_LOG_LAGS))), np.empty(strengths.shape, "i1"), path)
    return np.log(RATE) - _LOG_LAGS[path], strengths[np.arange(len(path)), path]


def _nccf(cross: Floats, energies: Floats, ballast: Floats) -> Floats:
    return np.asarray(cross / (np.sqrt(energies[:, :1] * energies) + ballast))


def _yin(cross: Floats, energies: Floats, ballast: Floats) -> Floats:
    """One less YIN's difference function, which is divided by its mean over the shorter lags."""
    differences = energies[:, :1] + energies - 2 * cross + 2 * ballast
    means = differences.cumsum(axis=1) / np.arange(1, cross.shape[1] + 1)
    return np.asarray(1 - differences / means)


def _interpolation() -> Floats:
    """[whole lags, `_LOG_LAGS`], by a Lanczos window."""
    distances = np.exp(_LOG_LAGS) - np.arange(MOST_LAG + 2)[:, None]
    weights = np.sinc(distances) * np.sinc(distances / 4) * (np.abs(distances) < 4)
    return np.asarray(weights / weights.sum(axis=0))


def _nearby_mean(values: Floats) -> Floats:
    """Over the frames within a second, or those of them that there are."""
    window, reach = np.ones(_NEARBY_FRAMES), _NEARBY_FRAMES // 2
    sums, counts = (np.convolve(x, window)[reach:-reach] for x in (values, np.ones(len(values))))
    return np.asarray(sums / counts)


@leaf_kernel
def _smoothest_path(strengths: Floats, totals: Floats, moves: Ints, path: Ints) -> None:
    """Fill `path` by Viterbi search. `totals` [2, lags] starts at 0, and `moves` is for its use."""
    frames, width = strengths.shape
    for frame in range(frames):
        before, now = totals[frame % 2], totals[1 - frame % 2]
        for lag in range(width):
            best, source = before[lag], lag
            for other in range(max(lag - _MOST_STEPS, 0), min(lag + _MOST_STEPS + 1, width)):
                total = before[other] - _JUMP_COST * (_STEP * (other - lag)) ** 2
                if total > best:
                    best, source = total, other
            now[lag], moves[frame, lag] = best + strengths[frame, lag], source - lag
    last, lag = totals[frames % 2], 0
    for other in range(width):
        lag = other if last[other] > last[lag] else lag
    for frame in range(frames - 1, -1, -1):
        path[frame] = lag
        lag += moves[frame, lag]
