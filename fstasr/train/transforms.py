"""Linear transforms of features, estimated from sums over frames. A transform's rows act on x."""

import numpy as np

from fstasr.adapt.linear import update_rows
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats

_EIGENVALUE_FLOOR = 1e-6
_MLLT_SWEEPS = 200
_HLDA_SWEEPS = 4
"""For each estimate of the classes' variances, which costs more than a sweep."""
_CONVERGED = 1e-7
"""A gain a frame that is not worth another sweep."""


def lda(counts: Floats, sums: Floats, scatter: Floats) -> Floats:
    """[N, N], the most discriminating row first. It makes the within-class covariance I.

    `counts` [K] and `sums` [K, N] are by class, and `scatter` [N, N] is Σ x xᵀ over all frames.
    """
    return _discriminants(*_within_and_between(counts, sums, scatter))


def mllt(scatters: Floats, count: float) -> tuple[Floats, float]:
    """The matrix [D, D] that best suits diagonal Gaussians, and its log-likelihood gain a frame.

    `scatters[i]` is Σ occupation / variance_i · (x - mean)(x - mean)ᵀ, over `count` frames.
    """
    _check(count, scatters)
    weights = np.array([_floored(each / count) for each in np.asarray(scatters, np.float64)])
    inverses, matrix = np.linalg.inv(weights), np.eye(len(weights))

    def objective() -> float:
        spread = np.einsum("ij,ijk,ik->", matrix, weights, matrix)
        return float(np.linalg.slogdet(matrix)[1] - spread / 2)

    first = last = objective()
    for _ in range(_MLLT_SWEEPS):
        update_rows(matrix, inverses)
        before, last = last, objective()
        if last - before < _CONVERGED:
            break
    return matrix, last - first


def hlda(
    counts: Floats,
    sums: Floats,
    class_scatters: Floats,
    width: int,
    *,
    smoothing: float = 100.0,
    iterations: int = 15,
) -> Floats:
    """Kumar's HLDA with diagonal covariances: [N, N], of which the first `width` rows are useful.

    Each class's covariance is mixed with `smoothing` frames of the pooled one, which must be
    over 0. As in LDA, every row has a pooled within-class variance of 1.
    """
    size = sums.shape[1]
    if not 1 <= width <= size:
        raise FstasrError(f"HLDA cannot keep {width} of {size} dimensions; keep 1 to {size}")
    within, between = _within_and_between(counts, sums, class_scatters.sum(0, np.float64))
    matrix = _discriminants(within, between)

    # Only upper triangles are kept, which halves the two large products.
    row, column = np.triu_indices(size)
    seen = np.flatnonzero(counts > 0)
    covariances = np.empty((len(seen), len(row)))
    prior = smoothing * within
    for packed, k in zip(covariances, seen, strict=True):
        centred = class_scatters[k] - np.outer(sums[k], sums[k] / np.float64(counts[k]))
        packed[:] = (centred + prior)[row, column] / (counts[k] + smoothing)
    shares, repeats = counts[seen] / counts.sum(), np.where(row == column, 1, 2)

    total = within + between
    total_inverse = np.linalg.inv(total)
    weights, inverses = np.empty((width, size, size)), np.empty((size, size, size))
    for _ in range(iterations):
        useful, rest = matrix[:width], matrix[width:]
        variances = (useful[:, row] * useful[:, column] * repeats) @ covariances.T
        weights[:, row, column] = weights[:, column, row] = (shares / variances) @ covariances
        inverses[:width] = np.linalg.inv(weights)
        inverses[width:] = _variances(rest, total)[:, None, None] * total_inverse
        for _ in range(_HLDA_SWEEPS):
            update_rows(matrix, inverses)
    matrix /= np.sqrt(_variances(matrix, within))[:, None]
    return matrix


def _within_and_between(counts: Floats, sums: Floats, scatter: Floats) -> tuple[Floats, Floats]:
    frames = float(counts.sum(dtype=np.float64))
    _check(frames, sums, scatter)
    seen = counts > 0
    means = sums[seen].astype(np.float64) / counts[seen, None]
    shares = counts[seen].astype(np.float64) / frames
    within = np.asarray(scatter, np.float64) / frames - (means.T * shares) @ means
    means -= shares @ means
    return _floored(within), (means.T * shares) @ means


def _discriminants(within: Floats, between: Floats) -> Floats:
    whitening = np.linalg.inv(np.linalg.cholesky(within))
    rows: Floats = np.linalg.eigh(whitening @ between @ whitening.T)[1].T[::-1] @ whitening
    # An eigenvector's sign is up to the library, and runs should be repeatable.
    rows *= np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(1)])[:, None]
    return rows


def _floored(covariance: Floats) -> Floats:
    """Positive definite. The floor is on correlations, so that features' units do not matter."""
    variances = covariance.diagonal()
    deviations = np.sqrt(np.maximum(variances, 1e-10 * variances.max(initial=1e-10)))
    scales = np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(covariance / scales)
    floored: Floats = (vectors * np.maximum(values, _EIGENVALUE_FLOOR)) @ vectors.T * scales
    return floored


def _variances(rows: Floats, covariance: Floats) -> Floats:
    variances: Floats = (rows @ covariance * rows).sum(1)
    return variances


def _check(frames: float, *statistics: Floats) -> None:
    if not frames > 0:
        raise FstasrError("no frames to estimate a transform from; check that some audio aligns")
    if not all(np.isfinite(each).all() for each in statistics):
        raise FstasrError("a transform's statistics hold NaN or infinity; check the features")
