"""The audio that a stream holds since its last endpoint, and how each kind of model scores it.

Lengths and positions are in samples, from the first that is held.
"""

from collections.abc import Iterator

import numpy as np

from fstasr.acoustic.ctc.windows import SlidingWindow
from fstasr.acoustic.model import ScoreStream, StreamingModel
from fstasr.acoustic.scorer import Scorer
from fstasr.acoustic.units import CtcUnits
from fstasr.core.types import Samples, Scores, Seconds

_STEP: Seconds = 0.4
_SCORED_STEP: Seconds = 0.2
"""Shorter, as a step over scores that are already there costs little."""


class HeldAudio:
    """For Gaussian models, whose features are normalised by all of the utterance so far."""

    look_ahead: Seconds = 0.2
    """The last frames' scores would still change with the audio that follows."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self.samples: Samples = np.zeros(0, np.float32)
        self.step = round(_STEP * scorer.model.sample_rate)
        """The search moves on by this much, however the audio is cut into chunks."""

    @property
    def searchable(self) -> int:
        return len(self.samples)

    def accept(self, samples: Samples) -> None:
        self.samples = np.concatenate([self.samples, samples])

    def finish(self) -> None:
        """No more audio will come."""

    def running_scores(self, first_frame: int, end: int) -> Iterator[Scores]:
        samples, model = self.samples[:end], self._scorer.model
        wanted = int((end / model.sample_rate - self.look_ahead) / model.frame_shift) - first_frame
        if samples.min() < samples.max():
            for block in self._scorer.model_for(samples).score_blocks(samples, first_frame):
                yield block[:wanted]
                wanted = max(0, wanted - len(block))

    def final_scores(self, length: int) -> list[Scores] | None:
        """None if the utterance must be scored again as a whole."""
        return None

    def cut_near(self, position: int) -> int:
        return position

    def drop(self, length: int) -> None:
        self.samples = self.samples[length:]


class HeldScores(HeldAudio):
    """For networks, whose scores run on across endpoints, so that none is computed again."""

    look_ahead = 0.0

    def __init__(self, scorer: Scorer, stream: ScoreStream, *, is_final: bool) -> None:
        super().__init__(scorer)
        model = scorer.model
        self._stream, self._is_final = stream, is_final
        self._hop = round(model.frame_shift * model.sample_rate)
        self._scores: Scores = np.zeros((0, model.units.num_columns), np.float32)
        self.step = max(1, round(_SCORED_STEP / model.frame_shift)) * self._hop

    @property
    def searchable(self) -> int:
        return min(len(self._scores) * self._hop, len(self.samples))

    def accept(self, samples: Samples) -> None:
        super().accept(samples)
        self._keep(self._stream.accept(samples))

    def finish(self) -> None:
        self._keep(self._stream.finish())

    def running_scores(self, first_frame: int, end: int) -> Iterator[Scores]:
        yield self._scores[first_frame : end // self._hop]

    def final_scores(self, length: int) -> list[Scores] | None:
        if not self._is_final:
            return None
        # The last tokens may come after the last sample.
        return [self._scores[: length // self._hop if length < len(self.samples) else None]]

    def cut_near(self, position: int) -> int:
        return position - position % self._hop if position < len(self.samples) else position

    def drop(self, length: int) -> None:
        super().drop(length)
        self._scores = self._scores[length // self._hop :]

    def _keep(self, blocks: Iterator[Scores]) -> None:
        if new := list(blocks):
            self._scores = np.concatenate([self._scores, *new])


def hold_for(scorer: Scorer) -> HeldAudio:
    model = scorer.model
    if isinstance(model, StreamingModel):
        return HeldScores(scorer, model.stream(), is_final=True)
    if isinstance(units := model.units, CtcUnits):
        return HeldScores(scorer, SlidingWindow(model, units), is_final=False)
    return HeldAudio(scorer)
