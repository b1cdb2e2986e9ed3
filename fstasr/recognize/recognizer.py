"""Audio in, words out."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.kaldi.folder import KaldiModel
from fstasr.acoustic.model import FrameModel
from fstasr.acoustic.replay import Replay
from fstasr.adapt.speaker import MOST_SPEECH, TOO_LITTLE, adapt_speaker
from fstasr.adapt.steps import Step, Steps, parse_steps, usual_steps
from fstasr.adapt.transform import SpeakerModel, Transform
from fstasr.align.viterbi import spans
from fstasr.audio.pauses import cut_at_pauses
from fstasr.audio.read import joined, prepare_samples, stream_audio
from fstasr.core.errors import FstasrError, collected_warnings, warn
from fstasr.core.executor import one_blas_thread, open_executor
from fstasr.core.types import Floats, Ints, Samples, Scores, Seconds, StrPath
from fstasr.data.inputs import find_utterances
from fstasr.data.kaldi_features import Speaker
from fstasr.graph.graph import Graph
from fstasr.graph.opening import open_graph
from fstasr.lattice.dag import make_dag, make_links
from fstasr.lattice.lattice import Lattice
from fstasr.recognize.live import AudioStream
from fstasr.recognize.results import Heard, whole_hypothesis, whole_lattice
from fstasr.recognize.speakers.models import Models
from fstasr.rescore.constrained import Within
from fstasr.rescore.durations import DurationRescorer
from fstasr.search.decoder import Decoder
from fstasr.search.frame.search import check_scores
from fstasr.transcript.hypothesis import Hypothesis, Transcript


class Piece(NamedTuple):
    """A stretch of a recording that is decoded alone."""

    start: Seconds
    end: Seconds
    blocks: Iterable[Scores]
    sound: Floats | None = None
    """Its samples or its finished features, unless only its scores were given."""


class Recognizer:
    """An acoustic model and a graph. Threads may share a recognizer.

    `model` defaults to the graph's, or else to the built-in "en-us". Without a `graph`, one is
    compiled for the model from the built-in language model, and cached. `settings` are those of
    `Decoder`. With `rescore`, a language model that was pruned for a static graph rescores the
    lattice in full. With `consensus`, by default the graph's choice, the words come from a
    confusion network, with confidences. With a `duration_weight` above 0, a trained model's phone
    durations rescore the best word strings. With `adapt`, true or a list of steps, a first pass
    fits a Gaussian model to each speaker; that is the default for a speaker-adaptively trained one.
    """

    def __init__(
        self,
        model: StrPath | None = None,
        graph: Graph | StrPath | None = None,
        *,
        rescore: bool = True,
        consensus: bool | None = None,
        duration_weight: float = 0.0,
        adapt: bool | Steps | None = None,
        **settings: Any,
    ) -> None:
        opened = open_graph(model, graph)
        if isinstance(hotwords := settings.get("hotwords"), str | os.PathLike):
            settings["hotwords"] = Path(hotwords).absolute()
        options = {"rescore": rescore, "consensus": consensus, **settings}
        options |= {"duration_weight": duration_weight, "adapt": adapt}
        self._again = partial(Recognizer, graph=opened.file or opened, **options)
        self.decoder = Decoder(opened, **settings)
        self.graph = graph = self.decoder.graph
        self._whole_lm = graph.full_lm if rescore and not graph.is_on_the_fly else None
        self._consensus = graph.settings.consensus if consensus is None else consensus
        self._models = Models(graph)
        self._adapt = adapt if adapt is None or isinstance(adapt, bool) else parse_steps(adapt)
        if adapt:
            self._models.gaussian()
        self._durations = (
            DurationRescorer(graph, self._acoustics(), duration_weight) if duration_weight else None
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process opens the graph's file by itself."""
        return self._again, ()

    @one_blas_thread
    def transcribe(
        self,
        audio: StrPath | ArrayLike,
        *,
        sample_rate: int | None = None,
        channel: int | None = None,
    ) -> Hypothesis:
        """Recognise a file, or samples at `sample_rate`, which defaults to the model's.

        Channels count from 1; without `channel` they are mixed down.
        """
        pieces = self._own_pieces(partial(self._sample_blocks, audio, sample_rate, channel))
        return whole_hypothesis([self._hear(piece) for piece in pieces])

    def transcribe_all(
        self,
        *inputs: StrPath,
        jobs: int = 1,
        cluster: str | None = None,
        allow_commands: bool = False,
        segment: bool = False,
    ) -> Iterator[tuple[str, Hypothesis | FstasrError]]:
        """Each utterance's id, in order, with its words or what went wrong with it.

        `inputs` are as for `fstasr decode`, and `cluster` is a Dask scheduler's address. With
        `segment`, only the speech is decoded, and the two sides of a call apart.
        """
        from fstasr.recognize.batch import recognize_all
        from fstasr.recognize.speakers.adaptation import find_transforms
        from fstasr.segment.segments import only_audio, recognize_segmented

        model = None if segment else self.graph.model
        utterances = find_utterances(inputs, allow_commands=allow_commands, model=model).utterances
        with open_executor(jobs, cluster) as executor:

            def recognize(some: list[Any]) -> Iterator[Transcript | FstasrError]:
                transforms = find_transforms(self, some, executor)
                return recognize_all(self, some, executor, transforms=transforms)

            results = (
                recognize_segmented(only_audio(utterances), executor, recognize)
                if segment
                else recognize(utterances)
            )
            for each, result in zip(utterances, results, strict=True):
                yield each.id, result if isinstance(result, FstasrError) else result.hypothesis

    def stream(self, *, sample_rate: int | None = None, pause: Seconds = 0.6) -> AudioStream:
        """Recognise audio as it arrives. A pause of this length ends an utterance."""
        return AudioStream(self, sample_rate, pause)

    @one_blas_thread
    def lattice(
        self,
        audio: StrPath | ArrayLike,
        *,
        sample_rate: int | None = None,
        channel: int | None = None,
    ) -> Lattice:
        """The lattice that `transcribe` takes its words from."""
        pieces = self._own_pieces(partial(self._sample_blocks, audio, sample_rate, channel))
        return whole_lattice([self._hear(piece, keep_lattice=True) for piece in pieces])

    @one_blas_thread
    def scores(
        self,
        audio: StrPath | ArrayLike,
        *,
        sample_rate: int | None = None,
        channel: int | None = None,
    ) -> Scores:
        """The model's log-likelihoods, frames by units, as a `Decoder` takes them."""
        blocks = self._score(self._samples(audio, sample_rate, channel))
        return np.concatenate([np.empty((0, self._acoustics().units.num_columns), "f4"), *blocks])

    def _acoustics(self) -> FrameModel:
        return self._models.own()

    def _steps(self, *, has_audio: bool = True) -> tuple[Step, ...]:
        """Those of adaptation, if any."""
        if isinstance(self._adapt, tuple):
            return self._adapt
        is_wanted = self._models.is_adaptive() if self._adapt is None else self._adapt
        return usual_steps(self._models.gaussian(), has_audio=has_audio) if is_wanted else ()

    def _samples(self, audio: Any, rate: int | None, channel: int | None) -> Samples:
        return joined(self._sample_blocks(audio, rate, channel))

    def _sample_blocks(
        self, audio: Any, rate: int | None, channel: int | None
    ) -> Iterable[Samples]:
        wanted = self._acoustics().sample_rate
        if isinstance(audio, str | os.PathLike):
            return stream_audio(audio, sample_rate=wanted, channel=channel)
        rate = wanted if rate is None else rate
        return [prepare_samples(audio, rate, sample_rate=wanted, channel=channel)]

    def _own_pieces(self, blocks: Callable[[], Iterable[Samples]]) -> Iterator[Piece]:
        """Those of a lone recording, scored by a model that is adapted to it if that is wanted."""
        if not (steps := self._steps()):
            return self._pieces(blocks())
        model = self._models.gaussian()
        with collected_warnings():  # the last pass will give them
            first = takewhile(lambda piece: piece.start < MOST_SPEECH, self._pieces(blocks()))
            heard = [(piece.sound, self._hear(piece, keep_states=True)) for piece in first]
        speech = [x.speech(sound, model.frame_shift) for sound, x in heard if sound is not None]
        transform = adapt_speaker(model, speech, steps, Transform())
        if self._adapt and not transform.steps:
            warn(f"the recording {TOO_LITTLE}")
        return self._pieces(blocks(), self._models.under(transform))

    def _pieces(
        self, blocks: Iterable[Samples], model: SpeakerModel | None = None
    ) -> Iterator[Piece]:
        """A long recording in pieces, unless a grammar or a foreign graph may need it whole."""
        rate, done = self._acoustics().sample_rate, 0
        for samples in cut_at_pauses(blocks, rate) if self.graph.graph_lm else [joined(blocks)]:
            start, done = done, done + len(samples)
            yield Piece(start / rate, done / rate, self._score(samples, model), samples)

    def _score(self, samples: Samples, model: SpeakerModel | None = None) -> Iterable[Scores]:
        # A network normalises its input, and would hear words in a constant.
        is_silent = not len(samples) or samples.min() == samples.max()
        score = partial((model or self._acoustics()).score_blocks, samples)
        return () if is_silent else Replay(score(), score, kept_bytes=0)

    def _stored_scores(self, scores: ArrayLike, speaker: Speaker | None = None) -> Iterable[Scores]:
        """Scores from a file, which for a CTC graph may be logits or probabilities.

        For a Kaldi model, a matrix of another width holds features.
        """
        if (
            isinstance(scores, np.ndarray)
            and scores.ndim == 2
            and len(scores)
            and scores.shape[1] != self.graph.num_columns
            and is_kaldi_model(self.graph.model)
            and isinstance(model := self._acoustics(), KaldiModel)
        ):
            return model.score_features(scores, speaker)
        matrix = check_scores(scores, self.graph)
        return [normalize_ctc(matrix) if self.graph.is_ctc else matrix]

    def _recognize(self, blocks: Iterable[Scores]) -> Hypothesis:
        return self._hear(Piece(0.0, 0.0, blocks)).hypothesis

    def _lattice(self, blocks: Iterable[Scores]) -> Lattice:
        return whole_lattice([self._hear(Piece(0.0, 0.0, blocks), keep_lattice=True)])

    def _hear(
        self,
        piece: Piece,
        *,
        within: Lattice | None = None,
        keep_lattice: bool = False,
        keep_states: bool = False,
    ) -> Heard:
        """Search the whole graph, or only the word strings of an earlier lattice."""
        start, end, blocks, _ = piece
        if self._durations:
            blocks = list(blocks)  # they are read again
        states: Ints | None
        if within and blocks:
            lattice, states = self._within.search(within, blocks)
        else:
            wants_lattice = keep_lattice or self._consensus or self._whole_lm or self._durations
            with self.decoder._search(blocks, keep_links=bool(wants_lattice)) as search:
                if not search.frames_given:
                    return Heard(start, end, Hypothesis((), 0.0), self._silence, np.zeros(0, int))
                states = search.best_columns() if keep_states else None
                if not wants_lattice:
                    return Heard(start, end, search.best(), None, states)
                lattice = search.lattice()
            lattice = lattice.rescore(self._whole_lm) if self._whole_lm else lattice
        if self._durations:
            lattice = self._durations.rescore(lattice, list(blocks))
        return Heard(start, end, self._choose(lattice), lattice if keep_lattice else None, states)

    def _aligned(self, piece: Piece, heard: Heard) -> Heard:
        """Other words, such as another system's, with this model's states and times."""
        words, shift = heard.hypothesis.words, self.graph.frame_shift
        frames = self._within.align([word.text for word in words], piece.blocks)
        timed = (
            replace(word, start=start * shift, end=end * shift)
            for word, (start, end) in zip(words, spans(frames.word).tolist(), strict=False)
        )
        hypothesis = replace(heard.hypothesis, words=tuple(timed))
        return heard._replace(hypothesis=hypothesis, states=frames.column)

    @cached_property
    def _within(self) -> Within:
        return Within(self.graph, self.decoder.settings)

    @cached_property
    def _silence(self) -> Lattice:
        nothing = make_dag(np.zeros(2), make_links(0, 1), 0, 1)
        return Lattice(words=self.graph.words, _dag=nothing, _has_lm_costs=True)

    def _choose(self, lattice: Lattice) -> Hypothesis:
        return lattice.confusion_network().best() if self._consensus else lattice.best()
