"""Recognising utterances from start to end: segment, adapt, decode and keep what is asked for."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fstasr.core.errors import FstasrError
from fstasr.core.executor import Executor, Threads, one_blas_thread
from fstasr.core.files import file_name
from fstasr.core.formats import LatticeFormat
from fstasr.data.inputs import Utterance
from fstasr.lattice.io.files import write_lattice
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
from fstasr.segment.segments import only_audio, recognize_segmented
from fstasr.transcript.hypothesis import Transcript


@dataclass(frozen=True)
class LatticeFolder:
    path: Path
    format: LatticeFormat = LatticeFormat.slf

    def write(self, name: str, lattice: Lattice) -> None:
        path = self.path / file_name(name, self.format.suffix)
        write_lattice(name, lattice_data(lattice), path, self.format)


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
    if batch.journal:
        journal = Journal(
            batch.journal, (engine_key(engine, utterances), batch.lattices, batch.key)
        )

    def transcribe(some: list[Any]) -> Iterator[Transcript | FstasrError]:
        return _transcripts(engine, some, executor, batch, journal)

    if batch.segment:
        return recognize_segmented(only_audio(utterances), executor, transcribe)
    return transcribe(utterances)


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
