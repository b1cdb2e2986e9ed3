"""The passes that `fstasr decode` makes before its last one."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from fstasr.adapt.speaker import MOST_SPEECH, TOO_LITTLE
from fstasr.adapt.stored import Transforms
from fstasr.core.errors import FstasrError, collected_warnings, examples, place, warn
from fstasr.core.executor import Executor
from fstasr.core.formats import Distance
from fstasr.core.types import StrPath
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.recognize.batch import map_utterances, pieces_of, speaker_of, transform_of
from fstasr.recognize.recognizer import Recognizer
from fstasr.recognize.results import Heard, Results
from fstasr.recognize.speakers.estimate import with_models, with_moments, with_steps
from fstasr.recognize.speakers.grouping import grouped

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """docs/adaptation.md describes each."""

    stored: Transforms | None = None
    words: Results | None = None
    """To adapt on, instead of a first pass."""
    distance: str = Distance.mllr
    models: Sequence[StrPath] = ()
    margin: float = 0.0
    rounds: int = 1
    by_confidence: bool = True


def find_transforms(
    recognizer: Recognizer,
    utterances: list[Utterance],
    executor: Executor,
    plan: Plan | None = None,
) -> Transforms:
    plan = plan or Plan()
    start = (
        checked(recognizer, utterances, plan.stored) if plan.stored is not None else Transforms()
    )
    results = replace(
        Results() if plan.words is None else plan.words,
        transforms=with_moments(recognizer, utterances, executor, start),
    )
    has_audio = is_all_audio(utterances)
    is_asked = recognizer._adapt or (plan.stored is None and has_audio)
    steps = recognizer._steps(has_audio=has_audio) if is_asked else ()
    if steps:
        if plan.words is None:
            results = _first_pass(recognizer, utterances, executor, results.transforms)
        utterances = grouped(recognizer, utterances, executor, results, plan.distance)
        results = replace(
            results, transforms=with_moments(recognizer, utterances, executor, results.transforms)
        )
    if plan.models:
        chosen = with_models(recognizer, utterances, executor, results, plan.models, plan.margin)
        results = replace(results, transforms=chosen)
    for number in range(plan.rounds if steps else 0):
        if number:
            results = _first_pass(recognizer, utterances, executor, results.transforms)
        adapted = with_steps(
            recognizer, utterances, executor, results, steps, by_confidence=plan.by_confidence
        )
        results = replace(results, transforms=adapted)
    if steps:
        note_unadapted(utterances, results.transforms)
    return results.transforms


def is_all_audio(utterances: Sequence[Utterance]) -> bool:
    return all(isinstance(each, Recording) for each in utterances)


def checked(recognizer: Recognizer, utterances: list[Utterance], stored: Transforms) -> Transforms:
    where = f"{place(stored._file)}: " if stored._file else ""
    own = str(recognizer.graph.model)
    if stored and (other := stored._other_model(recognizer._models.gaussian(), own)):
        raise FstasrError(
            f"{where}the transforms are not those of {other}; "
            "give the model that they were made with, or adapt again"
        )
    if missing := sorted({speaker_of(each, stored) for each in utterances} - set(stored)):
        warn(f"{where}{len(missing):,} speakers have no transform: {examples(missing)}")
    return stored


def note_unadapted(utterances: Sequence[Utterance], transforms: Transforms) -> None:
    speakers = dict.fromkeys(speaker_of(each, transforms) for each in utterances)
    if short := [name for name in speakers if not transforms[name].steps]:
        who = "the speaker" if len(short) == 1 else f"each of {len(short):,} speakers"
        warn(f"{who} ({examples(short)}) {TOO_LITTLE}")


def _first_pass(
    recognizer: Recognizer, utterances: list[Utterance], executor: Executor, transforms: Transforms
) -> Results:
    def hear(utterance: Utterance) -> list[Heard]:
        with collected_warnings():  # the last pass will give them, and the errors too
            pieces = pieces_of(recognizer, utterance, transform_of(utterance, transforms))
            first = takewhile(lambda piece: piece.start < MOST_SPEECH, pieces)
            return [recognizer._hear(piece, keep_states=True) for piece in first]

    _log.info(f"a pass over {len(utterances):,} utterances, to adapt on")
    results = zip(utterances, map_utterances(hear, recognizer, utterances, executor), strict=True)
    return Results({u.id: x for u, x in results if not isinstance(x, FstasrError)}, transforms)
