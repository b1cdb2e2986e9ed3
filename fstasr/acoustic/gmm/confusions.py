"""How easily a Gaussian model takes one phone for another."""

import numpy as np

from fstasr.acoustic.gmm.fitting import collapsed
from fstasr.acoustic.gmm.mixtures import GmmModel
from fstasr.acoustic.units import Position
from fstasr.core.types import Floats

_THIRDS = np.array([1, 3, 5]) / 6


def phone_distances(model: GmmModel) -> Floats:
    """[phones, phones]: 0 from a phone to itself, and 1 between the median pair.

    A phone is three Gaussians, for its beginning, middle and end, each pooled over contexts.
    The distance is the root of the sum of their Bhattacharyya distances.
    """
    means, variances = _pooled(model)
    distances = np.empty((len(means), len(means)))
    for phone, (mean, variance) in enumerate(zip(means, variances, strict=True)):
        both = (variance + variances) / 2
        terms = (mean - means) ** 2 / (8 * both) + np.log(both**2 / (variance * variances)) / 4
        distances[phone] = np.sqrt(np.maximum(terms.sum(axis=(1, 2)), 0))
    return distances / np.median(distances[distances > 0]) if distances.any() else distances


def _pooled(model: GmmModel) -> tuple[Floats, Floats]:
    """Means and variances [phones, 3, features], over each phone between two alike."""
    units, single = model.units, collapsed(model.mixtures)
    means, variances = (x[0][:, 0].astype(np.float64) for x in (single.means, single.variances))
    size, width = len(units.phones), units.left_context + 1 + units.right_context
    windows = np.repeat(np.arange(size)[:, None], width, axis=1)
    positions = np.full(windows.shape if units.window_positions else size, Position.INSIDE)
    first, second = np.empty((2, size, len(_THIRDS), means.shape[1]))
    for phone in range(size):
        windows[:, units.left_context] = phone
        states = (_THIRDS * len(units.transitions[phone])).astype(np.int64)
        columns = units.tying(windows, positions)[:, states]
        first[phone] = means[columns].mean(axis=0)
        second[phone] = means[columns].var(axis=0) + variances[columns].mean(axis=0)
    return first, second
