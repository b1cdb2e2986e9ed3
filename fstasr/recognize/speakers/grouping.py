"""Giving speakers to recordings that have none, by clustering them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fstasr.acoustic.gmm.mixtures import GmmModel
from fstasr.adapt import clustering
from fstasr.adapt.classes import NON_SPEECH, state_classes
from fstasr.adapt.speaker import features_of, seconds_spoken, shares_of
from fstasr.adapt.transform import SpeakerModel, Transform
from fstasr.core.errors import FstasrError, collected_warnings, examples
from fstasr.core.executor import Executor, one_blas_thread
from fstasr.core.formats import Distance
from fstasr.core.types import Seconds
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.features.band import Band, commonest
from fstasr.recognize.engine import Engine
from fstasr.recognize.results import Chunks
from fstasr.recognize.speakers.estimate import speech_of, turns_of

GROUP_SPEECH: Seconds = 20.0
"""Half of AT&T's, which pools speakers who have enough to adapt on alone."""
_MOST_RECORDINGS = 400
"""Every pair is compared, so more are clustered in runs of neighbours."""
_SHORTEST: Seconds = 0.1


def grouped(
    engine: Engine,
    utterances: Sequence[Utterance],
    executor: Executor,
    earlier: Chunks,
    distance: str,
    least: Seconds = GROUP_SPEECH,
) -> list[Utterance]:
    """The same utterances. A group's speaker is named after its first recording."""
    if distance not in list(Distance) or not least >= 0:
        raise FstasrError(
            f"the distance is {distance!r} and a group's speech {least} s; "
            f"use {examples(map(str, Distance))}, and 0 s or more"
        )
    unknown = [u for u in utterances if isinstance(u, Recording) and not u.speaker]
    if distance == Distance.none or len(unknown) < 2:
        return list(utterances)
    speakers: dict[str, str] = {}
    with one_blas_thread:
        for run in np.array_split(range(len(unknown)), -(-len(unknown) // _MOST_RECORDINGS)):
            some = [unknown[n] for n in run]
            speakers |= _speakers(engine, some, executor, earlier, distance, least)
    named = {u.id: replace(u, speaker=speakers[u.id]) for u in unknown if u.id in speakers}
    return [named.get(each.id, each) for each in utterances]


def _speakers(
    engine: Engine,
    recordings: list[Recording],
    executor: Executor,
    earlier: Chunks,
    distance: str,
    least: Seconds,
) -> dict[str, str]:
    models = engine.models

    def fitted(band: Band) -> GmmModel:
        return models.scorer.bands.fitted(models.gaussian(), band)

    def describe(turn: Any) -> tuple[Band, Seconds, Any]:
        with collected_warnings():  # decoding will give them
            speech = [x for x in speech_of(engine, [turn], Transform()) if len(x.states)]
        band = commonest((models.band(each.sound), len(each.sound)) for each in speech).kind
        model = fitted(band)
        if (seconds := seconds_spoken(model, (x.states for x in speech))) < _SHORTEST:
            raise FstasrError("has no speech")
        if distance == Distance.gmm:
            samples = np.concatenate([each.sound for each in speech])
            return band, seconds, clustering.speaker_mixture(samples, model.sample_rate)
        features, shares = features_of(SpeakerModel(model, Transform()), speech), shares_of(speech)
        spoken = shares.take(state_classes(model)[shares.state] != NON_SPEECH)
        return band, seconds, clustering.speaker_statistics(model.mixtures, features, spoken)

    results = zip(recordings, executor.map(describe, turns_of(recordings, earlier)), strict=True)
    by_band: dict[Band, list[tuple[str, Seconds, Any]]] = {}
    for each, result in results:
        if not isinstance(result, FstasrError):
            by_band.setdefault(result[0], []).append((each.id, *result[1:]))
    speakers: dict[str, str] = {}
    for band, found in by_band.items():  # a transform serves one band
        names, seconds, voices = zip(*found, strict=True)
        distances = (
            clustering.MixtureDistances(voices)
            if distance == Distance.gmm
            else clustering.MllrDistances(fitted(band).mixtures, voices)
        )
        groups = clustering.agglomerate(distances, seconds, least)
        speakers |= {name: f"group-{names[n]}" for name, n in zip(names, groups, strict=True)}
    return speakers
