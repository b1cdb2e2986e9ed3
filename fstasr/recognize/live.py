"""Recognising audio as it arrives.

A running search gives partial results and finds the endpoints. At each endpoint the utterance is
decoded again as a whole, by a model that is adapted to the speech so far if that is wanted.
"""

from itertools import pairwise

from numpy.typing import ArrayLike

from fstasr.adapt.speaker import MOST_SPEECH, TOO_LITTLE, Speech
from fstasr.adapt.transform import Transform
from fstasr.audio.read import Resampler, prepare_samples
from fstasr.core.errors import FstasrError, collected_warnings, warn
from fstasr.core.executor import one_blas_thread
from fstasr.core.types import Samples, Seconds
from fstasr.lattice.lattice import Lattice
from fstasr.recognize.engine import Engine
from fstasr.recognize.held import hold_for
from fstasr.recognize.results import ChunkResult, whole_hypothesis, whole_lattice
from fstasr.search.stream import Stream
from fstasr.transcript.hypothesis import Hypothesis, Partial, join_hypotheses
from fstasr.transcript.written import written

PAUSE: Seconds = 0.6
_MOST_AT_ONCE: Seconds = 10.0
"""A long chunk is taken in parts, or all of its scores would be held."""
_LONGEST: Seconds = 30.0
_LONGEST_SILENCE: Seconds = 5.0
_KEPT_SILENCE: Seconds = 1.0
_GROWTH = 1.5
"""The model is adapted again when there is this many times as much speech."""


class AudioStream:
    """From `Recognizer.stream`. Times count from the first sample."""

    def __init__(
        self, engine: Engine, sample_rate: int | None, pause: Seconds, *, keep_lattice: bool = False
    ) -> None:
        if not pause > 0:
            raise FstasrError(f"the pause is {pause}; give seconds above 0")
        self._engine, self._model, self._pause = engine, engine.scorer.model, pause
        self._keeps_lattice, self._adapter = keep_lattice, _Adapter(engine)
        self._rate = self._model.sample_rate if sample_rate is None else sample_rate
        self._resampler: Resampler | None = Resampler(self._rate, self._model.sample_rate)
        self._utterances: list[ChunkResult] = []
        self._held = hold_for(engine.scorer)
        self._start = self._searched = self._frames = 0
        """In samples, where `_held` starts and how much of it was searched; and that in frames."""
        self._search = Stream(engine.search)

    def accept(self, samples: ArrayLike) -> list[Hypothesis]:
        """Take the next samples. Returns the utterances that ended in them."""
        if self._resampler is None:
            raise FstasrError("the stream is finished; start another with `recognizer.stream()`")
        return self._take(
            self._resampler(prepare_samples(samples, self._rate, sample_rate=self._rate))
        )

    def partial(self) -> Partial:
        """All the words so far. Those of the utterances that have ended are stable."""
        ended = [(each.start, each.hypothesis) for each in self._utterances]
        joined = join_hypotheses(
            [*ended, (self._start / self._model.sample_rate, self._search.partial())]
        )
        return Partial(joined.words, joined.cost, False, sum(len(each.words) for _, each in ended))

    def finish(self) -> Hypothesis:
        """All the words of the recording."""
        if self._resampler is not None:
            self._take(self._resampler.flush())
            self._held.finish()
            self._end_utterance(len(self._held.samples))
            self._resampler = None
            self._adapter.note()
        return whole_hypothesis(self._utterances)

    @one_blas_thread
    def lattice(self) -> Lattice:
        """Of all the audio so far. The stream may go on."""
        if not self._keeps_lattice:
            raise FstasrError("the stream keeps no lattice; start it with `lattice=True`")
        length = len(self._held.samples)
        is_done = self._utterances and not length
        return whole_lattice([*self._utterances, *([] if is_done else [self._decode(length)])])

    def _take(self, samples: Samples) -> list[Hypothesis]:
        before, size = len(self._utterances), round(_MOST_AT_ONCE * self._model.sample_rate)
        for first in range(0, len(samples), size):
            self._held.accept(samples[first : first + size])
            self._catch_up()
        return [whole_hypothesis([each]) for each in self._utterances[before:]]

    def _catch_up(self) -> None:
        rate, held = self._model.sample_rate, self._held
        while self._searched + held.step <= held.searchable:
            self._searched += held.step
            self._search_on()
            if self._search.is_at_endpoint(self._pause):
                self._end_utterance(
                    self._searched - round((held.look_ahead + self._pause / 3) * rate)
                )
            elif self._searched >= _LONGEST * rate:
                self._end_utterance(self._longest_gap())
            elif self._searched >= _LONGEST_SILENCE * rate and not self._search.partial().words:
                self._drop(held.cut_near(self._searched - round(_KEPT_SILENCE * rate)))

    @one_blas_thread
    def _search_on(self) -> None:
        for block in self._held.running_scores(self._frames, self._searched):
            self._search.accept(block)
            self._frames += len(block)

    def _longest_gap(self) -> int:
        """Where to cut speech that has no endpoint: between two words of its second half."""
        words = self._search.partial().words
        gaps = [
            (b.start - a.end, (a.end + b.start) / 2)
            for a, b in pairwise(words)
            if a.end > _LONGEST / 2
        ]
        return round(max(gaps)[1] * self._model.sample_rate) if gaps else self._searched

    @one_blas_thread
    def _end_utterance(self, length: int) -> None:
        length = self._held.cut_near(length)
        self._adapter.take(self._held.samples[:length])
        if (result := self._decode(length)).hypothesis.words:
            final = written(result.hypothesis, self._engine.written_in)
            self._utterances.append(result._replace(hypothesis=final, states=None))
        self._drop(length)

    def _decode(self, length: int) -> ChunkResult:
        samples = self._held.samples[:length]
        chunk = self._engine.chunk(samples, self._start, self._adapter.transform)
        # As in a file, a constant signal has no scores.
        if chunk.blocks and (blocks := self._held.final_scores(length)):
            chunk = chunk._replace(blocks=blocks)
        return self._engine.decode_chunk(chunk, keep_lattice=self._keeps_lattice)

    def _drop(self, length: int) -> None:
        self._search.finish()
        self._search = Stream(self._engine.search)
        self._held.drop(length)
        self._start += length
        self._searched = self._frames = 0


class _Adapter:
    """The transform for a stream's one speaker, from a first pass over each utterance."""

    def __init__(self, engine: Engine) -> None:
        self.transform: Transform | None = None
        self._engine, self._steps = engine, engine.steps()
        self._speech: list[Speech] = []
        self._seconds = self._adapted_on = 0.0

    def take(self, samples: Samples) -> None:
        if not self._steps or self._seconds >= MOST_SPEECH:
            return
        engine = self._engine
        with collected_warnings():  # the last pass will give them
            first = engine.decode_chunk(engine.chunk(samples, 0, None), keep_states=True)
        self._speech.append(first.speech(samples, engine.graph.frame_shift))
        self._seconds += first.end
        if self._seconds >= _GROWTH * self._adapted_on:
            self.transform = engine.models.adapted(self._speech, self._steps, Transform())
            self._adapted_on = self._seconds if self.transform.steps else 0.0

    def note(self) -> None:
        if self._engine.options.adapt and not self._adapted_on:
            warn(f"the stream {TOO_LITTLE}")
