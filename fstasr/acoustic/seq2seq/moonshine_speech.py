"""Whether audio holds any speech. Moonshine has no token to say so, and writes "You" for silence.

The test errs towards speech, and does not depend on the level: a twentieth of a second that is
voiced and stands out from the background in several bands is enough. Hum and hiss do not stand
out, clicks and gusts are not voiced, and beeps fill too few bands.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fstasr.core.formats import PitchTracker
from fstasr.core.types import Samples
from fstasr.features.pitch import track_pitch
from fstasr.features.spectrum import Framing, mel_corners, triangular_filters

RATE = 16000

_FRAMING = Framing(np.hanning(512), 160, 512, preemphasis=0.9, remove_dc=True)
_BINS = np.fft.rfftfreq(_FRAMING.fft_size, 1 / RATE)
_FILTERS = triangular_filters(mel_corners(20, 100, 4000), _BINS, unit_area=False)
_VOWEL_FRAMES = 5
_BACKGROUND_PERCENTILE = 10
_RISE_DB = 8.0
_RANGE_DB = 35.0
"""A band further than this below a frame's strongest may only hold what leaks from that."""
_FEWEST_BANDS = 5


def holds_speech(samples: Samples) -> bool:
    if len(samples) < RATE / 10:
        return False
    energies = np.vstack([block @ _FILTERS for block in _FRAMING.power_blocks(samples)])[:-1]
    levels = 10 * np.log10(energies + 1e-20)
    held = sliding_window_view(levels, _VOWEL_FRAMES, axis=0).min(axis=2)
    background = np.percentile(levels, _BACKGROUND_PERCENTILE, axis=0)
    least = np.maximum(background + _RISE_DB, held.max(axis=1, keepdims=True) - _RANGE_DB)
    stands_out = (held > least).sum(axis=1) >= _FEWEST_BANDS
    if not stands_out.any():
        return False
    centres = (np.arange(len(levels)) * _FRAMING.shift + len(_FRAMING.window) / 2) / RATE
    is_voiced = track_pitch(samples, RATE, centres, PitchTracker.yin)[:, 1] > 0.5
    return bool((stands_out & sliding_window_view(is_voiced, _VOWEL_FRAMES).all(axis=1)).any())
