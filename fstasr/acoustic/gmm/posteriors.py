"""Gaussian mixtures under an alignment, where only a few states matter at each frame."""

from typing import Any, NamedTuple

import numpy as np

from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints
from fstasr.fst.arrays import offsets, ranges

_LEAST_POSTERIOR = 1e-3


class Shares(NamedTuple):
    """Frames that belong to tied states with weights. A frame may be shared among several."""

    frame: Ints
    state: Ints
    weight: Floats

    @classmethod
    def whole(cls, states: Ints) -> "Shares":
        """Each frame wholly in one state."""
        return cls(np.arange(len(states)), states, np.ones(len(states)))

    def take(self, which: Any) -> "Shares":
        return Shares(*(column[which] for column in self))


class Posteriors(NamedTuple):
    """The shares, divided further among their states' Gaussians in one stream. Tiny parts go."""

    share: Ints
    gaussian: Ints
    """Within the state's codebook."""
    weight: Floats
    best: Ints
    """[shares]: the likeliest Gaussian."""
    log_likelihood: Floats
    """[shares], without their weights."""

    def matrix(self, mixtures: GaussianMixtures, shares: Shares, num_frames: int) -> Any:
        """Sparse weights [frames, codebooks * Gaussians]."""
        from scipy.sparse import coo_array

        num_codebooks, size, _ = mixtures.means[0].shape
        columns = mixtures.codebooks[shares.state[self.share]] * size + self.gaussian
        places = shares.frame[self.share], columns
        return coo_array((self.weight, places), (num_frames, num_codebooks * size))


def posteriors(mixtures: GaussianMixtures, features: Floats, shares: Shares) -> list[Posteriors]:
    """For each stream."""
    frame, state = shares.frame.astype(np.int64), shares.state.astype(np.int64)
    order = np.argsort(state, kind="stable")  # so that a state's Gaussians stay in the cache
    given = frame, state, shares.weight.astype(np.float64), order
    sizes = mixtures.codebooks.astype(np.int64), mixtures.sizes
    return [
        _posteriors((*factors, *sizes), np.ascontiguousarray(x, np.float32), given)
        for factors, x in zip(mixtures.by_state, mixtures.streams(features), strict=True)
    ]


def log_likelihoods(mixtures: GaussianMixtures, features: Floats, shares: Shares) -> Floats:
    """Of each share's frame in its state."""
    streams = posteriors(mixtures, features, shares._replace(weight=np.zeros(len(shares.frame))))
    return np.asarray(np.sum([stream.log_likelihood for stream in streams], axis=0))


@kernel
def _posteriors(
    model: tuple[Floats, Floats, Ints, Ints],
    features: Floats,
    shares: tuple[Ints, Ints, Floats, Ints],
) -> Posteriors:
    quadratics, log_weights, codebooks, sizes = model
    frames, states, weights, order = shares
    width, best, totals = features.shape[1], np.empty(len(frames), np.int64), np.empty(len(frames))
    scores = np.empty(log_weights.shape[1], np.float32)
    owners, gaussians, parts = [0][:0], [0][:0], [0.0][:0]
    for i in order:
        x, state, codebook = features[frames[i]], states[i], codebooks[states[i]]
        factors, size = quadratics[codebook], sizes[codebook]
        for g in range(size):
            scores[g] = factors[2 * width, g] + log_weights[state, g]
        for d in range(width):
            for g in range(size):
                scores[g] += x[d] * (factors[d, g] * x[d] + factors[width + d, g])
        best[i] = np.argmax(scores[:size])
        peak, total = scores[best[i]], 0.0
        for g in range(size):
            scores[g] = np.exp(scores[g] - peak) if scores[g] > peak - 20 else 0
            total += scores[g]
        totals[i] = peak + np.log(total)
        for g in range(size if weights[i] else 0):
            if scores[g] > _LEAST_POSTERIOR * total:
                owners.append(i)
                gaussians.append(g)
                parts.append(weights[i] * scores[g] / total)
    return Posteriors(np.array(owners), np.array(gaussians), np.array(parts), best, totals)


def score_states(
    mixtures: GaussianMixtures, features: Floats, states: Ints, *, exact: bool
) -> Floats:
    """[frames, states] for a few states. Unless `exact`, each is scored by its best Gaussian."""
    codebooks, codebook = np.unique(mixtures.codebooks[states], return_inverse=True)
    sizes = mixtures.sizes[codebooks]
    owner, gaussian = ranges(np.zeros_like(sizes), sizes)
    quadratics = mixtures.quadratics[0][codebooks[owner], gaussian]
    powers = np.concatenate([features.T**2, features.T, np.ones((1, len(features)), np.float32)])
    log_weights = mixtures.by_state[0][1][states]
    first, scores = offsets(sizes)[codebook], np.empty((len(features), len(states)), np.float32)
    for start in range(0, len(features), 256):  # a block stays in the cache
        densities = quadratics @ powers[:, start : start + 256]
        scores[start : start + 256] = _mixed(
            densities, log_weights, first, sizes[codebook], exact
        ).T
    return scores


@kernel
def _mixed(densities: Floats, log_weights: Floats, first: Ints, sizes: Ints, exact: bool) -> Floats:
    scores = np.full((len(first), densities.shape[1]), -np.inf, np.float32)
    for state in range(len(first)):
        peak = scores[state]
        for g in range(sizes[state]):
            row, log_weight = densities[first[state] + g], log_weights[state, g]
            for t in range(len(peak)):
                peak[t] = row[t] + log_weight if row[t] + log_weight > peak[t] else peak[t]
        for t in range(len(peak) if exact else 0):
            total = 0.0
            for g in range(sizes[state]):
                total += np.exp(densities[first[state] + g, t] + log_weights[state, g] - peak[t])
            peak[t] += np.log(total)
    return scores
