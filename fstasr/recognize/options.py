"""All that `fstasr decode` can be asked, as one record that checks itself and does the work."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

from fstasr.acoustic.device import CPU
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.acoustic.kaldi.retrace import Retracer
from fstasr.acoustic.load import check_runnable, load_units
from fstasr.adapt.steps import parse_steps
from fstasr.adapt.stored import Transforms
from fstasr.core.errors import FstasrError, UsageError
from fstasr.core.executor import open_executor
from fstasr.core.files import check_writable, is_stream
from fstasr.core.formats import Distance, Format, LatticeFormat
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Inputs, find_utterances, kept_open
from fstasr.data.specifiers import input_specifier
from fstasr.features.band import parse_bandwidth
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.filling import add_words, fill
from fstasr.graph.graph_data import GraphData
from fstasr.graph.opening import open_graph
from fstasr.lattice.io.files import KALDI_FORMATS
from fstasr.recognize.batch import Batch, LatticeFolder, run_batch
from fstasr.recognize.earlier import lattice_results, transcript_results
from fstasr.recognize.engine import Engine, EngineOptions
from fstasr.recognize.extension import Extension
from fstasr.recognize.journal import SUFFIX, contents, weights
from fstasr.recognize.results import pass_data
from fstasr.recognize.speakers.adaptation import Plan
from fstasr.rescore.durations import NO_GAIN
from fstasr.scoring.score import transcript_file
from fstasr.search.beam_search import BeamSearch
from fstasr.search.hotwords import read_hotwords
from fstasr.text.written import writer
from fstasr.transcript.hypothesis import Transcript

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class DecodeOptions:
    """Each field is the flag of its name."""

    inputs: Sequence[Path]
    graph: Path | None
    model: str | None
    format: Format | None
    output: Path | None
    hotwords: Path | None
    hotword_factor: float | None
    language: str | None
    written: bool
    device: str
    bandwidth: str
    add_words: Path | None
    slot: Mapping[str, Path]
    lattices: Path | None
    lattice_format: LatticeFormat
    consensus: bool | None
    rescore: bool
    duration_weight: float
    segment: bool
    adapt: bool | None
    adapt_steps: str | None
    adapt_rounds: int
    adapt_on: Path | None
    by_confidence: bool
    group_by: Distance
    choose: Sequence[str] | None
    choose_margin: float
    transforms: Path | None
    save_transforms: Path | None
    within: Path | None
    extend_vocabulary: str | None
    channel: int | None
    sample_rate: int | None
    allow_commands: bool
    jobs: int
    cluster: str | None
    beam: float | None
    max_active: int | None
    min_active: int | None
    acoustic_scale: float | None
    word_penalty: float | None
    lattice_beam: float | None

    def __post_init__(self) -> None:
        if self.is_pipe and (len(self.inputs) > 1 or self.lattices):
            raise UsageError("`-` takes no other input, and no --lattices")
        if self._asks_to_adapt and self.adapt is False:
            raise UsageError("--no-adapt does not go with the other --adapt options")
        later = self.choose, self.transforms, self.save_transforms, self.within, self.adapt_on
        if self.is_pipe and any(
            (*later, self.extend_vocabulary, self.segment, self.adapt_rounds > 1)
        ):
            raise UsageError("`-` is decoded as it arrives, in one pass; give a file for more")
        parse_bandwidth(self.bandwidth)  # refusals should not wait for the graph
        if self.written and self.language:
            writer(self.language)

    @property
    def is_pipe(self) -> bool:
        return Path("-") in self.inputs

    @cached_property
    def found(self) -> Inputs:
        """The utterances. They are listed before any graph is compiled."""
        return self._find(features=False)

    @cached_property
    def _graph(self) -> GraphData:
        hears = self.is_pipe or any(isinstance(u, Recording) for u in self.found.utterances)
        if self.model and not self.graph and (hears or self.device != CPU):
            load_units(self.model, language=self.language)  # refusals, before any compiling
            check_runnable(self.model, self.device)
        graph = open_graph(self.model, self.graph, self.language).in_language(self.language)
        for name, filling in self.slot.items():
            graph = fill(graph, name, filling)
        return add_words(graph, self.add_words) if self.add_words else graph

    @cached_property
    def _retracer(self) -> Retracer | None:
        """For Kaldi archives from a Kaldi model, if the graph has no transition ids of its own."""
        graph, is_wanted = self._graph, self.lattices and self.lattice_format in KALDI_FORMATS
        if self.within or self.extend_vocabulary:  # their searches keep no units
            return None
        if (
            is_wanted
            and graph.transition_ids is None
            and graph.model
            and is_kaldi_model(graph.model)
        ):
            return Retracer(load_kaldi_system(Path(graph.model)))
        return None

    @cached_property
    def engine(self) -> Engine:
        graph = self._graph
        if self._retracer:
            graph = replace(graph, transition_ids=graph.network.arcs["ilabel"].astype("i4"))
        names = {field.name for field in fields(SearchSettings)} - {"consensus"}
        settings = graph.settings.override(**{name: getattr(self, name) for name in names})
        steps = parse_steps(self.adapt_steps) if self.adapt_steps else None
        options = EngineOptions(
            rescore=self.rescore,
            consensus=self.consensus,
            duration_weight=self.duration_weight,
            adapt=steps or self._asks_to_adapt or self.adapt,
            written=self.written,
            device=self.device,
            bandwidth=self.bandwidth,
        )
        hotwords = read_hotwords(self.hotwords, self.hotword_factor)
        engine = Engine(BeamSearch(graph, settings).biased(hotwords), options)
        if self.duration_weight:
            _log.warning(NO_GAIN)
        return engine

    @contextmanager
    def running(self) -> Iterator[Iterator[Transcript | FstasrError]]:
        """The transcripts. The journal, `OUTPUT.partial`, goes when the block ends well."""
        batch = self._batch()
        takes_features = not self.segment and is_kaldi_model(self.engine.graph.model)
        found = self._find(features=True) if takes_features else self.found
        with open_executor(self.jobs, self.cluster) as executor:
            yield run_batch(self.engine, found.utterances, executor, batch)
        if batch.journal:
            batch.journal.unlink(missing_ok=True)

    @property
    def _asks_to_adapt(self) -> bool:
        return bool(self.adapt or self.adapt_steps or self.adapt_on or self.adapt_rounds > 1)

    @cached_property
    def _paths(self) -> list[Path]:
        return [] if self.is_pipe else [kept_open(path) for path in self.inputs]

    def _find(self, *, features: bool) -> Inputs:
        return find_utterances(
            self._paths, channel=self.channel, allow_commands=self.allow_commands, features=features
        )

    def _batch(self) -> Batch:
        folder, model = None, self.engine.graph.model
        if self.lattices:
            folder = LatticeFolder(self.lattices.absolute(), self.lattice_format, self._retracer)
            check_writable(folder.path / folder.format.suffix)
        if self.save_transforms:
            check_writable(self.save_transforms)
        within = None
        if self.within:
            earlier = lattice_results(self.within, model=model if is_kaldi_model(model) else None)
            within = pass_data(earlier).chunks
        plan = Plan(
            stored=Transforms.load(self.transforms) if self.transforms else None,
            words=pass_data(transcript_results(self.adapt_on)).chunks if self.adapt_on else within,
            distance=self.group_by,
            models=self.choose or (),
            margin=self.choose_margin,
            rounds=self.adapt_rounds,
            by_confidence=self.by_confidence,
        )
        output = None if self.output is None or is_stream(self.output) else self.output.resolve()
        lm = self.extend_vocabulary
        return Batch(
            segment=self.segment,
            plan=plan,
            within=within,
            extender=None if lm is None else Extension(self.engine, lm),
            lattices=folder,
            save_transforms=self.save_transforms,
            journal=output and output.with_name(output.name + SUFFIX),
            key=output and self._key(),
        )

    def _key(self) -> object:
        """What decides a transcript beyond the engine, by content."""
        said = self.adapt_on and transcript_file(self.adapt_on)
        within = self.within and input_specifier(self.within).path
        return (
            contents(self.transforms, within, self.extend_vocabulary, said),
            list(weights(self.choose or ())),
            (self.adapt_rounds, self.by_confidence, self.group_by, self.choose_margin),
        )
