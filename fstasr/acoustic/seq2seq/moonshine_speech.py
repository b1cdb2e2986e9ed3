"""Whether audio holds any speech. Moonshine has no token to say so, and writes "You" for silence.

So its words count if the audio makes them far likelier than silence does. That would lose a real
"Thank you", which a vowel in the signal therefore vouches for. No test depends on the level.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fstasr.acoustic.model import LabelDecoding
from fstasr.core.formats import PitchTracker
from fstasr.core.types import Floats, Samples
from fstasr.features.pitch import track_pitch
from fstasr.features.spectrum import Framing, mel_corners, triangular_filters

RATE = 16000
SILENCE = np.zeros(RATE // 4, np.float32)

_SHORTEST = RATE // 10
_FRAMING = Framing(np.hanning(512), 160, 512, preemphasis=0.9, remove_dc=True)
_BINS = np.fft.rfftfreq(_FRAMING.fft_size, 1 / RATE)
_FILTERS = triangular_filters(mel_corners(20, 100, 4000), _BINS, unit_area=False)
_VOWEL_FRAMES = 5
_STEADY_DB = 2.5
_EVIDENCE_NATS, _EVIDENCE_TOKENS = 7.0, 6
_BACKGROUND_PERCENTILE = 10
_RISE_DB = 8.0
_RANGE_DB = 35.0
"""A band further than this below a frame's strongest may only hold what leaks from that."""
_FEWEST_BANDS = 8


def decoding_if_speech(
    samples: Samples, decode: Callable[[Samples], LabelDecoding], end: int
) -> LabelDecoding | None:
    if len(samples) < _SHORTEST:
        return None
    energies = np.vstack([block @ _FILTERS for block in _FRAMING.power_blocks(samples)])[:-1]
    levels = 10 * np.log10(energies + 1e-20)
    if _is_steady(levels):
        return None
    heard = decode(samples)
    return (
        heard if _has_evidence(heard, decode(SILENCE), end) or _has_vowel(samples, levels) else None
    )


def _is_steady(levels: Floats) -> bool:
    """Like a buzz, which the model takes for a groan. `levels` are decibels, [frames, bands]."""
    smooth = sliding_window_view(levels.mean(axis=1), _VOWEL_FRAMES).mean(axis=1)
    return bool(np.ptp(smooth) < _STEADY_DB)


def _has_evidence(heard: LabelDecoding, silent: LabelDecoding, end: int) -> bool:
    """By the log-likelihood ratio of the first few greedy tokens."""
    scores, prior, ratio = heard.first(), silent.first(), 0.0
    for _ in range(_EVIDENCE_TOKENS):
        token = scores.argmax(axis=1)
        ratio += float(scores[0, token[0]] - prior[0, token[0]])
        if ratio > _EVIDENCE_NATS or token[0] == end:
            break
        scores, prior = (each.step(np.array([0]), token) for each in (heard, silent))
    return ratio > _EVIDENCE_NATS


def _has_vowel(samples: Samples, levels: Floats) -> bool:
    """Clicks and gusts are not voiced, and beeps rise above the background in too few bands."""
    held = sliding_window_view(levels, _VOWEL_FRAMES, axis=0).min(axis=2)
    background = np.percentile(levels, _BACKGROUND_PERCENTILE, axis=0)
    least = np.maximum(background + _RISE_DB, held.max(axis=1, keepdims=True) - _RANGE_DB)
    stands_out = (held > least).sum(axis=1) >= _FEWEST_BANDS
    if not stands_out.any():
        return False
    centres = (np.arange(len(levels)) * _FRAMING.shift + len(_FRAMING.window) / 2) / RATE
    is_voiced = track_pitch(samples, RATE, centres, PitchTracker.yin)[:, 1] > 0.5
    return bool((stands_out & sliding_window_view(is_voiced, _VOWEL_FRAMES).all(axis=1)).any())
