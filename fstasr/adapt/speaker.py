"""Estimating one speaker's transform from aligned speech, step by step."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.gmm.fitting import collapsed
from fstasr.acoustic.gmm.mixtures import GaussianMixtures, GmmModel, adaptive_of
from fstasr.acoustic.gmm.posteriors import Shares
from fstasr.acoustic.gmm.trained import TrainedFrontEnd
from fstasr.adapt.classes import NON_SPEECH, VOICED, state_classes
from fstasr.adapt.mllr import feature_transforms, mean_transforms, occupancy
from fstasr.adapt.steps import Step
from fstasr.adapt.transform import (
    SpeakerModel,
    Transform,
    canonical,
    cmvn_of,
    with_cmvn,
    with_step,
    without_static,
)
from fstasr.adapt.warp import best_warp
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Seconds

_LEAST_SPEECH: Seconds = 5.0
TOO_LITTLE = f"has under {_LEAST_SPEECH:g} s of speech, so the model stays unadapted"
MOST_SPEECH: Seconds = 300.0
"""More would change little, and is not read."""
WARP_FRAMES = 2500
_ROUNDS = 2
"""Of dividing the frames among Gaussians, and estimating a transform from that."""


class Speech(NamedTuple):
    """A stretch of one speaker, and its alignment."""

    sound: Floats
    """Samples, or finished features."""
    states: Ints
    weights: Floats

    def of(self, features: Floats) -> Floats:
        """One row for each aligned frame: audio that is cut again may differ by a frame."""
        return features[np.minimum(np.arange(len(self.states)), len(features) - 1)]


def seconds_spoken(model: GmmModel, alignments: Iterable[Ints]) -> Seconds:
    is_speech = state_classes(model) != NON_SPEECH
    return sum(int(is_speech[states].sum()) for states in alignments) * model.frame_shift


def is_enough(model: GmmModel, alignments: Iterable[Ints]) -> bool:
    return seconds_spoken(model, alignments) >= _LEAST_SPEECH


def adapt_speaker(
    model: GmmModel, speech: Sequence[Speech], steps: Iterable[Step], start: Transform
) -> Transform:
    """Each step builds on what `start` holds of the steps before it.

    With too little speech, `start` is returned.
    """
    if not is_enough(model, (each.states for each in speech)):
        return start
    speech = [each for each in speech if len(each.states)]
    transform, features, shares = start, None, shares_of(speech)
    for step in steps:
        if step.method == "vtln":
            transform = with_warp(model, speech, transform)
        elif step.method == "static":
            plain = SpeakerModel(model, without_static(transform)).front_end
            target = adaptive.static_model if (adaptive := adaptive_of(model)) else None
            if not (isinstance(plain, TrainedFrontEnd) and target):
                raise FstasrError(
                    "the step `static` needs a model trained with `--sat hlda`; leave it out"
                )
            unspliced = replace(plain, taps=np.eye(plain.options.width)[None])
            statics = np.concatenate([each.of(unspliced.features(each.sound)) for each in speech])
            transform = with_static(model, target, statics, shares, transform)
        else:
            if features is None:
                features = features_of(SpeakerModel(model, transform), speech)
            transform = with_regression(model, features, shares, step, transform)
    return transform


def shares_of(speech: Sequence[Speech]) -> Shares:
    states = np.concatenate([each.states for each in speech])
    return Shares(np.arange(len(states)), states, np.concatenate([each.weights for each in speech]))


def features_of(model: SpeakerModel, speech: Sequence[Speech]) -> Floats:
    return np.concatenate([each.of(model.features(each.sound)) for each in speech])


def with_warp(model: GmmModel, speech: Sequence[Speech], start: Transform) -> Transform:
    if any(each.sound.ndim == 2 for each in speech):
        raise FstasrError("stored features cannot be warped; give the audio, or leave out vtln")
    before = np.cumsum([0, *(len(each.states) for each in speech[:-1])])
    some = speech[: int(np.searchsorted(before, WARP_FRAMES))]
    shares = shares_of(some)
    voiced = shares.take((state_classes(model)[shares.state] >= VOICED) & (shares.weight > 0))
    warp, adaptive = 1.0, adaptive_of(model)
    if len(voiced.frame) > 2 * model.mixtures.width:
        warp, _ = best_warp(
            lambda warp: features_of(
                SpeakerModel(model, with_step(Transform(), "vtln", warp)), some
            ),
            voiced,
            (adaptive and adaptive.warp_models) or {"": collapsed(canonical(model))},
        )
    front_end, cmvn = model.front_end.warped(warp), None
    if cmvn_of(start) is not None and isinstance(front_end, TrainedFrontEnd):
        cmvn = np.sum([front_end.moments(each.sound) for each in speech], axis=0)
    return with_cmvn(with_step(start, "vtln", warp), cmvn)


def with_static(
    model: GmmModel, target: GaussianMixtures, statics: Floats, shares: Shares, start: Transform
) -> Transform:
    """BBN's first transform, which is of single frames so that it has few parameters."""
    occupied = occupancy(target, statics, shares)
    found = feature_transforms(target, statics, occupied, shares.state, state_classes(model), 1)
    return with_step(start, "static", found.matrices[0])


def with_regression(
    model: GmmModel, features: Floats, shares: Shares, step: Step, start: Transform
) -> Transform:
    """`features` are before constrained MLLR, and have one share each."""
    target, kinds, transform = canonical(model), state_classes(model), start
    for _ in range(_ROUNDS):
        current = SpeakerModel(model, transform)
        seen = current.as_seen(features, shares.state)
        guide = current.mixtures if _have_same_gaussians(current.mixtures, target) else target
        occupied = occupancy(guide, seen, shares)
        if step.method == "cmllr":
            found = feature_transforms(
                target, features, occupied, shares.state, kinds, step.classes
            )
        else:
            found = mean_transforms(target, seen, occupied, kinds, step.classes)
        if np.isfinite(found.matrices).all():
            transform = with_step(transform, step.method, found)
    return transform


def _have_same_gaussians(a: GaussianMixtures, b: GaussianMixtures) -> bool:
    """An adaptive model's plain Gaussians usually match its others one to one."""
    return a.weights.shape == b.weights.shape and np.array_equal(a.sizes, b.sizes)
