"""From a consensus word's posterior to the probability that it is right.

Posteriors are too sure of themselves, as a lattice holds only some of the ways to be wrong. A
logistic regression on a few measures of a word and its neighbours corrects that.
"""

from collections.abc import Sequence

import numpy as np

from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.graph.data.settings import NUM_FEATURES

_SUREST = 1 - 1e-4
_RIDGE = 1.0
_UNCALIBRATED = np.array([0.0, 1, 0, 0, 0])
"""The weights that give back the posterior."""


def confidences(entries: Records, bounds: Ints, weights: Sequence[float]) -> Floats:
    """For each slot that a word wins. Without weights, its posterior."""
    if not weights:
        winners = entries[bounds[:-1]]
        return np.asarray(np.minimum(winners["posterior"][winners["word"] != 0], 1))
    return _sigmoid(features(entries, bounds) @ np.array(weights))


def features(entries: Records, bounds: Ints) -> Floats:
    """[words, 5]: 1, log odds, the neighbours' doubt, log number of choices, log duration."""
    winners = entries[bounds[:-1]]
    is_word = winners["word"] != 0
    posterior = np.clip(winners["posterior"][is_word], 1 - _SUREST, _SUREST)
    doubt = np.pad(1 - posterior, 1)
    duration = (winners["end"] - winners["start"])[is_word]
    return np.column_stack(
        [
            np.ones(len(posterior)),
            np.log(posterior / (1 - posterior)),
            doubt[:-2] + doubt[2:],
            np.log(np.diff(bounds)[is_word]),
            np.log(np.clip(duration, 0.05, 1)),
        ]
    )


def fit(rows: Floats, correct: Bools) -> tuple[float, ...]:
    """Weights by Newton's method, drawn towards the plain posterior when data is short."""
    weights = np.zeros(NUM_FEATURES)
    for _ in range(30):
        p = _sigmoid(rows @ weights)
        gradient = rows.T @ (p - correct) + _RIDGE * (weights - _UNCALIBRATED)
        curvature = (rows.T * (p * (1 - p))) @ rows + _RIDGE * np.eye(len(weights))
        weights -= np.linalg.solve(curvature, gradient)
    return tuple(weights.round(4).tolist())


def _sigmoid(x: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(x / 2))
