"""Extended Baum-Welch with I-smoothing, as in Povey (2003), and the update of mixture exponents."""

from dataclasses import replace

import numpy as np

from fstasr.acoustic.gmm.fitting import Statistics, by_codebook
from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.core.types import Floats

_CAUTION = 3.0
"""Povey's E: the old Gaussian counts as at least this many times its denominator's frames.

With the usual 2, the objective rises and falls by turns.
"""
_WEIGHT_ROUNDS = 50
_EXPONENT_RATE, _EXPONENT_PRIOR, _EXPONENT_LIMITS = 4.0, 2e4, (0.7, 1.3)


def ebw_update(
    old: GaussianMixtures,
    numerator: Statistics,
    denominator: Statistics,
    prior: GaussianMixtures,
    smoothing: float,
) -> GaussianMixtures:
    """Each Gaussian's numerator gets `smoothing` frames of the `prior`'s."""
    means, variances = (x[0].astype(np.float64) for x in (old.means, old.variances))
    won, lost = (by_codebook(old, side.counts)[..., None] for side in (numerator, denominator))
    first, second = centred(old, numerator, denominator)
    apart = prior.means[0] - means
    count = won - lost + smoothing
    first, second = first + smoothing * apart, second + smoothing * (prior.variances[0] + apart**2)

    # The new variance is positive if the old Gaussian outweighs a quadratic's larger root.
    half = (second / variances + count) / 2
    root = np.sqrt(np.maximum(half**2 - (second * count - first**2) / variances, 0)) - half
    inertia = np.maximum(_CAUTION * lost, 2 * root.max(axis=2, keepdims=True)) + 1e-3
    step = first / (count + inertia)
    variances = (second + inertia * variances) / (count + inertia) - step**2

    kept = smoothing * old.sizes[old.codebooks, None] * prior.weights[:, 0]
    weights = _weights(old.weights[:, 0], numerator.counts + kept, denominator.counts)
    return replace(
        old,
        means=((means + step).astype(np.float32),),
        variances=(np.maximum(variances, 0.1 * prior.variances[0]).astype(np.float32),),
        weights=weights[:, None].astype(np.float32),
    )


def centred(
    mixtures: GaussianMixtures, numerator: Statistics, denominator: Statistics
) -> tuple[Floats, Floats]:
    """The difference of their sums, and of their sums of squares, around each Gaussian's mean."""
    means = mixtures.means[0].astype(np.float64)
    count = by_codebook(mixtures, numerator.counts - denominator.counts)[..., None]
    sums, squares = numerator.sums - denominator.sums, numerator.squares - denominator.squares
    return sums - count * means, squares - 2 * means * sums + count * means**2


def _weights(old: Floats, won: Floats, lost: Floats) -> Floats:
    """They maximise Σ won · log weight - lost · weight / old."""
    pull, weights = lost / np.maximum(old, 1e-30), old
    for _ in range(_WEIGHT_ROUNDS):
        weights = won + (pull.max(axis=1, keepdims=True) - pull) * weights + 1e-6 * old
        weights = weights / weights.sum(axis=1, keepdims=True)
    return weights


def with_new_exponents(mixtures: GaussianMixtures, slopes: Floats) -> GaussianMixtures:
    """A damped Newton step, for mixtures that have exponents."""
    if mixtures.exponents is None:
        return mixtures
    exponents, pivots = mixtures.exponents
    step = _EXPONENT_RATE * slopes[0] / (slopes[1] + _EXPONENT_PRIOR)
    exponents = np.clip(exponents + step, *_EXPONENT_LIMITS)
    return replace(mixtures, exponents=np.array([exponents, pivots], np.float32))
