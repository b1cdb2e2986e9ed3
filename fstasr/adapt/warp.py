"""Vocal tract length normalisation: a likelihood search over warp factors."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.acoustic.gmm.posteriors import Shares, log_likelihoods
from fstasr.core.types import Floats

_STEP = 0.02
_COARSE = range(-9, 12, 3)
_FINE = range(-10, 13)
"""In steps from no warp: 0.8 to 1.24, about as at LIMSI."""
_RIDGE = 1e-6


def best_warp(
    features_at: Callable[[float], Floats], voiced: Shares, models: Mapping[str, GaussianMixtures]
) -> tuple[float, str]:
    """The warp, and which of the `models` found it: the one that fits the unwarped speech best.

    A warp that shrinks the features would win for that alone. As its Jacobian is unknown, the
    volume of the frames' covariance stands in for it.
    """
    features_at = cache(features_at)

    def fit(name: str, steps: int) -> float:
        features = features_at(round(1 + steps * _STEP, 2))
        spread = np.cov(features[voiced.frame], rowvar=False, bias=True)
        volume = np.linalg.slogdet(spread + _RIDGE * np.eye(features.shape[1]))[1]
        mean = np.average(log_likelihoods(models[name], features, voiced), weights=voiced.weight)
        return float(mean + volume / 2)

    name = max(models, key=lambda name: fit(name, 0))
    near = max(sorted(_COARSE, key=abs), key=lambda steps: fit(name, steps))
    around = [steps for steps in (near, near - 1, near + 1) if steps in _FINE]
    return round(1 + _STEP * max(around, key=lambda steps: fit(name, steps)), 2), name
