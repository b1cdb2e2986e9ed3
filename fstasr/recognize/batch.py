"""Recognising many utterances, where one that fails does not stop the rest."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

from fstasr.acoustic.kaldi.folder import KaldiModel
from fstasr.adapt.stored import Transforms
from fstasr.adapt.transform import SpeakerModel, Transform
from fstasr.audio.pauses import cut_at
from fstasr.core.errors import FstasrError, collected_warnings, place, warn
from fstasr.core.executor import Executor, Threads
from fstasr.core.files import file_name
from fstasr.core.formats import LatticeFormat
from fstasr.core.types import Scores, Seconds
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.data.kaldi_features import StoredFeatures
from fstasr.data.matrices import StoredMatrix
from fstasr.lattice.io.files import write_lattice
from fstasr.lattice.lattice import Lattice
from fstasr.recognize.journal import Journal
from fstasr.recognize.recognizer import Piece, Recognizer
from fstasr.recognize.results import Heard, Results, whole_hypothesis, whole_lattice
from fstasr.rescore.extension import Extender
from fstasr.transcript.hypothesis import Transcript

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class LatticeFolder:
    path: Path
    format: LatticeFormat

    def write(self, name: str, lattice: Lattice) -> None:
        write_lattice(name, lattice, self.path / file_name(name, self.format.suffix), self.format)


def recognize_all(
    recognizer: Recognizer,
    utterances: list[Utterance],
    executor: Executor,
    *,
    lattices: LatticeFolder | None = None,
    journal: Journal | None = None,
    transforms: Transforms | None = None,
    within: Results | None = None,
    extender: Extender | None = None,
) -> Iterator[Transcript | FstasrError]:
    """A transcript for each utterance, in order. An `extender` adds a pass."""
    is_written = lattices is not None

    def transcribe(utterance: Utterance) -> Transcript:
        search = partial(hear, recognizer, utterance, transforms)
        heard = search(within, keep_lattice=is_written or extender is not None)
        if extender:
            first = Results({utterance.id: heard})
            heard = search(first, keep_lattice=is_written, extender=extender)
        if lattices is not None:
            lattices.write(utterance.id, whole_lattice(heard))
        return Transcript(utterance.id, whole_hypothesis(heard), heard[-1].end)

    known = transforms or Transforms()
    keys = {u.id: journal.key(u, transform_of(u, known)) for u in utterances} if journal else {}
    finished = journal.finished(list(keys.values())) if journal else {}
    left = [utterance for utterance in utterances if utterance.id not in finished]
    results = map_utterances(transcribe, recognizer, left, executor)
    for utterance in utterances:
        result = finished.get(utterance.id) or next(results)
        if journal and isinstance(result, Transcript) and utterance.id not in finished:
            journal.add(keys[utterance.id], result)
        yield result


def map_scores(
    function: Callable[[str, Iterable[Scores], Seconds], _Result],
    recognizer: Recognizer,
    utterances: list[Utterance],
    executor: Executor,
) -> Iterator[_Result | FstasrError]:
    """Apply a function to each utterance's id, blocks of scores and duration."""
    return map_utterances(
        lambda u: function(u.id, *scores_of(recognizer, u)), recognizer, utterances, executor
    )


def map_utterances(
    function: Callable[[Utterance], _Result],
    recognizer: Recognizer,
    utterances: list[Utterance],
    executor: Executor,
) -> Iterator[_Result | FstasrError]:
    def named(utterance: Utterance) -> tuple[_Result, list[str]]:
        with collected_warnings() as messages:
            return function(utterance), messages

    has_audio = any(isinstance(utterance, Recording) for utterance in utterances)
    if has_audio:
        recognizer._acoustics()  # a model that cannot be loaded is one error, not one an utterance
    # Gaussian scoring is small matrix products, on which BLAS's own threads only spin.
    is_neural = has_audio and recognizer.graph.is_ctc
    is_local = isinstance(executor, Threads)
    sent = utterances if is_local else [replace(u, path=u.path.absolute()) for u in utterances]
    with nullcontext() if is_neural and executor == Threads(1) else threadpool_limits(1):
        for utterance, result in zip(sent, executor.map(named, sent), strict=True):
            if isinstance(result, FstasrError):
                yield FstasrError(_placed(str(result), utterance))
                continue
            for message in result[1]:
                warn(_placed(message, utterance))
            yield result[0]


def _placed(message: str, utterance: Utterance) -> str:
    """Code that sees only scores cannot name their place."""
    is_named = message.startswith((place(utterance.path), utterance.where))
    return message if is_named else f"{utterance.where}: {message}"


def scores_of(recognizer: Recognizer, utterance: Utterance) -> tuple[Iterable[Scores], Seconds]:
    """An utterance's blocks of scores, and its duration."""
    if isinstance(utterance, Recording):
        rate = recognizer._acoustics().sample_rate
        samples = utterance.read(rate)
        return recognizer._score(samples), len(samples) / rate
    matrix = utterance.read()
    speaker = utterance.speaker if isinstance(utterance, StoredFeatures) else None
    return recognizer._stored_scores(matrix, speaker), len(matrix) * recognizer.graph.frame_shift


def hear(
    recognizer: Recognizer,
    utterance: Utterance,
    transforms: Transforms | None,
    within: Results | None,
    *,
    keep_lattice: bool,
    extender: Extender | None = None,
) -> list[Heard]:
    """Search the whole graph, or the utterance's lattices `within` earlier results.

    An `extender` first adds its words to those lattices.
    """
    transform = transform_of(utterance, transforms) if transforms else None
    earlier = None if within is None else within._with_lattices(utterance.id)
    given = (each.lattice for each in earlier or () if each.lattice)
    lattices = map(extender.extended, given) if extender else given
    return [
        recognizer._hear(
            piece, within=next(lattices, None), keep_lattice=keep_lattice, keep_states=keep_lattice
        )
        for piece in pieces_of(recognizer, utterance, transform, earlier)
    ]


def speaker_of(utterance: Utterance, transforms: Transforms) -> str:
    """An utterance with no speaker is its own, unless it was clustered."""
    named = utterance.speaker if isinstance(utterance, Recording | StoredFeatures) else None
    name = named if isinstance(named, str | None) else named.name
    return name or transforms._speakers.get(utterance.id, utterance.id)


def transform_of(utterance: Utterance, transforms: Transforms) -> Transform | None:
    return transforms.get(speaker_of(utterance, transforms))


def pieces_of(
    recognizer: Recognizer,
    utterance: Utterance,
    transform: Transform | None,
    like: Sequence[Heard] | None = None,
) -> Iterator[Piece]:
    """Cut at pauses, or `like` an earlier pass. Nothing is scored until the blocks are read."""
    model = recognizer._models.under(transform) if transform else None
    if isinstance(utterance, Recording):
        rate = recognizer._acoustics().sample_rate
        if like is None:
            yield from recognizer._pieces(utterance.stream(rate), model)
            return
        ends = [round(piece.end * rate) if piece.end < math.inf else math.inf for piece in like]
        for piece, samples in zip(like, cut_at(utterance.stream(rate), ends), strict=True):
            end = piece.start + len(samples) / rate
            yield Piece(piece.start, end, recognizer._score(samples, model), samples)
    elif transform is None and like is None:
        blocks, duration = scores_of(recognizer, utterance)
        yield Piece(0.0, duration, blocks)
    else:
        yield from _stored_piece(recognizer, utterance, model, like)


def _stored_piece(
    recognizer: Recognizer,
    stored: StoredMatrix,
    model: SpeakerModel | None,
    like: Sequence[Heard] | None,
) -> Iterator[Piece]:
    """With a Kaldi model's features as its sound."""
    if like and len(like) > 1:
        raise FstasrError("the earlier pass cut this utterance into pieces; give its audio")
    blocks, duration = scores_of(recognizer, stored)
    matrix, features = stored.read(), None
    if matrix.shape[1] != recognizer.graph.num_columns and isinstance(
        kaldi := recognizer._acoustics(), KaldiModel
    ):
        features = kaldi.finished(
            matrix, stored.speaker if isinstance(stored, StoredFeatures) else None
        )
    if model and features is not None:
        blocks = model.score_blocks(features)
    yield Piece(0.0, duration, blocks, features)
