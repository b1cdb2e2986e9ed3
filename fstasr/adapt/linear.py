"""Maximum likelihood linear transforms for diagonal Gaussians, as in Gales (1998).

A transform is [width, width + 1], with the offset last. Each estimate has a prior around a parent
transform, so that statistics of any rank give a finite result, and few frames give the parent.
"""

from typing import Any, NamedTuple

import numpy as np

from fstasr.core.jit import kernel
from fstasr.core.types import Floats

_SWEEPS = 12
_CHUNK = 512


class RowStatistics(NamedTuple):
    """Row i of a transform should raise w · linear[i] - ½ w quadratic[i] wᵀ. All of these add."""

    count: Any
    linear: Floats
    quadratic: Floats

    def plus(self, other: "RowStatistics") -> "RowStatistics":
        return RowStatistics(*(a + b for a, b in zip(self, other, strict=True)))


def identity(width: int) -> Floats:
    return np.eye(width, width + 1)


def row_statistics(
    count: float, inputs: Floats, precisions: Floats, scaled_targets: Floats
) -> RowStatistics:
    """For mapping `inputs` to targets. The other two are [inputs, width], times their weights."""
    width = inputs.shape[1]
    augmented = np.column_stack([inputs, np.ones(len(inputs))]).astype(np.float64)
    row, column = np.triu_indices(width + 1)
    packed = np.zeros((precisions.shape[1], len(row)))
    for start in range(0, len(inputs), _CHUNK):
        part = np.ascontiguousarray(augmented[start : start + _CHUNK].T, np.float32)
        packed += (_products(part) @ precisions[start : start + _CHUNK].astype(np.float32)).T
    quadratic = np.empty((len(packed), width + 1, width + 1))
    quadratic[:, row, column] = quadratic[:, column, row] = packed
    return RowStatistics(count, scaled_targets.T @ augmented, quadratic)


def prior_weights(frames: float, squares: Floats, variances: Floats) -> Floats:
    """The `quadratic` of so many frames, if inputs had these mean squares and no correlation."""
    return np.asarray(frames / variances[:, None, None] * np.diag(np.append(squares, 1)))


def with_prior(statistics: RowStatistics, prior: Floats, parent: Floats) -> RowStatistics:
    return statistics.plus(RowStatistics(0, np.einsum("ijk,ik->ij", prior, parent), prior))


def mean_transform(statistics: RowStatistics) -> Floats:
    """MLLR. Statistics may be stacked."""
    return np.linalg.solve(statistics.quadratic, statistics.linear[..., None])[..., 0]


def feature_transform(statistics: RowStatistics, start: Floats) -> Floats:
    """Constrained MLLR, which also raises count · log |det|."""
    matrix, inverses = start.copy(), np.linalg.inv(statistics.quadratic / statistics.count)
    for _ in range(_SWEEPS):
        update_rows(matrix, inverses, statistics.linear / statistics.count)
    return matrix


def update_rows(matrix: Floats, inverses: Floats, linear: Floats | None = None) -> None:
    """Raise log |det A| + Σ (wᵢ · linearᵢ - ½ wᵢ Gᵢ wᵢᵀ) in place, given each Gᵢ's inverse.

    A is the square part of the matrix, and its determinant keeps its sign.
    """
    size = len(matrix)
    cofactors = np.zeros(matrix.shape)
    cofactors[:, :size] = np.linalg.inv(matrix[:, :size]).T  # up to a factor, which cancels
    _sweep(matrix, cofactors, inverses, np.zeros(matrix.shape) if linear is None else linear)


@kernel
def _sweep(matrix: Floats, cofactors: Floats, inverses: Floats, linear: Floats) -> None:
    for i in range(len(matrix)):
        cofactor = cofactors[i].copy()
        direction, rest = _times(inverses[i], cofactor), _times(inverses[i], linear[i])
        a, b = (direction * cofactor).sum(), (rest * cofactor).sum()
        new = rest + direction * ((np.sqrt(b * b + 4 * a) - b) / (2 * a))
        # Sherman and Morrison's formula saves an inversion for each row.
        changes = _times(cofactors, new - matrix[i]) / (new * cofactor).sum()
        for row in range(len(matrix)):
            for column in range(len(new)):
                cofactors[row, column] -= changes[row] * cofactor[column]
        for column in range(len(new)):
            matrix[i, column] = new[column]


@kernel
def _times(matrix: Floats, vector: Floats) -> Floats:
    product = np.zeros(len(matrix))
    for row in range(len(matrix)):
        for column in range(len(vector)):
            product[row] += matrix[row, column] * vector[column]
    return product


@kernel
def _products(columns: Floats) -> Floats:
    """[pairs, frames], in the order of the upper triangle."""
    size, frames = columns.shape
    products, pair = np.empty((size * (size + 1) // 2, frames), np.float32), 0
    for first in range(size):
        for second in range(first, size):
            for frame in range(frames):
                products[pair, frame] = columns[first, frame] * columns[second, frame]
            pair += 1
    return products
