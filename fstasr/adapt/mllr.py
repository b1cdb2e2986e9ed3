"""MLLR and constrained MLLR by regression class, from one speaker's aligned features."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.acoustic.gmm.posteriors import Shares, posteriors
from fstasr.adapt import linear
from fstasr.adapt.classes import LEVELS
from fstasr.adapt.linear import RowStatistics
from fstasr.core.types import Floats, Ints
from fstasr.features.frames import affine

PRIOR_FRAMES = 50.0
"""The weight of a class's parent, or for the global transform that of no change."""
_LEAST_FRAMES = 500
"""A class with fewer has its parent's transform."""


class ByClass(NamedTuple):
    matrices: Floats
    """[classes, width, width + 1]"""
    classes: Ints
    """Of each tied state, for features; of each codebook, for means."""

    def of_frames(self, features: Floats, states: Ints) -> Floats:
        """Each frame, as its own state sees it."""
        moved = np.empty_like(features)
        for number, matrix in enumerate(self.matrices):
            own = self.classes[states] == number
            moved[own] = affine(matrix, features[own])
        return moved

    def of_means(self, mixtures: GaussianMixtures) -> GaussianMixtures:
        means = np.concatenate(mixtures.means, axis=2)
        for number, matrix in enumerate(self.matrices):
            own = means[self.classes == number]
            means[self.classes == number] = affine(matrix, own.reshape(-1, own.shape[2])).reshape(
                own.shape
            )
        ends = np.cumsum([stream.shape[2] for stream in mixtures.means[:-1]], dtype=int)
        return replace(mixtures, means=tuple(np.split(means, ends, axis=2)))


def occupancy(mixtures: GaussianMixtures, features: Floats, shares: Shares) -> list[Any]:
    """For each stream, sparse weights [frames, codebooks * Gaussians]."""
    found = posteriors(mixtures, features, shares)
    return [each.matrix(mixtures, shares, len(features)).tocsr() for each in found]


def feature_transforms(
    mixtures: GaussianMixtures,
    features: Floats,
    occupied: list[Any],
    states: Ints,
    kinds: Ints,
    count: int,
) -> ByClass:
    """Constrained MLLR in `count` classes. `states` is by frame, and `kinds` by tied state."""
    precisions = [1 / _rows(variances) for variances in mixtures.variances]
    each = list(zip(occupied, precisions, mixtures.means, strict=True))
    weighted = np.hstack([weights @ precision for weights, precision, _ in each])
    targets = np.hstack(
        [weights @ (precision * _rows(means)) for weights, precision, means in each]
    )
    frames, classes = occupied[0].sum(axis=1), LEVELS[count][kinds]
    statistics = [
        linear.row_statistics(frames[own].sum(), features[own], weighted[own], targets[own])
        for own in (classes[states] == number for number in range(count))
    ]
    squares, variances = _spreads(mixtures)
    prior = linear.prior_weights(PRIOR_FRAMES, squares + variances, variances)

    def estimate(own: RowStatistics, parent: Floats) -> Floats:
        return linear.feature_transform(linear.with_prior(own, prior, parent), parent)

    return ByClass(_by_level(statistics, estimate), classes)


def mean_transforms(
    mixtures: GaussianMixtures, features: Floats, occupied: list[Any], kinds: Ints, count: int
) -> ByClass:
    """MLLR in `count` classes. Streams have Gaussians of their own, and so each its own block."""
    classes = np.zeros(len(mixtures.means[0]), np.int64)
    classes[mixtures.codebooks] = LEVELS[count][kinds]
    of_gaussian = classes.repeat(mixtures.means[0].shape[1])
    matrices, first = np.zeros((count, mixtures.width, mixtures.width + 1)), 0
    for stream, x in enumerate(mixtures.streams(features)):
        own = slice(first, first := first + x.shape[1])
        statistics = [
            mean_statistics(mixtures, stream, x, occupied[stream], of_gaussian == number)
            for number in range(count)
        ]
        prior = mean_prior(mixtures, own)
        blocks = _by_level(
            statistics,
            lambda own, parent, prior=prior: linear.mean_transform(  # type: ignore[misc]
                linear.with_prior(own, prior, parent)
            ),
        )
        matrices[:, own, own], matrices[:, own, -1] = blocks[..., :-1], blocks[..., -1]
    return ByClass(matrices, classes)


def mean_statistics(
    mixtures: GaussianMixtures, stream: int, features: Floats, occupied: Any, chosen: Any = True
) -> RowStatistics:
    """Of the `chosen` Gaussians, in as many of the stream's first dimensions as `features` has."""
    counts, width = occupied.sum(axis=0), features.shape[1]
    seen = np.flatnonzero((counts > 0) & chosen)
    means, variances = (
        _rows(x[stream])[seen, :width] for x in (mixtures.means, mixtures.variances)
    )
    sums = occupied[:, seen].T @ features
    return linear.row_statistics(
        counts[seen].sum(), means, counts[seen, None] / variances, sums / variances
    )


def mean_prior(mixtures: GaussianMixtures, dimensions: slice) -> Floats:
    squares, variances = (x[dimensions] for x in _spreads(mixtures))
    return linear.prior_weights(PRIOR_FRAMES, np.maximum(squares, 0.01 * variances), variances)


def _by_level(
    statistics: list[RowStatistics], estimate: Callable[[RowStatistics, Floats], Floats]
) -> Floats:
    """One transform for all classes, then for two and for five, each around the one before."""
    finest = LEVELS[len(statistics)]
    matrices = np.array([linear.identity(len(statistics[0].linear))] * len(finest))
    for count, classes in LEVELS.items():
        for number in range(count if count <= len(statistics) else 0):
            kinds = np.flatnonzero(classes == number)
            own = reduce(RowStatistics.plus, (statistics[n] for n in np.unique(finest[kinds])))
            if own.count >= (_LEAST_FRAMES if count > 1 else 1):
                matrices[kinds] = estimate(own, matrices[kinds[0]])
    return matrices[np.unique(finest, return_index=True)[1]]


def _spreads(mixtures: GaussianMixtures) -> tuple[Floats, Floats]:
    """In each dimension, the mean square of the means, and the mean variance."""
    is_used = np.arange(mixtures.means[0].shape[1]) < mixtures.sizes[:, None]
    squares = [(means[is_used] ** 2).mean(axis=0) for means in mixtures.means]
    return np.concatenate(squares), np.concatenate([v[is_used].mean(0) for v in mixtures.variances])


def _rows(array: Floats) -> Floats:
    return array.reshape(-1, array.shape[2])
