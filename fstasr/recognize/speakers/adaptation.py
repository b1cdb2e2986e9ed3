"""The passes that `fstasr decode` makes before its last one."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from fstasr.adapt.speaker import MOST_SPEECH, TOO_LITTLE
from fstasr.adapt.stored import Transforms, check_model
from fstasr.core.errors import FstasrError, collected_warnings, examples, warn
from fstasr.core.executor import Executor
from fstasr.core.formats import Distance
from fstasr.core.types import StrPath
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.recognize.engine import Engine
from fstasr.recognize.results import ChunkResult, Chunks
from fstasr.recognize.speakers.estimate import (
    map_with,
    speaker_of,
    transform_of,
    with_cmvn_statistics,
    with_models,
    with_steps,
)
from fstasr.recognize.speakers.grouping import grouped

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Each is a flag of `fstasr decode`, but for the last."""

    stored: Transforms | None = None
    words: Chunks | None = None
    """To adapt on, instead of a first pass."""
    distance: str = Distance.mllr
    models: Sequence[StrPath] = ()
    margin: float = 0.0
    rounds: int = 1
    by_confidence: bool = True
    notes_unadapted: bool = True


def find_transforms(
    engine: Engine, utterances: list[Utterance], executor: Executor, plan: Plan
) -> Transforms:
    found = Transforms() if plan.stored is None else checked(engine, utterances, plan.stored)
    found = with_cmvn_statistics(engine, utterances, executor, found)
    has_audio, words = is_all_audio(utterances), plan.words or {}
    is_asked = engine.options.adapt or (plan.stored is None and has_audio)
    steps = engine.steps(has_audio=has_audio) if is_asked else ()
    if steps:
        if plan.words is None:
            words = _first_pass(engine, utterances, executor, found)
        utterances = grouped(engine, utterances, executor, words, plan.distance)
        found = with_cmvn_statistics(engine, utterances, executor, found)
    given = engine, utterances, executor
    if plan.models:
        found = with_models(*given, words, found, plan.models, plan.margin)
    for number in range(plan.rounds if steps else 0):
        words = _first_pass(*given, found) if number else words
        found = with_steps(*given, words, found, steps, by_confidence=plan.by_confidence)
    if steps and plan.notes_unadapted:
        note_unadapted(utterances, found)
    return found


def is_all_audio(utterances: Sequence[Utterance]) -> bool:
    return all(isinstance(each, Recording) for each in utterances)


def checked(engine: Engine, utterances: list[Utterance], stored: Transforms) -> Transforms:
    check_model(stored, engine.models.gaussian(), str(engine.graph.model))
    if missing := sorted({speaker_of(each, stored) for each in utterances} - set(stored)):
        warn(f"{len(missing):,} speakers have no transform: {examples(missing)}")
    return stored


def note_unadapted(utterances: Sequence[Utterance], transforms: Transforms) -> None:
    speakers = dict.fromkeys(speaker_of(each, transforms) for each in utterances)
    if short := [name for name in speakers if not transforms[name].steps]:
        who = "the speaker" if len(short) == 1 else f"each of {len(short):,} speakers"
        warn(f"{who} ({examples(short)}) {TOO_LITTLE}")


def _first_pass(
    engine: Engine, utterances: list[Utterance], executor: Executor, transforms: Transforms
) -> Chunks:
    def decode(utterance: Utterance) -> list[ChunkResult]:
        with collected_warnings():  # the last pass will give them, and the errors too
            chunks = engine.chunks(utterance, transform_of(utterance, transforms))
            first = takewhile(lambda chunk: chunk.start < MOST_SPEECH, chunks)
            return [engine.decode_chunk(chunk, keep_states=True) for chunk in first]

    _log.info(f"a pass over {len(utterances):,} utterances, to adapt on")
    results = zip(utterances, map_with(engine, decode, utterances, executor), strict=True)
    return {each.id: x for each, x in results if not isinstance(x, FstasrError)}
