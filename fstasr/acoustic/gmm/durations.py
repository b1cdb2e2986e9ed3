"""How long phones last: a gamma density for each, in frames."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats

_PRIOR_COUNT = 10.0
"""Each phone is fitted as if it also had this many tokens drawn from all phones."""
_VARIANCE_FLOOR = 1.0


@dataclass(frozen=True, eq=False)
class Durations:
    parameters: Floats
    """[phones, 2]: shape and scale."""

    def __post_init__(self) -> None:
        values = self.parameters
        if values.shape[1:] != (2,) or not (np.isfinite(values) & (values > 0)).all():
            raise FstasrError(
                "phone durations need a shape and a scale above 0 for each phone; "
                "train the model again"
            )

    @classmethod
    def fit(cls, moments: Floats) -> Self:
        """By the method of moments, from each phone's count, sum and sum of squares."""
        pooled = moments.sum(0, np.float64)
        if not pooled[0] > 0:
            raise FstasrError("no phones to estimate durations from; check that some audio aligns")
        count, total, squares = (moments + _PRIOR_COUNT * pooled / pooled[0]).T
        mean = total / count
        variance = np.maximum(squares / count - mean**2, _VARIANCE_FLOOR)
        return cls(np.column_stack([mean**2 / variance, variance / mean]))

    def cost(self, phones: ArrayLike, frames: ArrayLike) -> Floats:
        """For each phone, the negative log density of lasting that many frames."""
        from scipy.special import gammaln

        shape, scale = self.parameters[np.asarray(phones, np.int64)].T
        scaled = np.asarray(frames) / scale
        return np.asarray(scaled - (shape - 1) * np.log(scaled) + gammaln(shape) + np.log(scale))

    def expected_cost(self, phones: ArrayLike) -> Floats:
        """The mean of each phone's `cost`: its entropy."""
        from scipy.special import digamma, gammaln

        shape, scale = self.parameters[np.asarray(phones, np.int64)].T
        return np.asarray(shape - (shape - 1) * digamma(shape) + gammaln(shape) + np.log(scale))
