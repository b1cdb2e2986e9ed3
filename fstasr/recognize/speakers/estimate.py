"""Work that is done speaker by speaker: normalising, choosing a model, and adapting."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import TypeVar

import numpy as np

from fstasr.acoustic.gmm.trained import TrainedModel
from fstasr.acoustic.load import model_reference
from fstasr.adapt.choice import ENOUGH_SPEECH, mean_likelihood
from fstasr.adapt.speaker import MOST_SPEECH, Speech
from fstasr.adapt.steps import Step
from fstasr.adapt.stored import Transforms, speaker_in, updated
from fstasr.adapt.transform import (
    SpeakerModel,
    Transform,
    band_of,
    cmvn_of,
    with_cmvn,
    without_static,
)
from fstasr.core.errors import FstasrError, collected_warnings
from fstasr.core.executor import Executor, one_blas_thread
from fstasr.core.types import Floats, Samples, Seconds, StrPath
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.data.kaldi_features import StoredFeatures
from fstasr.data.mapping import map_utterances
from fstasr.features.band import WIDE, Band
from fstasr.recognize.engine import Chunk, Engine
from fstasr.recognize.results import ChunkResult, Chunks

_Turns = list[tuple[Utterance, list[ChunkResult] | None]]
_Result = TypeVar("_Result")


def speaker_of(utterance: Utterance, transforms: Transforms) -> str:
    """An utterance with no speaker is its own, unless it was clustered."""
    named = utterance.speaker if isinstance(utterance, Recording | StoredFeatures) else None
    name = named if isinstance(named, str | None) else named.name
    return name or speaker_in(transforms, utterance.id)


def transform_of(utterance: Utterance, transforms: Transforms) -> Transform | None:
    return transforms.get(speaker_of(utterance, transforms))


def map_with(
    engine: Engine,
    function: Callable[[Utterance], _Result],
    utterances: list[Utterance],
    executor: Executor,
) -> Iterator[_Result | FstasrError]:
    """A model that cannot be loaded is one error, and not one for each utterance."""
    if any(isinstance(each, Recording) for each in utterances):
        _ = engine.sample_rate
    return map_utterances(function, utterances, executor)


def with_cmvn_statistics(
    engine: Engine, utterances: Sequence[Utterance], executor: Executor, start: Transforms
) -> Transforms:
    """For a model that is normalised by speaker, a pass over each known speaker's audio."""
    known: list[Utterance] = [
        each
        for each in utterances
        if isinstance(each, Recording)
        and each.speaker
        and cmvn_of(start.get(each.speaker, Transform())) is None
    ]
    model = engine.scorer.model if known and not engine.graph.is_ctc else None
    if not (isinstance(model, TrainedModel) and model.front_end.options.normalize == "speaker"):
        return start
    models = engine.models

    def moments(samples: Samples, warp: float, band: Band) -> Floats:
        return replace(model.front_end.warped(warp), band=band).moments(samples)

    def measure(turns: _Turns, transform: Transform) -> Transform:
        found, heard = [], []
        for recording, _ in turns:
            assert isinstance(recording, Recording)
            with suppress(FstasrError):
                samples = recording.read(model.sample_rate)
                heard.append((band := models.band(samples), len(samples)))
                found.append((recording, band, moments(samples, transform.warp, band)))
        transform, suits = models.in_one_band(transform, heard)
        usual = band_of(transform) or WIDE
        sums = [
            own if band == usual else moments(each.read(model.sample_rate), transform.warp, usual)
            for each, band, own in compress(found, suits)
        ]
        return with_cmvn(transform, np.sum(sums, axis=0)) if sums else transform

    return _map_speakers(measure, engine, known, executor, {}, start)


def with_models(
    engine: Engine,
    utterances: Sequence[Utterance],
    executor: Executor,
    earlier: Chunks,
    transforms: Transforms,
    models: Sequence[StrPath],
    margin: float,
) -> Transforms:
    """Each speaker gets the likeliest model. The first is favoured by `margin` a frame."""
    if isinstance(models, str) or len(models) < 2 or not np.isfinite(margin):
        raise FstasrError("give two or more models to choose among, and a finite margin")
    references = [model_reference(model) for model in models]
    for reference in references:
        engine.models.gaussian(reference)

    def choose(turns: _Turns, start: Transform) -> Transform:
        sounds = [
            (sound, result and result.states)
            for sound, result in _sounds(engine, turns, start, ENOUGH_SPEECH)
        ]
        start, suits = engine.models.in_one_band(
            start, [(engine.models.band(sound), len(sound)) for sound, _ in sounds]
        )
        plain, sounds = without_static(start), list(compress(sounds, suits))
        fitted = (engine.models.fitted(replace(plain, model=each)) for each in references)
        fits = [mean_likelihood(SpeakerModel(model, plain), sounds) for model in fitted]
        fits[0] += margin
        chosen = references[int(np.argmax(fits))]
        is_same = chosen == (start.model or engine.graph.model)
        return replace(start if is_same else plain, model=chosen)

    return _map_speakers(choose, engine, utterances, executor, earlier, transforms)


def with_steps(
    engine: Engine,
    utterances: Sequence[Utterance],
    executor: Executor,
    earlier: Chunks,
    transforms: Transforms,
    steps: Sequence[Step],
    *,
    by_confidence: bool = True,
) -> Transforms:
    """Adapt to each speaker on the earlier words."""

    def adapt(turns: _Turns, start: Transform) -> Transform:
        speech = speech_of(engine, turns, start, by_confidence=by_confidence)
        return engine.models.adapted(speech, steps, start)

    return _map_speakers(adapt, engine, utterances, executor, earlier, transforms)


def speech_of(
    engine: Engine, turns: _Turns, transform: Transform, *, by_confidence: bool = True
) -> list[Speech]:
    result = [turn for turn in turns if turn[1]]
    return [
        chunk.speech(sound, engine.graph.frame_shift, by_confidence=by_confidence)
        for sound, chunk in _sounds(engine, result, transform, MOST_SPEECH)
        if chunk and chunk.states is not None
    ]


def _sounds(
    engine: Engine, turns: _Turns, transform: Transform, most: Seconds
) -> Iterator[tuple[Floats, ChunkResult | None]]:
    """A speaker's first chunks, each with what was recognised in it, aligned."""
    for chunk, result in _readable(engine, turns, transform):
        if chunk.sound is None:
            raise FstasrError("scores cannot be adapted to; give the audio, or leave that out")
        if result and result.states is None:
            with suppress(FstasrError):  # words that cannot be said, or do not fit
                result = engine.aligned(chunk, result)
        yield chunk.sound, result
        if (most := most - (chunk.end - chunk.start)) <= 0:
            return


def _readable(
    engine: Engine, turns: _Turns, transform: Transform
) -> Iterator[tuple[Chunk, ChunkResult | None]]:
    for utterance, earlier in turns:
        result = iter(earlier or ())
        with suppress(FstasrError):  # it fails alone, when it is decoded
            for chunk in engine.chunks(utterance, transform, earlier):
                yield chunk, next(result, None)


def turns_of(utterances: Iterable[Utterance], earlier: Chunks) -> _Turns:
    """All that a job needs of the earlier results, which leaves the lattices behind."""
    return [
        (
            replace(each, path=each.path.absolute()),
            [x._replace(lattice=None) for x in earlier.get(each.id, ())] or None,
        )
        for each in utterances
    ]


def _map_speakers(
    function: Callable[[_Turns, Transform], Transform],
    engine: Engine,
    utterances: Sequence[Utterance],
    executor: Executor,
    earlier: Chunks,
    transforms: Transforms,
) -> Transforms:
    speakers = {each.id: speaker_of(each, transforms) for each in utterances}
    spoken: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        spoken.setdefault(speakers[utterance.id], []).append(utterance)

    def quietly(job: tuple[_Turns, Transform]) -> Transform:
        with collected_warnings():  # decoding will give them
            return function(*job)

    jobs = (
        (turns_of(own, earlier), transforms.get(name, Transform())) for name, own in spoken.items()
    )
    found = {}
    with one_blas_thread:
        for speaker, result in zip(spoken, executor.map(quietly, jobs), strict=True):
            if isinstance(result, FstasrError):
                raise result
            found[speaker] = result
    return updated(transforms, found, speakers, engine.models.gaussian().weights_id)
