"""Gathering statistics for Gaussian mixtures, and estimating them again."""

from typing import NamedTuple

import numpy as np

from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.acoustic.gmm.posteriors import Shares, posteriors
from fstasr.core.types import Floats, Ints

_LEAST_COUNT = 4.0
"""A Gaussian with fewer frames is dropped, unless it is its codebook's best."""
_FRAMES_A_GAUSSIAN = 20
_SHARE_POWER = 0.25
"""A codebook's share of the Gaussians goes with this power of its frames, as in Kaldi."""
_SPLIT_DEVIATIONS = 0.2
_VARIANCE_PRIOR = 5.0
"""Frames' worth of the codebook's mean variance in each Gaussian's."""
_WEIGHT_PRIOR = 0.05
_STEPS_A_SPLIT = 4


class Statistics(NamedTuple):
    counts: Floats
    """[tied states, Gaussians]"""
    sums: Floats
    """[codebooks, Gaussians, features]"""
    squares: Floats
    log_likelihood: Floats
    """One number."""


def flat_mixtures(codebooks: Ints, mean: Floats, variance: Floats) -> GaussianMixtures:
    """The same single Gaussian everywhere."""
    shape = (int(codebooks.max()) + 1, 1, len(mean))
    means, variances = (
        np.broadcast_to(x, shape).astype(np.float32, order="C") for x in (mean, variance)
    )
    return GaussianMixtures(
        (means,), (variances,), np.ones((len(codebooks), 1, 1), "f4"), codebooks
    )


def accumulate(
    mixtures: GaussianMixtures, features: Floats, shares: Shares, observed: Floats | None = None
) -> tuple[Statistics, Ints]:
    """The statistics of a model with one stream, and each share's best Gaussian.

    `observed` are other features of the same frames, to be summed in the place of these.
    """
    (found,) = posteriors(mixtures, features, shares)
    values = (features if observed is None else observed).astype(np.float64)
    by_gaussian, shape = found.matrix(mixtures, shares, len(values)).T, mixtures.means[0].shape
    counts = np.zeros((len(mixtures.codebooks), shape[1]))
    np.add.at(counts, (shares.state[found.share], found.gaussian), found.weight)
    sums, squares = ((by_gaussian @ x).reshape(*shape[:2], -1) for x in (values, values**2))
    total = np.array([shares.weight @ found.log_likelihood])
    return Statistics(counts, sums, squares, total), found.best


def fit_mixture(features: Floats, size: int, floor: Floats) -> GaussianMixtures:
    """One state of about `size` Gaussians, or as many as the frames allow, grown by splitting.

    `floor` is each feature's least variance.
    """
    variance = np.maximum(features.var(axis=0), floor)
    mixture = flat_mixtures(np.zeros(1, np.int64), features.mean(axis=0), variance)
    shares, rng = Shares.whole(np.zeros(len(features), np.int64)), np.random.default_rng(0)
    counts = np.full((1, 1), float(len(features)))
    for _ in range((size - 1).bit_length()):
        mixture = split(mixture, counts, size, rng)
        for _ in range(_STEPS_A_SPLIT):
            mixture, counts = estimate(mixture, accumulate(mixture, features, shares)[0], floor)
    return mixture


def estimate(
    old: GaussianMixtures, statistics: Statistics, floor: Floats
) -> tuple[GaussianMixtures, Floats]:
    """Maximum likelihood, lightly smoothed; a codebook with too few frames stays as it is.

    Also returns each Gaussian's count. They are ordered by it, and those too small are dropped.
    """
    counts = by_codebook(old, statistics.counts)
    is_kept = counts >= _LEAST_COUNT
    is_estimated = np.asarray(is_kept.any(axis=1))
    held = np.maximum(counts, 1e-9)[..., None]
    means = statistics.sums / held
    scatter = np.maximum(statistics.squares - held * means**2, 0)
    pooled = scatter.sum(axis=1, keepdims=True) / held.sum(axis=1, keepdims=True)
    variances = np.maximum((scatter + _VARIANCE_PRIOR * pooled) / (held + _VARIANCE_PRIOR), floor)
    weights = (statistics.counts + _WEIGHT_PRIOR) * is_kept[old.codebooks]
    weights = np.where(is_estimated[old.codebooks, None], weights, old.weights[:, 0])
    order = np.argsort(-counts * is_estimated[:, None], axis=1, kind="stable")
    means, variances = (
        np.take_along_axis(np.where(is_kept[..., None], new, before), order[..., None], axis=1)
        for new, before in ((means, old.means[0]), (variances, old.variances[0]))
    )
    weights = np.take_along_axis(weights, order[old.codebooks], axis=1)
    return _mixtures(old, means, variances, weights), np.take_along_axis(
        counts * is_kept, order, axis=1
    )


def estimate_map(old: GaussianMixtures, statistics: Statistics, prior: float) -> GaussianMixtures:
    """Gauvain and Lee's MAP estimate, in which the old model counts as `prior` frames."""
    (means,), (variances,) = old.means, old.variances
    counts = by_codebook(old, statistics.counts)[..., None] + prior
    new_means = (statistics.sums + prior * means) / counts
    second = (statistics.squares + prior * (variances + means.astype(float) ** 2)) / counts
    weights = statistics.counts + prior * old.sizes[old.codebooks, None] * old.weights[:, 0]
    return _mixtures(old, new_means, np.maximum(second - new_means**2, 0.1 * variances), weights)


def split(
    old: GaussianMixtures, counts: Floats, total: int, rng: np.random.Generator
) -> GaussianMixtures:
    """Split the heaviest Gaussians until there are about `total`, or the frames allow no more."""
    frames, sizes = counts.sum(axis=1), old.sizes.copy()
    share = frames**_SHARE_POWER
    wanted = np.minimum(np.rint(total * share / share.sum()), frames // _FRAMES_A_GAUSSIAN)
    wanted = np.clip(wanted, sizes, 2 * sizes).astype(np.int64)
    more = max(0, wanted.max() - counts.shape[1])
    counts, weights = (np.pad(x, ((0, 0), (0, more))) for x in (counts, old.weights[:, 0]))
    means, variances = (
        np.pad(x[0], ((0, 0), (0, more), (0, 0)), "edge") for x in (old.means, old.variances)
    )
    while len(growing := np.flatnonzero(sizes < wanted)):
        heaviest, new = counts.argmax(axis=1), sizes.copy()
        source, target = (growing, heaviest[growing]), (growing, new[growing])
        step = (
            _SPLIT_DEVIATIONS
            * np.sqrt(variances[source])
            * rng.choice([-1, 1], means[source].shape)
        )
        means[target], variances[target] = means[source] + step, variances[source]
        means[source] -= step
        counts[target] = counts[source] = counts[source] / 2
        states = np.flatnonzero((sizes < wanted)[old.codebooks])
        halved = weights[states, heaviest[old.codebooks[states]]] / 2
        for gaussian in (heaviest, new):
            weights[states, gaussian[old.codebooks[states]]] = halved
        sizes[growing] += 1
    return _mixtures(old, means, variances, weights)


def collapsed(mixtures: GaussianMixtures) -> GaussianMixtures:
    """One stream, and for each tied state one Gaussian with its mixture's mean and variance."""
    size = len(mixtures.codebooks)
    first, second = np.empty((2, size, 1, mixtures.width))
    order = np.argsort(mixtures.codebooks, kind="stable")
    for states in np.split(order, np.flatnonzero(np.diff(mixtures.codebooks[order])) + 1):
        codebook, weights = mixtures.codebooks[states[0]], mixtures.weights[states].swapaxes(0, 1)
        weights = weights / weights.sum(axis=2, keepdims=True)
        streams = list(zip(weights, mixtures.means, mixtures.variances, strict=True))
        first[states, 0] = np.hstack([w @ m[codebook] for w, m, _ in streams])
        second[states, 0] = np.hstack([w @ (v[codebook] + m[codebook] ** 2) for w, m, v in streams])
    return single_gaussians(first[:, 0], np.maximum(second - first**2, 1e-6 * second)[:, 0])


def single_gaussians(means: Floats, variances: Floats) -> GaussianMixtures:
    """From [tied states, features]."""
    first, second = (x[:, None].astype(np.float32) for x in (means, variances))
    weights = np.ones((len(means), 1, 1), np.float32)
    return GaussianMixtures((first,), (second,), weights, np.arange(len(means)))


def by_codebook(mixtures: GaussianMixtures, counts: Floats) -> Floats:
    total = np.zeros(mixtures.means[0].shape[:2])
    np.add.at(total, mixtures.codebooks, counts)
    return total


def _mixtures(
    old: GaussianMixtures, means: Floats, variances: Floats, weights: Floats
) -> GaussianMixtures:
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)[:, None]
    return GaussianMixtures(
        (means.astype(np.float32),), (variances.astype(np.float32),), weights, old.codebooks
    )
