"""MPE-HLDA: gradient steps on the projection of the spliced frames, after Zhang and Matsoukas.

The Gaussians stay at their maximum likelihood estimates, so they follow the projection. The
gradient has a part for that, as in fMPE.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.gmm.fitting import Statistics, by_codebook
from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.acoustic.gmm.posteriors import Shares
from fstasr.acoustic.gmm.trained import TrainedModel
from fstasr.adapt.mllr import occupancy
from fstasr.adapt.transform import Transform, estimates_of, with_step
from fstasr.core.types import Floats
from fstasr.train.corpus import Shard
from fstasr.train.discriminative.denominator import Objective
from fstasr.train.discriminative.ebw import centred

_LEAST_COUNT = 3.0


class Pull(NamedTuple):
    """A frame that belongs to a Gaussian adds constant + slope · frame to its gradient."""

    constant: Floats
    slope: Floats


def direct_pull(mixtures: GaussianMixtures) -> Pull:
    return Pull(mixtures.means[0] / mixtures.variances[0], -1 / mixtures.variances[0])


def indirect_pull(
    mixtures: GaussianMixtures, numerator: Statistics, denominator: Statistics, own: Statistics
) -> Pull:
    """Through the mean and the variance, which the Gaussian's `own` frames give it."""
    (means,), (variances,) = mixtures.means, mixtures.variances
    first, second = centred(mixtures, numerator, denominator)
    count = by_codebook(mixtures, numerator.counts - denominator.counts)[..., None]
    frames = by_codebook(mixtures, own.counts)[..., None]
    share = (frames >= _LEAST_COUNT) / np.maximum(frames, _LEAST_COUNT)
    slope = share * (second / variances - count) / variances
    return Pull(share * first / variances - slope * means, slope)


def pulled(mixtures: GaussianMixtures, pull: Pull, features: Floats, shares: Shares) -> Floats:
    """The gradient by each frame's features."""
    (occupied,) = occupancy(mixtures, features, shares)
    constant, slope = (occupied @ part.reshape(-1, features.shape[1]) for part in pull)
    return np.asarray(constant + slope * features)


def gather_gradient(
    model: TrainedModel, objective: Objective, indirect: Pull, shard: Shard
) -> tuple[Floats, Floats]:
    """The gradient [spliced, features] by the taps, and the spliced frames' scatter."""
    mixtures, taps = model.mixtures, model.front_end.taps
    features = shard.features(taps)
    by_frame = pulled(
        mixtures, direct_pull(mixtures), features, objective.gradient(model, shard, features).shares
    )
    by_frame += pulled(mixtures, indirect, features, shard.aligned_states())
    size = taps.shape[0] * taps.shape[1]
    splicing = np.eye(size).reshape(*taps.shape[:2], size)
    gradient, scatter = np.zeros((size, taps.shape[2])), np.zeros((size, size))
    for index, transform in enumerate(shard.transforms or [Transform()] * len(shard.utterances)):
        spliced = shard.features_of(index, splicing, with_step(transform, "cmllr", None))
        own = by_frame[shard.bounds[index] : shard.bounds[index + 1]]
        if cmllr := estimates_of(transform).features:
            own = own @ cmllr.matrices[0][:, :-1]
        gradient, scatter = gradient + spliced.T @ own, scatter + spliced.T @ spliced
    return gradient, scatter / shard.bounds[-1]


def unit_step(model: TrainedModel, gradient: Floats, covariance: Floats) -> Floats:
    """The best change of the taps among those that move the features by one deviation."""
    variances = model.mixtures.variances[0][:, 0].mean(axis=0)
    ridge = 1e-4 * np.diag(covariance.diagonal() + 1e-6)
    step = np.linalg.solve(covariance + ridge, gradient) * variances
    size = np.sqrt(((covariance @ step * step).sum(axis=0) / variances).mean())
    return np.asarray(step.reshape(model.front_end.taps.shape) / max(size, 1e-30))


def following(mixtures: GaussianMixtures, old: Statistics, new: Statistics) -> GaussianMixtures:
    """Each Gaussian moves and stretches as its own frames did."""
    frames = by_codebook(mixtures, old.counts)[..., None]
    is_seen, frames = frames >= _LEAST_COUNT, np.maximum(frames, _LEAST_COUNT)
    before, after = (
        np.maximum(x.squares / frames - (x.sums / frames) ** 2, 0.1 * mixtures.variances[0])
        for x in (old, new)
    )
    means = mixtures.means[0] + is_seen * (new.sums - old.sums) / frames
    variances = mixtures.variances[0] * np.where(is_seen, after / before, 1)
    return replace(
        mixtures, means=(means.astype(np.float32),), variances=(variances.astype(np.float32),)
    )
