"""From a consensus word's posterior to the probability that it is right.

Posteriors are too sure of themselves, as a lattice holds only some of the ways to be wrong. A
logistic regression on a few measures of a word and its neighbours corrects that.
"""

from collections.abc import Sequence

import numpy as np

from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Bools, Floats, Records
from fstasr.graph.data.settings import NUM_FEATURES, POSTERIOR_CALIBRATION

_LEAST = 1e-4
"""Posteriors below this count as none, so that a wide lattice beam changes little."""
_REACH = 8
"""The words to either side that tell how hard the speech is."""
_RIDGE = 1.0


def confidences(entries: Records, weights: Sequence[float]) -> Floats:
    """For each slot that a word wins. Without weights, its posterior."""
    rows = features(entries)
    if not weights:
        return rows[:, 5]
    return _sigmoid(rows[:, : len(weights)] @ weights)


def features(entries: Records) -> Floats:
    """A row for each slot that a word wins. Stored weights fix the order; add only at the end.

    0. 1
    1. the posterior's log odds
    2. the two neighbouring words' doubt, which is 1 - posterior
    3. log number of choices
    4. log duration
    5. the posterior
    6. log number of choices, each counted by the fourth root of its posterior
    7. the two neighbours' shortfall, which is how far their log odds lie below the greatest
    8. the mean shortfall of the words around
    9. the fourth root of the doubt in adjoining slots that "no word" wins
    """
    rows = np.zeros((len(entries) + 1, NUM_FEATURES), np.float64)
    return rows[: _measure(entries, rows)]


@leaf_kernel
def _measure(entries: Records, rows: Floats) -> int:
    count = last = 0
    while last < len(entries):
        first, winner, choices = last, entries[last], 0.0
        while last < len(entries) and entries[last]["slot"] == winner["slot"]:
            choices += max(np.sqrt(np.sqrt(entries[last]["posterior"])) - _LEAST**0.25, 0.0)
            last += 1
        posterior = min(max(winner["posterior"], _LEAST), 1 - _LEAST)
        if not winner["word"]:
            rows[count, 9] += 1 - posterior
            continue
        rows[count, 0] = 1
        rows[count, 1] = np.log(posterior / (1 - posterior))
        rows[count, 3] = np.log(float(last - first))
        rows[count, 4] = np.log(min(max(winner["end"] - winner["start"], 0.05), 1.0))
        rows[count, 5] = min(winner["posterior"], 1.0)
        rows[count, 6] = np.log(max(choices / (1 - _LEAST**0.25), 1.0))
        count += 1
    for n in range(count):
        low, high = max(n - _REACH, 0), min(n + _REACH + 1, count)
        for other in range(low, high):
            shortfall = np.log(1 / _LEAST - 1) - rows[other, 1]
            rows[n, 8] += shortfall / (high - low + 2)  # a few words say little
            if abs(other - n) == 1:
                rows[n, 2] += min(max(1 - rows[other, 5], _LEAST), 1 - _LEAST)
                rows[n, 7] += shortfall
        rows[n, 9] = np.sqrt(np.sqrt(min(rows[n, 9] + rows[n + 1, 9], 1.0)))
    return count


def fit(rows: Floats, correct: Bools, prior: Sequence[float] = ()) -> tuple[float, ...]:
    """Weights by Newton's method. Short data leaves them near `prior`, or the plain posterior."""
    prior = prior or POSTERIOR_CALIBRATION
    weights, centre = np.zeros(rows.shape[1]), np.pad(prior, (0, rows.shape[1] - len(prior)))
    for _ in range(30):
        p = _sigmoid(rows @ weights)
        gradient = rows.T @ (p - correct) + _RIDGE * (weights - centre)
        curvature = (rows.T * (p * (1 - p))) @ rows + _RIDGE * np.eye(len(weights))
        step = np.linalg.solve(curvature, gradient)
        weights -= step / max(1, np.abs(rows @ step).max(initial=0) / 4)  # or it may overshoot
    return tuple(weights.round(4).tolist())


def _sigmoid(x: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(x / 2))
