"""Recognising utterances from start to end: segment, adapt, decode and keep what is asked for."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fstasr.acoustic.kaldi.retrace import Retracer
from fstasr.core.errors import FstasrError, warn
from fstasr.core.executor import Executor, Threads, one_blas_thread
from fstasr.core.files import file_name, is_pipe, is_spooled
from fstasr.core.formats import LatticeFormat
from fstasr.data.inputs import Utterance
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.io.files import KALDI_FORMATS, share_words, write_lattice
from fstasr.lattice.io.kaldi_strings import PLACEHOLDERS, retraced
from fstasr.lattice.lattice import Lattice, lattice_data
from fstasr.recognize.engine import Engine
from fstasr.recognize.journal import Journal, engine_key
from fstasr.recognize.results import (
    ChunkResult,
    Chunks,
    whole_hypothesis,
    whole_lattice,
    with_lattices,
)
from fstasr.recognize.speakers.adaptation import Plan, find_transforms
from fstasr.recognize.speakers.estimate import map_with, transform_of
from fstasr.rescore.extension import Extender
from fstasr.transcript.hypothesis import Transcript
from fstasr.transcript.written import written


@dataclass(frozen=True)
class LatticeFolder:
    path: Path
    format: LatticeFormat = LatticeFormat.slf
    retracer: Retracer | None = field(default=None, compare=False)
    """If the graph's `transition_ids` are only its input labels."""
    num_shared_words: int = 0
    """How many of each lattice's first words are in the folder's words.txt."""

    def prepared(self, graph: GraphData) -> "LatticeFolder":
        if self.format not in KALDI_FORMATS:
            return self
        if graph.transition_ids is None:
            warn(f"{self.path}: {PLACEHOLDERS}")
        is_shared = share_words(self.path, graph.words)
        return replace(self, num_shared_words=len(graph.words) * is_shared)

    def write(self, name: str, lattice: Lattice) -> None:
        path = self.path / file_name(name, self.format.suffix)
        data = lattice_data(lattice)
        data = retraced(data, self.retracer) if self.retracer else data
        write_lattice(name, data, path, self.format, self.num_shared_words)


@dataclass(frozen=True, kw_only=True)
class Batch:
    """What is done beyond the engine's own work."""

    segment: bool = False
    plan: Plan = field(default_factory=Plan)
    within: Chunks | None = None
    extender: Extender | None = None
    """It adds a pass."""
    lattices: LatticeFolder | None = None
    save_transforms: Path | None = None
    journal: Path | None = None
    key: object = None
    """For the journal: whatever else decides the transcripts."""


@one_blas_thread
def decode_alone(engine: Engine, utterance: Utterance, keep_lattice: bool) -> list[ChunkResult]:
    """As in a batch of one. A model that adapts by default says nothing of too little speech."""
    plan = Plan(notes_unadapted=bool(engine.options.adapt))
    transforms = find_transforms(engine, [utterance], Threads(), plan)
    return engine.decode(utterance, transform_of(utterance, transforms), keep_lattice=keep_lattice)


def run_batch(
    engine: Engine, utterances: list[Utterance], executor: Executor, batch: Batch
) -> Iterator[Transcript | FstasrError]:
    """A transcript for each utterance, in order. One that fails does not stop the rest."""
    journal = None
    piped = [each.path for each in utterances if is_spooled(each.path) and is_pipe(each.path)]
    if piped and not isinstance(executor, Threads):
        raise FstasrError(f"{piped[0]}: is a pipe, which a cluster cannot read; give a file")
    if batch.lattices:
        batch = replace(batch, lattices=batch.lattices.prepared(engine.graph))
    if batch.journal and not piped:  # nothing tells what a pipe held last time
        journal = Journal(
            batch.journal, (engine_key(engine, utterances), batch.lattices, batch.key)
        )

    def transcribe(some: list[Any]) -> Iterator[Transcript | FstasrError]:
        return _transcripts(engine, some, executor, batch, journal)

    if batch.segment:  # which takes scipy, and so 20 MB and much of the start-up time
        from fstasr.segment.segments import only_audio, recognize_segmented

        results = recognize_segmented(only_audio(utterances), executor, transcribe)
    else:
        results = transcribe(utterances)
    return _written(results, engine.written_in) if engine.written_in else results


def _written(
    results: Iterator[Transcript | FstasrError], language: str
) -> Iterator[Transcript | FstasrError]:
    """This comes last, as a number may lie across two segments."""
    for each in results:
        if isinstance(each, Transcript):
            each = replace(each, hypothesis=written(each.hypothesis, language))
        yield each


def _transcripts(
    engine: Engine,
    utterances: list[Utterance],
    executor: Executor,
    batch: Batch,
    journal: Journal | None,
) -> Iterator[Transcript | FstasrError]:
    transforms = find_transforms(engine, utterances, executor, batch.plan)
    if batch.save_transforms:
        transforms.save(batch.save_transforms)
    within, extender, folder = batch.within, batch.extender, batch.lattices

    def transcribe(utterance: Utterance) -> Transcript:
        given = utterance, transform_of(utterance, transforms)
        earlier = None if within is None else with_lattices(within, utterance.id)
        chunks = engine.decode(*given, earlier, keep_lattice=bool(folder or extender))
        if extender:
            chunks = engine.decode(*given, chunks, keep_lattice=bool(folder), extender=extender)
        if folder:
            folder.write(utterance.id, whole_lattice(chunks))
        return Transcript(utterance.id, whole_hypothesis(chunks), chunks[-1].end)

    keys = {u.id: journal.key(u, transform_of(u, transforms)) for u in utterances if journal}
    finished = journal.finished(list(keys.values())) if journal else {}
    left = [utterance for utterance in utterances if utterance.id not in finished]
    results = map_with(engine, transcribe, left, executor)
    for utterance in utterances:
        result = finished.get(utterance.id) or next(results)
        if journal and isinstance(result, Transcript) and utterance.id not in finished:
            journal.add(keys[utterance.id], result)
        yield result
