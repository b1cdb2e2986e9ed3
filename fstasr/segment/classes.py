"""Silence, speech or noise, for each frame of one channel."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.segment.hmm import relabel
from fstasr.segment.measure import SILENT_DB, smoothed

SILENCE, SPEECH, NOISE = range(3)

_BACKGROUND_FRAMES = 1501
_QUIET_DB, _LOUD_DB = 4.0, 8.0
"""Above the background."""
_DEEPEST_DB = 45.0
"""The background is taken to be no further than this below the peaks around it."""
_TONE_PURITY, _TONE_FRAMES = 0.998, 3
_STEADINESS, _STEADY_FRAMES = 0.99, 25
_TONE_EDGE_FRAMES = 5
_VOWEL_FRAMES = 5
_SYLLABLE_FRAMES = 40
"""Speech is never further than this from a voiced sound."""


class Side(NamedTuple):
    features: Floats
    """[frames, features], in units of the least deviation that a Gaussian may have."""
    labels: Ints


def classify(side: Records) -> Side:
    """`side` is a channel's measures. Silence is its steady background, however loud."""
    height = np.maximum(_height(side["level"]), _height(side["low_level"]))
    is_loud = height > _LOUD_DB
    is_tone = _in_runs((side["purity"] > _TONE_PURITY) & is_loud, _TONE_FRAMES)
    is_tone |= _in_runs((side["steadiness"] > _STEADINESS) & is_loud, _STEADY_FRAMES)
    is_tone = _widened(is_tone, _TONE_EDGE_FRAMES)
    is_voiced = (side["voicing"] > 0.5) & (height > _QUIET_DB) & ~is_tone
    may_be_speech = _widened(_in_runs(is_voiced, _VOWEL_FRAMES) & is_loud, _SYLLABLE_FRAMES)
    seeds = np.select(
        [is_loud & may_be_speech & ~is_tone, is_loud, smoothed(height, 11) < _QUIET_DB],
        [SPEECH, NOISE, SILENCE],
        -1,
    )
    columns = [height / 1.5, smoothed(height, 11) / 1.5, smoothed(is_voiced, 21) * 5]
    features = np.column_stack([*columns, side["cepstra"] - side["cepstra"].mean(axis=0)])
    features = features.astype(np.float32)

    def correct(labels: Ints) -> Ints:
        # Free re-estimation would let the two loud states share out the sounds of speech.
        sound = np.where(may_be_speech, SPEECH, NOISE)
        return np.where((labels == SPEECH) | (labels == NOISE) & ~is_tone, sound, labels)

    return Side(features, relabel(features, seeds, correct))


def _height(level: Floats) -> Floats:
    """Decibels above the quietest tenth of a second nearby, which follows a step in the noise."""
    local = smoothed(level, 11)
    # Gaps of digital silence say nothing of the noise between them.
    is_gap = _widened(level <= SILENT_DB, 8)
    lowest = ndimage.minimum_filter1d(np.where(is_gap, 0, local), _BACKGROUND_FRAMES)
    lowest = ndimage.maximum_filter1d(lowest, _BACKGROUND_FRAMES)
    peaks = ndimage.maximum_filter1d(local, _BACKGROUND_FRAMES)
    return np.asarray(np.maximum(level - np.maximum(lowest, peaks - _DEEPEST_DB), 0))


def _widened(mask: Bools, frames: int) -> Bools:
    return np.asarray(ndimage.maximum_filter1d(mask, 2 * frames + 1))


def _in_runs(mask: Bools, frames: int) -> Bools:
    """Only the runs that have at least this length, which is odd."""
    return _widened(ndimage.minimum_filter1d(mask, frames, mode="constant"), frames // 2)
