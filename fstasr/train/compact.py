"""Speaker-adaptive training with MLLR: the compact model of Anastasakos and others (1996).

Each speaker sees the means through a transform, so a mean solves a linear system of its own.
Conjugate gradients solve them all without ever holding their matrices.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.gmm.fitting import accumulate, by_codebook
from fstasr.acoustic.gmm.trained import TrainedModel
from fstasr.adapt import linear
from fstasr.adapt.speaker import is_enough, with_regression
from fstasr.adapt.steps import Step
from fstasr.adapt.transform import SpeakerModel, estimates_of
from fstasr.core.types import Floats
from fstasr.train.jobs import added
from fstasr.train.speakers import Speakers, Talker

_SOLVER_STEPS = 12
_PRIOR_FRAMES = 5.0
"""The old mean and variance count as this many."""


class Seen(NamedTuple):
    """What one speaker says of the Gaussians, which are in one row here."""

    matrix: Floats
    """The square part of the speaker's transform."""
    counts: Floats


class Residuals(NamedTuple):
    """Of the frames around the transformed means. All of these add."""

    gradient: Floats
    squares: Floats
    log_likelihood: Floats
    """And the number of frames."""


def compacted(model: TrainedModel, speakers: Speakers, stage: str) -> tuple[TrainedModel, float]:
    """One round of transforms, means and variances; and the log-likelihood a frame before it."""
    seen, sums = [], None
    for _, (own, residuals) in speakers.map(partial(_gather, model), model, stage):
        seen.append(own)
        sums = residuals if sums is None else added(sums, residuals)
    assert sums
    (means,), (variances,) = model.mixtures.means, model.mixtures.variances
    flat = variances.reshape(-1, variances.shape[2])
    counts = np.sum([own.counts for own in seen], axis=0)[:, None]
    moved = means + mean_steps(seen, flat, sums.gradient).reshape(means.shape)
    spread = ((sums.squares + _PRIOR_FRAMES * flat) / (counts + _PRIOR_FRAMES)).reshape(means.shape)
    mixtures = replace(
        model.mixtures, means=(moved.astype(np.float32),), variances=(spread.astype(np.float32),)
    )
    return replace(model, mixtures=mixtures), float(np.divide(*sums.log_likelihood))


def mean_steps(seen: list[Seen], variances: Floats, gradient: Floats) -> Floats:
    """For each Gaussian, the x with Σ count Aᵀ Σ⁻¹ A x = gradient, the sum being over speakers."""

    def times(x: Floats) -> Floats:
        product = _PRIOR_FRAMES * x / variances
        for matrix, counts in seen:
            rows = np.flatnonzero(counts)
            product[rows] += (x[rows] @ matrix.T * (counts[rows, None] / variances[rows])) @ matrix
        return np.asarray(product)

    def dot(a: Floats, b: Floats) -> Floats:
        return np.asarray((a * b).sum(axis=1, keepdims=True) + 1e-30)

    step, rest = np.zeros_like(gradient), gradient.copy()
    direction, size = rest * variances, dot(rest, rest * variances)
    for _ in range(_SOLVER_STEPS):
        product = times(direction)
        length = size / dot(direction, product)
        step, rest = step + length * direction, rest - length * product
        before, size = size, dot(rest, rest * variances)
        direction = rest * variances + size / before * direction
    return step


def _gather(model: TrainedModel, talker: Talker) -> tuple[Seen, Residuals]:
    features, shares = talker.frames(model.front_end.taps, "mllr", np.inf)
    transform, width = talker.transform, model.mixtures.width
    if is_enough(model, [shares.state]):
        transform = with_regression(model, features, shares, Step("mllr"), transform)
    by_class = estimates_of(transform).means
    matrix = (by_class.matrices[0] if by_class else linear.identity(width))[:, :-1]
    own = SpeakerModel(model, transform).mixtures
    found = accumulate(own, features, shares)[0]
    counts = by_codebook(own, found.counts).reshape(-1, 1)
    means, variances, sums, squares = (
        x.reshape(-1, width) for x in (own.means[0], own.variances[0], found.sums, found.squares)
    )
    return Seen(matrix, counts[:, 0].astype(np.float32)), Residuals(
        (sums - counts * means) / variances @ matrix,
        np.maximum(squares - 2 * means * sums + counts * means**2, 0),
        np.append(found.log_likelihood, len(features)),
    )
