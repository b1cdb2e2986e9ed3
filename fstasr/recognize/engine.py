"""The one way from an utterance to its result: chunk, score, search, rescore and choose.

Every command and every call of a `Recognizer` goes through it, so they all give the same words.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, pairwise
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np

from fstasr.acoustic.device import CPU
from fstasr.acoustic.load import no_frames
from fstasr.acoustic.scorer import Scorer
from fstasr.adapt.steps import Step, usual_steps
from fstasr.adapt.transform import Transform
from fstasr.align.viterbi import spans
from fstasr.audio.pauses import (
    LATEST_CUT,
    LONGEST_SCORES,
    cut_at,
    cut_at_pauses,
    ends_between_words,
)
from fstasr.audio.read import joined
from fstasr.core.errors import FstasrError, collected_warnings
from fstasr.core.types import Floats, Ints, Samples, Scores, Seconds
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.data.kaldi_features import StoredFeatures
from fstasr.data.matrices import StoredMatrix
from fstasr.features.band import AUTO
from fstasr.graph.binding import check_units
from fstasr.lattice.confusion import confusion_network, consensus
from fstasr.lattice.dag import make_dag, make_links
from fstasr.lattice.data import LatticeData
from fstasr.lattice.lattice import Lattice, lattice_data, public_lattice
from fstasr.lattice.paths import best_path
from fstasr.lattice.rescore import rescore
from fstasr.recognize.results import ChunkResult
from fstasr.recognize.speakers.models import Models
from fstasr.recognize.word_times import word_times
from fstasr.rescore.constrained import ConstrainedSearch
from fstasr.rescore.durations import DurationRescorer
from fstasr.rescore.extension import Extender
from fstasr.search.beam_search import BeamSearch
from fstasr.search.hotwords import Factors
from fstasr.search.label.search import LabelSearch
from fstasr.text.written import writer
from fstasr.transcript.hypothesis import Hypothesis, with_confidences


class Chunk(NamedTuple):
    """A stretch of a recording that is decoded alone."""

    start: Seconds
    end: Seconds
    blocks: Iterable[Scores]
    sound: Floats | None = None
    """Its samples or its finished features, unless only its scores were given."""


@dataclass(frozen=True, kw_only=True)
class EngineOptions:
    """As for `Recognizer`."""

    rescore: bool = True
    consensus: bool | None = None
    duration_weight: float = 0.0
    adapt: bool | tuple[Step, ...] | None = None
    written: bool = False
    device: str = CPU
    bandwidth: float | str = AUTO


class Engine:
    """Threads may share one."""

    def __init__(
        self, search: BeamSearch, options: EngineOptions, models: Models | None = None
    ) -> None:
        self.search, self.options, self.graph = search, options, search.graph
        graph, weight = self.graph, options.duration_weight
        self.models = models or Models(
            Scorer(
                graph.model,
                graph.num_columns,
                is_ctc=graph.is_ctc,
                is_exact=graph.knows_width,
                check=partial(check_units, graph),  # the model may have been replaced since
                language=graph.language,
                device=options.device,
                bandwidth=options.bandwidth,
            )
        )
        self.scorer = self.models.scorer
        self._full_lm = graph.full_lm if options.rescore and not graph.is_on_the_fly else None
        wanted = options.consensus
        self._consensus = graph.settings.consensus if wanted is None else wanted
        self._durations = DurationRescorer(graph, self.scorer.model, weight) if weight else None
        self.written_in = graph.text_language if options.written else None
        """The language whose written forms the final results take, if any."""
        if self.written_in:
            writer(self.written_in)
        if options.adapt:
            self.models.gaussian()

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.search, self.options)

    def biased(self, hotwords: Factors) -> "Engine":
        return Engine(self.search.biased(hotwords), self.options, self.models) if hotwords else self

    @property
    def sample_rate(self) -> int:
        """The model's, which this loads."""
        scorer = self.scorer
        return (scorer.label_model if self.graph.is_by_label else scorer.model).sample_rate

    def steps(self, *, has_audio: bool = True) -> tuple[Step, ...]:
        """Those of adaptation, if any."""
        if isinstance(adapt := self.options.adapt, tuple):
            return adapt
        is_wanted = self.models.is_adaptive() if adapt is None else adapt
        return usual_steps(self.models.gaussian(), has_audio=has_audio) if is_wanted else ()

    def decode(
        self,
        utterance: Utterance,
        transform: Transform | None,
        within: Sequence[ChunkResult] | None = None,
        *,
        keep_lattice: bool = False,
        extender: Extender | None = None,
    ) -> list[ChunkResult]:
        """Search the whole graph, or `within` earlier lattices, to which an `extender` adds."""
        given = (each.lattice for each in within or () if each.lattice)
        lattices = map(extender.extended, given) if extender else given
        kept = {"keep_lattice": keep_lattice, "keep_states": keep_lattice}
        return [
            self.decode_chunk(chunk, next(lattices, None), **kept)
            for chunk in self.chunks(utterance, transform, within)
        ]

    def chunks(
        self,
        utterance: Utterance,
        transform: Transform | None,
        like: Sequence[ChunkResult] | None = None,
    ) -> Iterator[Chunk]:
        """Cut at pauses, or `like` an earlier pass. Nothing is scored until the blocks are read."""
        if not isinstance(utterance, Recording):
            yield from self._stored_chunks(utterance, transform, like)
            return
        rate, done = self.sample_rate, 0
        blocks = utterance.stream(rate)
        if like is not None:
            ends = [round(each.end * rate) if each.end < math.inf else math.inf for each in like]
            parts: Iterable[Samples] = cut_at(blocks, ends)
        elif self.graph.is_by_label:
            parts = cut_at_pauses(blocks, rate, LATEST_CUT)  # all that a label model takes
        else:  # a grammar or a foreign graph may need the recording whole
            parts = cut_at_pauses(blocks, rate) if self.graph.graph_lm else [joined(blocks)]
        for samples in parts:
            yield self.chunk(samples, done, transform)
            done += len(samples)

    def chunk(self, samples: Samples, first: int, transform: Transform | None) -> Chunk:
        """Of samples that begin at sample number `first`."""
        rate = self.sample_rate
        adapted = self.models.for_sound(transform, samples) if transform and samples.any() else None
        blocks = () if self.graph.is_by_label else self.scorer.score(samples, adapted)
        return Chunk(first / rate, (first + len(samples)) / rate, blocks, samples)

    def decode_chunk(
        self,
        chunk: Chunk,
        within: Lattice | None = None,
        *,
        keep_lattice: bool = False,
        keep_states: bool = False,
    ) -> ChunkResult:
        """Search the whole graph, or only the word strings of an earlier lattice."""
        start, end, blocks, _ = chunk
        if self._durations:
            blocks = list(blocks)  # they are read again
        states: Ints | None
        if self.graph.is_by_label:
            if within or chunk.sound is None:
                raise no_frames(self.graph.model or "the model")
            timer = partial(word_times, rate=self.sample_rate, language=self.graph.text_language)
            if (by_label := self._label_search.lattice(chunk.sound, timer)) is None:
                return ChunkResult(start, end, Hypothesis((), 0.0), self._silence)
            lattice = rescore(by_label, self._full_lm, None) if self._full_lm else by_label
            states = None
        elif within and blocks:
            found, states = self._constrained.search(within, blocks)
            lattice = lattice_data(found)
        else:
            wants_lattice = keep_lattice or self._consensus or self._full_lm or self._durations
            with self.search.run(blocks, keep_links=bool(wants_lattice)) as search:
                if not search.frames_given:
                    nothing = Hypothesis((), 0.0), self._silence, np.zeros(0, int)
                    return ChunkResult(start, end, *nothing)
                states = search.best_columns() if keep_states else None
                if not wants_lattice:
                    return ChunkResult(start, end, search.best(), None, states)
                lattice = search.lattice()
            lattice = rescore(lattice, self._full_lm, None) if self._full_lm else lattice
        if self._durations:
            lattice = lattice_data(self._durations.rescore(public_lattice(lattice), list(blocks)))
        kept = public_lattice(lattice) if keep_lattice else None
        return ChunkResult(start, end, self._choose(lattice), kept, states)

    def choose(self, lattice: Lattice) -> Hypothesis:
        return self._choose(lattice_data(lattice))

    def _choose(self, lattice: LatticeData) -> Hypothesis:
        rated = consensus(confusion_network(lattice)) if self._consensus else None
        # A label model has scored whole sentences, which a consensus would splice.
        if rated and (self.options.consensus or not self.graph.is_by_label):
            return rated
        best = lattice.hypothesis(best_path(lattice.dag, lattice.costs))
        return with_confidences(best, rated) if rated else best

    def aligned(self, chunk: Chunk, result: ChunkResult) -> ChunkResult:
        """Other words, such as another system's, with this model's states and times."""
        words, shift = result.hypothesis.words, self.graph.frame_shift
        frames = self._constrained.align([word.text for word in words], chunk.blocks)
        timed = (
            replace(word, start=start * shift, end=end * shift)
            for word, (start, end) in zip(words, spans(frames.word).tolist(), strict=False)
        )
        hypothesis = replace(result.hypothesis, words=tuple(timed))
        return result._replace(hypothesis=hypothesis, states=frames.column)

    def _stored_chunks(
        self, stored: StoredMatrix, transform: Transform | None, like: Sequence[ChunkResult] | None
    ) -> Iterator[Chunk]:
        """A Kaldi model's features are left whole, and are the chunk's sound."""
        if self.graph.is_by_label:
            raise no_frames(self.graph.model or "the model")
        matrix, shift = stored.read(), self.graph.frame_shift
        speaker = stored.speaker if isinstance(stored, StoredFeatures) else None
        features, frames = self.scorer.features(matrix, speaker), length_hint(matrix)
        is_long = frames * shift > LONGEST_SCORES and self.graph.graph_lm and features is None
        if len(like) > 1 if like else is_long:
            if like and (features is not None or round(like[-1].start / shift) >= frames):
                raise FstasrError("the earlier pass cut this utterance into pieces; give its audio")
            part = self.scorer.stored_parts(matrix)
            ends = (
                [*(round(each.end / shift) for each in like[:-1]), frames]
                if like
                else ends_between_words(frames, shift, lambda *span: self._probe(part(*span)))
            )
            for first, end in pairwise(chain([0], ends)):
                yield Chunk(first * shift, end * shift, part(first, end))
        elif transform and features is not None:
            blocks = self.models.for_sound(transform, features).score_blocks(features)
            yield Chunk(0.0, frames * shift, blocks, features)
        else:
            yield Chunk(0.0, frames * shift, self.scorer.stored(matrix, speaker), features)

    def _probe(self, blocks: Iterable[Scores]) -> list[tuple[Seconds, Seconds]]:
        """The times of the best path's words. Its warnings are not about any result."""
        with collected_warnings(), self.search.run(blocks) as search:
            return [(word.start, word.end) for word in search.best().words]

    @cached_property
    def _label_search(self) -> LabelSearch:
        search = self.search
        return LabelSearch(self.scorer.label_model, self.graph, search.settings, search.hotwords)

    @cached_property
    def _constrained(self) -> ConstrainedSearch:
        return ConstrainedSearch(self.graph, self.search.settings)

    @cached_property
    def _silence(self) -> Lattice:
        nothing = make_dag(np.zeros(2), make_links(0, 1), 0, 1)
        return public_lattice(LatticeData(words=self.graph.words, dag=nothing, has_lm_costs=True))
