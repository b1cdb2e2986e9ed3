"""Tokens' times from cross-attention.

Plain dynamic time warping gives a pause to the word beside it, and a long word's edges to its short
neighbours. So this alignment is semi-Markov: a token should last as its letters suggest, and quiet
frames may belong to none. tools/label_models.py measures it against forced alignment.
"""

import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fstasr.core.types import Floats, Seconds

_FRAME: Seconds = 0.02
_EARLIER: Seconds = 0.015
_LONGEST = 50
"""A token's frames."""
_SHARPNESS = 0.35
"""Scales the attention's logits, so that a peak spreads over its token."""
_BLUR_FRAMES = 1.5
_DURATION_WEIGHT, _FINAL_LENGTHENING, _DIGIT_LETTERS = 2.0, 1.7, 4
_BELOW_PEAKS_DB, _ABOVE_NOISE_DB, _DOUBTFUL_DB = 30, 6, 10
_PAUSE_GAIN, _PAUSE_COST = 0.3, 2.0


def token_times(
    logits: Floats, pieces: Sequence[bytes], levels: Floats, lags: Sequence[int]
) -> Floats:
    """Starts and ends, [tokens, 2]. Punctuation takes no time.

    `logits` [heads, tokens + 1, frames] are the attention that foresaw each token, and the end.
    `levels` are the decibels of the audio's frames. Attention comes one of `lags` frames late.
    """
    letters = np.array([_letters(piece) for piece in pieces])
    is_said = letters > 0
    if not 0 < is_said.sum() <= len(levels):
        edges = np.linspace(0, _FRAME * len(levels), len(pieces) + 1)
        return np.column_stack([edges[:-1], edges[1:]])
    quiet = _quiet(levels)
    ends_phrase = np.append(~is_said[1:], True)[is_said]
    shares = letters[is_said] * np.where(ends_phrase, _FINAL_LENGTHENING, 1)
    expected = shares * max(1, (quiet < 0).sum()) / shares.sum()
    pause_costs = np.where(ends_phrase, 0, _PAUSE_COST)
    rows = logits[:, np.append(is_said, True)]
    paths = (
        _best_path(_gains(rows, len(levels), lag), _PAUSE_GAIN + quiet, expected, pause_costs)
        for lag in lags
    )
    _, spans = max(paths, key=lambda path: path[0])
    times = _FRAME * np.vstack([spans[0, [0, 0]], spans])[is_said.cumsum()]
    times[~is_said, 0] = times[~is_said, 1]
    return np.asarray(np.maximum(times - _EARLIER, 0))


def _letters(piece: bytes) -> int:
    """By bytes, so that a Chinese syllable counts three, even if tokens share it."""
    text = piece.decode(errors="surrogateescape")
    said = "".join(c for c in text if unicodedata.category(c)[0] in "LMNC" and not c.isspace())
    digits = sum(map(str.isdigit, said))
    return len(said.encode(errors="surrogateescape")) + (_DIGIT_LETTERS - 1) * digits


def _quiet(levels: Floats) -> Floats:
    """From -1 for a frame of speech to 1 for one of a pause."""
    noise, peaks = np.percentile(levels, [5, 95])
    threshold = max(peaks - _BELOW_PEAKS_DB, noise + _ABOVE_NOISE_DB)
    return np.asarray(np.clip((threshold - levels) / _DOUBTFUL_DB, -1, 1))


def _gains(logits: Floats, num_frames: int, lag: int) -> Floats:
    """How much each token but the end claims each frame, from 0 to 1."""
    from scipy.ndimage import gaussian_filter1d

    scaled = _SHARPNESS * logits.take(np.arange(num_frames) + lag, axis=2, mode="clip")
    weights = np.exp(scaled - scaled.max(axis=2, keepdims=True))
    mean = (weights / weights.sum(axis=2, keepdims=True)).mean(axis=0, dtype=float)
    gains = mean[:-1] / np.maximum(np.linalg.norm(mean, axis=0), 1e-30)
    return np.asarray(gaussian_filter1d(gains, _BLUR_FRAMES))


def _best_path(
    gains: Floats, pause_gains: Floats, expected: Floats, pause_costs: Floats
) -> tuple[float, Floats]:
    """Its score, and each token's first frame and the one after its last.

    A token is `expected` to take so many frames. A pause may follow it, at its `pause_costs`.
    """
    edges, lengths = np.arange(len(pause_gains) + 1), np.arange(_LONGEST, 0, -1)
    best = paused = np.append(0, pause_gains.cumsum())  # by the frames used up
    choices = []
    for own, usual, pause_cost in zip(gains, expected, pause_costs, strict=True):
        gained = np.append(0, own.cumsum())
        starts = np.append(np.full(_LONGEST, -np.inf), (best - gained)[:-1])
        spans = sliding_window_view(starts, _LONGEST)
        spans = spans - _DURATION_WEIGHT * np.log(lengths / usual) ** 2
        ending = spans.max(axis=1) + gained
        lead = np.maximum.accumulate(ending - paused)
        pause_starts = np.maximum.accumulate(np.where(ending - paused == lead, edges, 0))
        best = np.maximum(ending, lead + paused - pause_cost)
        choices.append(
            (np.where(best > ending, pause_starts, edges), lengths[spans.argmax(axis=1)])
        )
    path = [(edges[-1], edges[-1])]
    for ends, durations in reversed(choices):
        end = ends[path[-1][0]]
        path.append((end - durations[end], end))
    return best[-1], np.array(path[:0:-1], float)
