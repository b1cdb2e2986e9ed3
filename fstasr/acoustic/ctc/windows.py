"""Networks that need their whole input at once, run on windows whose margins are dropped.

Long audio needs that as attention is quadratic in time, and a stream as its end is yet to come.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fstasr.acoustic.model import FrameModel
from fstasr.acoustic.units import CtcUnits
from fstasr.core.types import Samples, Scores, Seconds

_WINDOW: Seconds = 30.0
_MARGIN: Seconds = 3.0
# A stream's windows. Their overlap, and a network's fixed cost for a call, are paid every stride.
_BEHIND: Seconds = 0.3
_STRIDE: Seconds = 0.8
_AHEAD: Seconds = 0.2
_UNHEARD = -30.0


def score_in_windows(
    score: Callable[[Samples], Scores], samples: Samples, first_frame: int, *, hop: int, rate: int
) -> Iterator[Scores]:
    """Consecutive blocks from `first_frame` on, for a network with a frame every `hop` samples."""
    # Windows start on frame boundaries, so that times do not drift.
    window, margin = round(_WINDOW * rate / hop), round(_MARGIN * rate / hop)
    done = first_frame
    while True:
        first = max(0, done - margin)
        scores = score(samples[first * hop : (first + window) * hop])
        if (first + window) * hop >= len(samples):
            yield scores[done - first :]
            return
        yield scores[done - first : window - margin]
        done = first + window - margin


class SlidingWindow:
    """A `ScoreStream` of rough scores, good for partial results and endpoints."""

    def __init__(self, model: FrameModel, units: CtcUnits) -> None:
        self._model, self._hop = model, round(model.frame_shift * model.sample_rate)
        self._behind, self._stride, self._ahead = (
            max(1, round(seconds / model.frame_shift)) for seconds in (_BEHIND, _STRIDE, _AHEAD)
        )
        self._silence = np.full((self._stride, units.num_columns), _UNHEARD, np.float32)
        self._silence[:, units.blank] = 0
        self._held: Samples = np.zeros(0, np.float32)
        self._done = 0
        """How many frames of `_held` have been given."""

    def accept(self, samples: Samples) -> Iterator[Scores]:
        self._held = np.concatenate([self._held, samples])
        while (end := (self._done + self._stride + self._ahead) * self._hop) <= len(self._held):
            block = self._score(self._held[:end])
            kept = min(self._behind, self._done + len(block))
            self._held = self._held[(self._done + len(block) - kept) * self._hop :]
            self._done = kept
            yield block

    def finish(self) -> Iterator[Scores]:
        """None, as the last utterance needs no endpoint."""
        return iter(())

    def _score(self, window: Samples) -> Scores:
        if window.min() == window.max():  # a network would normalise it, and hear words
            return self._silence
        blocks = self._model.score_blocks(window, self._done)
        # Silence makes up for a network that loses more than the look-ahead at its edge.
        return np.concatenate([*blocks, self._silence])[: self._stride]
