"""Work that is done speaker by speaker: normalising, choosing a model, and adapting."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from fstasr.acoustic.gmm.trained import TrainedModel
from fstasr.acoustic.load import model_reference
from fstasr.adapt.choice import ENOUGH_SPEECH, mean_likelihood
from fstasr.adapt.speaker import MOST_SPEECH, Speech, adapt_speaker
from fstasr.adapt.steps import Step
from fstasr.adapt.stored import Transforms
from fstasr.adapt.transform import SpeakerModel, Transform
from fstasr.core.errors import FstasrError, collected_warnings
from fstasr.core.executor import Executor
from fstasr.core.types import Floats, Seconds, StrPath
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.recognize.batch import pieces_of, speaker_of
from fstasr.recognize.recognizer import Piece, Recognizer
from fstasr.recognize.results import Heard, Results

_Turns = list[tuple[Utterance, list[Heard] | None]]


def with_moments(
    recognizer: Recognizer, utterances: Sequence[Utterance], executor: Executor, start: Transforms
) -> Transforms:
    """For a model that is normalised by speaker, a pass over each known speaker's audio."""
    known: list[Utterance] = [
        each
        for each in utterances
        if isinstance(each, Recording)
        and each.speaker
        and start.get(each.speaker, Transform())._moments is None
    ]
    model = recognizer._acoustics() if known else None
    if not (isinstance(model, TrainedModel) and model.front_end.options.normalize == "speaker"):
        return start
    front_end = model.front_end

    def measure(turns: _Turns, transform: Transform) -> Transform:
        options, sums = front_end.warped(transform.warp).options, []
        for recording, _ in turns:
            assert isinstance(recording, Recording)
            with suppress(FstasrError):
                sums.append(options.moments(options.static(recording.read(options.sample_rate))))
        return replace(transform, _moments=np.sum(sums, axis=0)) if sums else transform

    return _map_speakers(measure, recognizer, known, executor, Results(transforms=start))


def with_models(
    recognizer: Recognizer,
    utterances: Sequence[Utterance],
    executor: Executor,
    earlier: Results,
    models: Sequence[StrPath],
    margin: float,
) -> Transforms:
    """Each speaker gets the likeliest model. The first is favoured by `margin` a frame."""
    if isinstance(models, str) or len(models) < 2 or not np.isfinite(margin):
        raise FstasrError("give two or more models to choose among, and a finite margin")
    references = [model_reference(model) for model in models]
    for reference in references:
        recognizer._models.gaussian(reference)

    def choose(turns: _Turns, start: Transform) -> Transform:
        sounds = [
            (sound, heard and heard.states)
            for sound, heard in _sounds(recognizer, turns, start, ENOUGH_SPEECH)
        ]
        plain = start._with("static", None)
        fits = [
            mean_likelihood(SpeakerModel(recognizer._models.gaussian(reference), plain), sounds)
            for reference in references
        ]
        fits[0] += margin
        chosen = references[int(np.argmax(fits))]
        is_same = chosen == (start.model or recognizer.graph.model)
        return replace(start if is_same else plain, model=chosen)

    return _map_speakers(choose, recognizer, utterances, executor, earlier)


def with_steps(
    recognizer: Recognizer,
    utterances: Sequence[Utterance],
    executor: Executor,
    earlier: Results,
    steps: Sequence[Step],
    *,
    by_confidence: bool = True,
) -> Transforms:
    """Adapt to each speaker on the earlier words."""

    def adapt(turns: _Turns, start: Transform) -> Transform:
        speech = speech_of(recognizer, turns, start, by_confidence=by_confidence)
        return adapt_speaker(recognizer._models.gaussian(start.model), speech, steps, start)

    return _map_speakers(adapt, recognizer, utterances, executor, earlier)


def speech_of(
    recognizer: Recognizer, turns: _Turns, transform: Transform, *, by_confidence: bool = True
) -> list[Speech]:
    heard = [turn for turn in turns if turn[1]]
    return [
        piece.speech(sound, recognizer.graph.frame_shift, by_confidence=by_confidence)
        for sound, piece in _sounds(recognizer, heard, transform, MOST_SPEECH)
        if piece and piece.states is not None
    ]


def _sounds(
    recognizer: Recognizer, turns: _Turns, transform: Transform, most: Seconds
) -> Iterator[tuple[Floats, Heard | None]]:
    """A speaker's first pieces, each with what was heard in it, aligned."""
    for piece, heard in _readable(recognizer, turns, transform):
        if piece.sound is None:
            raise FstasrError("scores cannot be adapted to; give the audio, or leave that out")
        if heard and heard.states is None:
            with suppress(FstasrError):  # words that cannot be said, or do not fit
                heard = recognizer._aligned(piece, heard)
        yield piece.sound, heard
        if (most := most - (piece.end - piece.start)) <= 0:
            return


def _readable(
    recognizer: Recognizer, turns: _Turns, transform: Transform
) -> Iterator[tuple[Piece, Heard | None]]:
    for utterance, earlier in turns:
        heard = iter(earlier or ())
        with suppress(FstasrError):  # it fails alone, when it is decoded
            for piece in pieces_of(recognizer, utterance, transform, earlier):
                yield piece, next(heard, None)


def turns_of(utterances: Iterable[Utterance], earlier: Results) -> _Turns:
    """All that a job needs of the earlier results, which leaves the lattices behind."""
    return [
        (
            replace(each, path=each.path.absolute()),
            [x._replace(lattice=None) for x in earlier._pieces.get(each.id, ())] or None,
        )
        for each in utterances
    ]


def _map_speakers(
    function: Callable[[_Turns, Transform], Transform],
    recognizer: Recognizer,
    utterances: Sequence[Utterance],
    executor: Executor,
    earlier: Results,
) -> Transforms:
    start = replace(earlier.transforms, _model=recognizer._models.gaussian().weights_id)
    speakers = {each.id: speaker_of(each, start) for each in utterances}
    spoken: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        spoken.setdefault(speakers[utterance.id], []).append(utterance)

    def quietly(job: tuple[_Turns, Transform]) -> Transform:
        with collected_warnings():  # decoding will give them
            return function(*job)

    jobs = ((turns_of(own, earlier), start.get(name, Transform())) for name, own in spoken.items())
    found = {}
    with threadpool_limits(1):
        for speaker, result in zip(spoken, executor.map(quietly, jobs), strict=True):
            if isinstance(result, FstasrError):
                raise result
            found[speaker] = result
    return start._updated(found, speakers)
