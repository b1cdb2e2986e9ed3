"""Normalising the training speakers: their warps and their transforms of the features."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from fstasr.acoustic.gmm.fitting import single_gaussians
from fstasr.acoustic.gmm.mixtures import Adaptive, GaussianMixtures, adaptive_of
from fstasr.acoustic.gmm.posteriors import Shares
from fstasr.acoustic.gmm.trained import TrainedModel
from fstasr.adapt import speaker as adapting
from fstasr.adapt.steps import Step
from fstasr.adapt.transform import SpeakerModel, Transform, with_step
from fstasr.core.executor import Executor
from fstasr.core.types import Floats, Ints
from fstasr.train import jobs, passes
from fstasr.train.corpus import Shard, with_warps

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

_WARP_ROUNDS = 2
_PRIOR_FRAMES = 10.0
"""A single Gaussian leans on this much of a wider one."""
_MOST_FRAMES = 30_000


class Talker(NamedTuple):
    """One speaker's utterances, as places in shards that hold their tied states."""

    name: str
    places: list[tuple[Shard, int]]
    transform: Transform

    def aligned(self, most_frames: float) -> Iterator[tuple[Shard, int, Ints]]:
        for shard, index in self.places:
            states = shard.alignment("states")[shard.bounds[index] : shard.bounds[index + 1]]
            if states[0] >= 0 and most_frames > 0:
                most_frames -= len(states)
                yield shard, index, states

    def frames(
        self, taps: Floats, before: str, most_frames: float = _MOST_FRAMES
    ) -> tuple[Floats, Shares]:
        """The features as they are `before` a step of adaptation, and their states."""
        transform = with_step(self.transform, before, None)
        features: list[Floats] = [np.zeros((0, taps.shape[2]), np.float32)]
        states: list[Ints] = [np.zeros(0, np.int32)]
        for shard, index, own in self.aligned(most_frames):
            features.append(shard.features_of(index, taps, transform))
            states.append(own)
        return np.concatenate(features), Shares.whole(np.concatenate(states))

    def speech(self) -> list[adapting.Speech]:
        return [
            adapting.Speech(shard.samples(index), states, np.ones(len(states)))
            for shard, index, states in self.aligned(adapting.WARP_FRAMES)
        ]


@dataclass
class Speakers:
    """The shards, under the transforms that their speakers have so far."""

    shards: list[Shard]
    executor: Executor
    sexes: Mapping[str, str] = field(default_factory=dict)
    """By `Spoken.speaker`, if warps are by sex."""
    transforms: Mapping[str, Transform] = field(default_factory=dict)

    def use(self, transforms: Mapping[str, Transform]) -> None:
        self.shards, self.transforms = with_warps(self.shards, transforms, self.executor)

    def map(
        self, function: Callable[[Talker], _Result], model: TrainedModel, stage: str
    ) -> Iterator[tuple[str, _Result]]:
        """Each speaker's result, under a stage's alignment."""
        list(jobs.each(self.executor, partial(passes.save_states, model, stage), self.shards))
        places: dict[str, list[tuple[Shard, int]]] = {}
        for shard in self.shards:
            for index, utterance in enumerate(shard.utterances):
                places.setdefault(utterance.speaker, []).append((shard, index))
        talkers = [Talker(n, own, self.transforms.get(n, Transform())) for n, own in places.items()]
        return zip(places, jobs.each(self.executor, function, talkers), strict=True)

    def find_warps(self, model: TrainedModel, stage: str) -> None:
        """Warps and their single Gaussians in turn, unless the model has the Gaussians."""
        given = adaptive.warp_models if (adaptive := adaptive_of(model)) else None
        models = given or self.warp_models(model, stage)
        for _ in range(1 if given else _WARP_ROUNDS):
            found = dict(self.map(partial(_warp, model, models, self.sexes), model, stage))
            models = _by_sex({name: rows for name, (_, rows) in found.items()}, self.sexes)
        self.use({name: transform for name, (transform, _) in found.items()})
        warps = [transform.warp for transform in self.transforms.values()]
        _log.info(f"{len(warps):,} speakers have warps from {min(warps)} to {max(warps)}")

    def warp_models(self, model: TrainedModel, stage: str) -> dict[str, GaussianMixtures]:
        moments = partial(_moments, model, model.front_end.taps, "static")
        return _by_sex(dict(self.map(moments, model, stage)), self.sexes)

    def static_model(self, model: TrainedModel, stage: str) -> GaussianMixtures:
        moments = partial(_moments, model, _unspliced(model), "cmllr")
        return _single(np.sum([rows for _, rows in self.map(moments, model, stage)], axis=0))

    def find_static(self, model: TrainedModel, stage: str, target: GaussianMixtures) -> None:
        self.use(dict(self.map(partial(_static, model, target), model, stage)))

    def find_constrained(self, model: TrainedModel, stage: str) -> None:
        self.use(dict(self.map(partial(_constrained, model), model, stage)))

    def follow(self, model: TrainedModel, adaptive: Adaptive, stage: str) -> None:
        """Normalise the speakers as those of an adaptive model's training were."""
        if adaptive.warp_models:
            self.find_warps(model, stage)
        if adaptive.static_model:
            self.find_static(model, stage, adaptive.static_model)
        if "cmllr" in adaptive.steps:
            self.find_constrained(model, stage)

    def adaptive(self, model: TrainedModel, stage: str) -> Adaptive | None:
        """What a decoder needs to normalise its speakers in the same way."""
        steps = max(
            (transform.steps for transform in self.transforms.values()), key=len, default=()
        )
        warps = self.warp_models(model, stage) if "vtln" in steps else {}
        static = self.static_model(model, stage) if "static" in steps else None
        return Adaptive(steps, model.mixtures, warps, static) if steps else None


def _warp(
    model: TrainedModel,
    models: Mapping[str, GaussianMixtures],
    sexes: Mapping[str, str],
    talker: Talker,
) -> tuple[Transform, Floats]:
    """With the moments of the warped speech."""
    own = {sex: models[sex]} if (sex := sexes.get(talker.name, "")) in models else models
    model = replace(model, _adaptive=Adaptive((), model.mixtures, own))
    if not (speech := talker.speech()):
        return Transform(), np.zeros((model.tree.num_leaves, 1 + 2 * model.mixtures.width))
    transform = adapting.with_warp(model, speech, Transform())
    features = adapting.features_of(SpeakerModel(model, transform), speech)
    return transform, _rows(model, features, adapting.shares_of(speech))


def _static(model: TrainedModel, target: GaussianMixtures, talker: Talker) -> Transform:
    statics, shares = talker.frames(_unspliced(model), "static")
    if not adapting.is_enough(model, [shares.state]):
        return talker.transform
    return adapting.with_static(model, target, statics, shares, talker.transform)


def _constrained(model: TrainedModel, talker: Talker) -> Transform:
    features, shares = talker.frames(model.front_end.taps, "cmllr")
    if not adapting.is_enough(model, [shares.state]):
        return talker.transform
    return adapting.with_regression(model, features, shares, Step("cmllr"), talker.transform)


def _unspliced(model: TrainedModel) -> Floats:
    return np.eye(model.front_end.options.width)[None]


def _moments(model: TrainedModel, taps: Floats, before: str, talker: Talker) -> Floats:
    return _rows(model, *talker.frames(taps, before))


def _rows(model: TrainedModel, features: Floats, shares: Shares) -> Floats:
    """For each tied state, its count, sums and sums of squares."""
    rows = np.zeros((model.tree.num_leaves, 1 + 2 * features.shape[1]))
    np.add.at(rows, shares.state, np.column_stack([shares.weight, features, features**2]))
    return rows


def _by_sex(rows: Mapping[str, Floats], sexes: Mapping[str, str]) -> dict[str, GaussianMixtures]:
    """A speaker of unknown sex counts only in what both lean on."""
    pooled = np.sum(list(rows.values()), axis=0)
    if not sexes:
        return {"all": _single(pooled)}
    return {
        sex: _single(np.sum([rows[n] for n in rows if sexes.get(n) == sex], axis=0), pooled)
        for sex in sorted({sexes[name] for name in rows if name in sexes})
    }


def _single(rows: Floats, wider: Floats | None = None) -> GaussianMixtures:
    everything = rows.sum(axis=0)
    prior = everything / max(everything[0], 1)
    if wider is not None:
        prior = (wider + _PRIOR_FRAMES * prior) / (wider[:, :1] + _PRIOR_FRAMES)
    rows = rows + _PRIOR_FRAMES * prior
    means, squares = np.hsplit(rows[:, 1:] / np.maximum(rows[:, :1], 1), 2)
    return single_gaussians(means, np.maximum(squares - means**2, 1e-6))
