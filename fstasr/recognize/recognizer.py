"""Audio in, words out."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fstasr.acoustic.device import CPU
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.load import check_runnable
from fstasr.adapt.steps import Steps, parse_steps
from fstasr.core.errors import FstasrError
from fstasr.core.executor import one_blas_thread, open_executor
from fstasr.core.types import Scores, Seconds, StrPath, untensored
from fstasr.data.data_folder import Recording
from fstasr.data.given import GivenMatrix, GivenSamples
from fstasr.data.inputs import Utterance, find_utterances
from fstasr.graph.graph import Graph, as_graph, graph_data
from fstasr.graph.opening import open_graph
from fstasr.lattice.lattice import Lattice
from fstasr.recognize.batch import Batch, LatticeFolder, decode_alone, run_batch
from fstasr.recognize.engine import Engine, EngineOptions
from fstasr.recognize.live import PAUSE, AudioStream
from fstasr.recognize.results import whole_hypothesis, whole_lattice
from fstasr.rescore.durations import NO_GAIN
from fstasr.search.decoder import Decoder, beam_search_of
from fstasr.search.hotwords import Hotwords, read_hotwords
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.written import written

_log = logging.getLogger(__name__)


class Recognizer:
    """An acoustic model and a graph. Threads may share a recognizer.

    `model` defaults to the graph's, or else to the built-in "en-us". Without a `graph`, one is
    compiled for the model from the built-in language model, and cached. With `rescore`, a language
    model that was pruned for a static graph rescores the lattice in full. With `consensus`, by
    default the graph's choice, the words come from a confusion network, with confidences. With a
    `duration_weight` above 0, a trained model's phone durations rescore the best word strings. With
    `adapt`, true or a list of steps, a first pass fits a Gaussian model to each speaker; that is
    the default for a speaker-adaptively trained one. With `written`, results have "$21.50" and
    "March 3rd"; lattices keep the spoken words. The other options are those of `Decoder`, and
    as there, the hotwords of one call are added to the recognizer's own. A Hugging Face or ONNX
    model runs on `device`, such as "cuda:0". `language` also chooses an MMS model's adapter.
    A Gaussian model is fitted to narrow-band speech: `bandwidth` is "auto" to detect that, "full"
    never to fit, or the highest frequency in Hz, such as 4000.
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
        beam: float | None = None,
        max_active: int | None = None,
        min_active: int | None = None,
        acoustic_scale: float | None = None,
        word_penalty: float | None = None,
        lattice_beam: float | None = None,
        hotwords: Hotwords = (),
        hotword_factor: float | None = None,
        language: str | None = None,
        written: bool = False,
        device: str = "cpu",
        bandwidth: float | str = "auto",
    ) -> None:
        if model is not None and device != CPU:  # a refusal should not wait for the graph
            check_runnable(model, device)
        data = open_graph(model, graph, language)
        is_same = isinstance(graph, Graph) and graph_data(graph) is data
        self.decoder = Decoder(
            graph if isinstance(graph, Graph) and is_same else as_graph(data),
            beam=beam,
            max_active=max_active,
            min_active=min_active,
            acoustic_scale=acoustic_scale,
            word_penalty=word_penalty,
            lattice_beam=lattice_beam,
            hotwords=hotwords,
            hotword_factor=hotword_factor,
            language=language,
        )
        """The search alone, with the same settings and hotwords."""
        self.graph = self.decoder.graph
        """With any hotwords that it lacked."""
        steps = adapt if adapt is None or isinstance(adapt, bool) else parse_steps(adapt)
        options = EngineOptions(
            rescore=rescore,
            consensus=consensus,
            duration_weight=duration_weight,
            adapt=steps,
            written=written,
            device=device,
            bandwidth=bandwidth,
        )
        self._engine, self._factor = Engine(beam_search_of(self.decoder), options), hotword_factor
        if duration_weight:
            _log.warning(NO_GAIN)

    def __getstate__(self) -> tuple[Decoder, Engine, float | None]:
        return self.decoder, self._engine, self._factor

    def __setstate__(self, state: tuple[Decoder, Engine, float | None]) -> None:
        self.decoder, self._engine, self._factor = state
        self.graph = self.decoder.graph

    def transcribe(
        self,
        audio: StrPath | ArrayLike,
        *,
        sample_rate: int | None = None,
        channel: int | None = None,
        hotwords: Hotwords | None = None,
    ) -> Hypothesis:
        """Recognise a file, or samples at `sample_rate`, which defaults to the model's.

        Channels count from 1; without `channel` they are mixed down.
        """
        given = _recording(audio, sample_rate, channel)
        return self._transcribe(given, hotwords)

    def lattice(
        self,
        audio: StrPath | ArrayLike,
        *,
        sample_rate: int | None = None,
        channel: int | None = None,
        hotwords: Hotwords | None = None,
    ) -> Lattice:
        """The lattice that `transcribe` takes its words from."""
        given = _recording(audio, sample_rate, channel)
        return whole_lattice(decode_alone(self._biased(hotwords), given, True))

    def transcribe_scores(
        self, scores: ArrayLike, *, hotwords: Hotwords | None = None
    ) -> Hypothesis:
        """Recognise a matrix [frames, units], as `fstasr decode` does one in a file.

        For a CTC model it may hold logits or probabilities, and for a Kaldi model features.
        """
        given = GivenMatrix(matrix=untensored(scores))
        return self._transcribe(given, hotwords)

    def lattice_from_scores(
        self, scores: ArrayLike, *, hotwords: Hotwords | None = None
    ) -> Lattice:
        """The lattice that `transcribe_scores` takes its words from."""
        given = GivenMatrix(matrix=untensored(scores))
        return whole_lattice(decode_alone(self._biased(hotwords), given, True))

    def transcribe_all(
        self,
        *inputs: StrPath,
        jobs: int = 1,
        cluster: str | None = None,
        allow_commands: bool = False,
        segment: bool = False,
        channel: int | None = None,
        lattices: StrPath | None = None,
        journal: StrPath | None = None,
    ) -> Iterator[tuple[str, Hypothesis | FstasrError]]:
        """Each utterance's id, in order, with its words or what went wrong with it.

        `inputs` are as for `fstasr decode`, and `cluster` is a Dask scheduler's address. With
        `segment`, only the speech is decoded, and the two sides of a call apart. `lattices` is a
        folder for SLF files. The file `journal` keeps each result for a later run that resumes.
        """
        features = not segment and is_kaldi_model(self.graph.model)
        utterances = find_utterances(
            inputs, channel=channel, allow_commands=allow_commands, features=features
        ).utterances
        batch = Batch(
            segment=segment,
            lattices=None if lattices is None else LatticeFolder(Path(lattices).absolute()),
            journal=None if journal is None else Path(journal),
        )
        with open_executor(jobs, cluster) as executor:
            results = run_batch(self._engine, utterances, executor, batch)
            for each, result in zip(utterances, results, strict=True):
                yield each.id, result if isinstance(result, FstasrError) else result.hypothesis

    def stream(
        self,
        *,
        sample_rate: int | None = None,
        pause: Seconds = PAUSE,
        hotwords: Hotwords | None = None,
        lattice: bool = False,
    ) -> AudioStream:
        """Recognise audio as it arrives, and perhaps keep its `lattice`.

        A pause of this length ends an utterance.
        """
        return AudioStream(self._biased(hotwords), sample_rate, pause, keep_lattice=lattice)

    @one_blas_thread
    def scores(
        self,
        audio: StrPath | ArrayLike,
        *,
        sample_rate: int | None = None,
        channel: int | None = None,
    ) -> Scores:
        """The unadapted model's log-likelihoods, frames by units, as a `Decoder` takes them."""
        scorer = self._engine.scorer
        samples = _recording(audio, sample_rate, channel).read(scorer.model.sample_rate)
        nothing = np.empty((0, scorer.model.units.num_columns), np.float32)
        return np.concatenate([nothing, *scorer.score(samples)])

    def _transcribe(self, given: Utterance, hotwords: Hotwords | None) -> Hypothesis:
        spoken = whole_hypothesis(decode_alone(self._biased(hotwords), given, False))
        return written(spoken, self._engine.written_in)

    def _biased(self, hotwords: Hotwords | None) -> Engine:
        return self._engine.biased(read_hotwords(hotwords, self._factor))


def engine_of(recognizer: Recognizer) -> Engine:
    if not isinstance(recognizer, Recognizer):
        raise FstasrError("a pass takes a Recognizer, recordings, and the Results of another pass")
    return recognizer._engine  # noqa: SLF001


def _recording(audio: StrPath | ArrayLike, rate: int | None, channel: int | None) -> Recording:
    if isinstance(audio, str | os.PathLike):
        return Recording(Path(audio).stem, Path(audio), channel)
    return GivenSamples(samples=audio, rate=rate, channel=channel)
