"""Recognising audio as it arrives.

A running search gives partial results and finds the endpoints. It must normalise features by what
it has heard so far, so at each endpoint the utterance is decoded again as a whole.
"""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fstasr.audio.read import Resampler, prepare_samples
from fstasr.core.errors import FstasrError
from fstasr.core.executor import one_blas_thread
from fstasr.core.types import Samples, Seconds
from fstasr.lattice.join import join_hypotheses
from fstasr.transcript.hypothesis import Hypothesis, Partial

if TYPE_CHECKING:
    from fstasr.recognize.recognizer import Recognizer

_STEP: Seconds = 0.4
"""The search moves on in steps of this much audio, however that is cut into chunks."""
_LOOK_AHEAD: Seconds = 0.2
"""The last frames' scores would still change with the audio that follows."""
_LONGEST: Seconds = 30.0
_LONGEST_SILENCE: Seconds = 5.0
_KEPT_SILENCE: Seconds = 1.0


class AudioStream:
    """From `Recognizer.stream`. Times count from the first sample."""

    def __init__(self, recognizer: "Recognizer", sample_rate: int | None, pause: Seconds) -> None:
        if not pause > 0:
            raise FstasrError(f"the pause is {pause}; give seconds above 0")
        self._recognizer, self._model, self._pause = recognizer, recognizer._acoustics(), pause
        self._rate = self._model.sample_rate if sample_rate is None else sample_rate
        self._resampler: Resampler | None = Resampler(self._rate, self._model.sample_rate)
        self._utterances: list[Hypothesis] = []
        self._held: Samples = np.zeros(0, np.float32)
        self._start = self._heard = self._frames = 0
        """In samples, where `_held` starts and how much of it was searched; and that in frames."""
        self._search = recognizer.decoder.stream()

    def accept(self, samples: ArrayLike) -> list[Hypothesis]:
        """Take the next samples. Returns the utterances that ended in them."""
        if self._resampler is None:
            raise FstasrError("the stream is finished; start another with `recognizer.stream()`")
        return self._take(
            self._resampler(prepare_samples(samples, self._rate, sample_rate=self._rate))
        )

    def partial(self) -> Partial:
        """All the words so far. Those of the utterances that have ended are stable."""
        ended = [(0.0, utterance) for utterance in self._utterances]
        joined = join_hypotheses(
            [*ended, (self._start / self._model.sample_rate, self._search.partial())]
        )
        return Partial(
            joined.words, joined.cost, False, sum(len(u.words) for u in self._utterances)
        )

    def finish(self) -> Hypothesis:
        """All the words of the recording."""
        if self._resampler is not None:
            self._take(self._resampler.flush())
            self._end_utterance(len(self._held))
            self._resampler = None
        return join_hypotheses([(0.0, utterance) for utterance in self._utterances])

    def _take(self, samples: Samples) -> list[Hypothesis]:
        before, rate = len(self._utterances), self._model.sample_rate
        self._held = np.concatenate([self._held, samples])
        while self._heard + round(_STEP * rate) <= len(self._held):
            self._heard += round(_STEP * rate)
            self._search_on()
            if self._search.is_at_endpoint(self._pause):
                self._end_utterance(self._heard - round((_LOOK_AHEAD + self._pause / 3) * rate))
            elif self._heard >= _LONGEST * rate:
                self._end_utterance(self._longest_gap())
            elif self._heard >= _LONGEST_SILENCE * rate and not self._search.partial().words:
                self._drop(self._heard - round(_KEPT_SILENCE * rate))
        return self._utterances[before:]

    @one_blas_thread
    def _search_on(self) -> None:
        heard, model = self._held[: self._heard], self._model
        wanted = int((self._heard / model.sample_rate - _LOOK_AHEAD) / model.frame_shift)
        for block in model.score_blocks(heard, self._frames) if heard.min() < heard.max() else ():
            ready = block[: wanted - self._frames]
            self._search.accept(ready)
            self._frames += len(ready)

    def _longest_gap(self) -> int:
        """Where to cut speech that has no endpoint: between two words of its second half."""
        words = self._search.partial().words
        gaps = [
            (b.start - a.end, (a.end + b.start) / 2)
            for a, b in pairwise(words)
            if a.end > _LONGEST / 2
        ]
        return round(max(gaps)[1] * self._model.sample_rate) if gaps else self._heard

    @one_blas_thread
    def _end_utterance(self, length: int) -> None:
        recognizer = self._recognizer
        utterance = recognizer._recognize(recognizer._score(self._held[:length]))
        if utterance.words:
            self._utterances.append(
                join_hypotheses([(self._start / self._model.sample_rate, utterance)])
            )
        self._drop(length)

    def _drop(self, length: int) -> None:
        self._search.finish()
        self._search = self._recognizer.decoder.stream()
        self._held, self._start = self._held[length:], self._start + length
        self._heard = self._frames = 0
