"""Which frames to keep out of an i-vector, so that a long pause does not pass for the speaker.

Vosk takes them from its decoder's best path. Judging by energy does nearly as well, and leaves the
scores independent of the search, so that the network can run far ahead of it in large blocks.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fstasr.core.types import Bools, Floats
from fstasr.features.cepstra import MelCepstra

_MARGIN = np.log(10)
"""Speech is 10 dB above the quietest of the recent frames."""
_SMOOTHED_FRAMES, _RECENT_FRAMES, _HANGOVER_FRAMES = 3, 300, 10
_HISTORY_FRAMES = _SMOOTHED_FRAMES + _RECENT_FRAMES + _HANGOVER_FRAMES - 3


class SpeechGate:
    """Call it on the raw frames in order. It looks only back, and so adds no delay."""

    def __init__(self, cepstra: MelCepstra) -> None:
        self._cepstra = cepstra
        self._history: Floats | None = None

    def __call__(self, raw: Floats) -> Bools:
        levels = self._cepstra.log_levels(raw.astype(np.float64))
        if self._history is None:
            self._history = np.full(_HISTORY_FRAMES, levels[0])
        levels = np.concatenate([self._history, levels])
        self._history = levels[-_HISTORY_FRAMES:].copy()
        smooth = np.convolve(levels, np.ones(_SMOOTHED_FRAMES) / _SMOOTHED_FRAMES, "valid")
        recent = sliding_window_view(smooth, _RECENT_FRAMES)
        is_loud = recent[:, -1] > recent.min(axis=1) + _MARGIN
        return np.convolve(is_loud, np.ones(_HANGOVER_FRAMES), "valid") > 0
