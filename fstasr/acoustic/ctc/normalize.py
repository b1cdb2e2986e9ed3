"""The output of CTC models as log-probabilities.

Without `fastmath` only integers are reduced in vector registers, so maxima and sums use them.
"""

import numpy as np

from fstasr.core.intrinsics import ordered
from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Floats, Scores

# Wide enough for probabilities stored as float16.
_SUM_TOLERANCE = 0.01

_ONE = 2**30
"""In fixed point."""
_LOG2_E = np.float32(np.log2(np.e))
_POWER_OF_TWO = tuple(
    np.float32(_ONE * x)
    for x in (0.00095258583, 0.0092247502, 0.055313518, 0.24018559, 0.69314429, 1)
)
"""A polynomial for 2**x from -1 to 0, within 1e-7, highest power first."""


def normalize_ctc(scores: Floats) -> Scores:
    """Log-probabilities from logits, probabilities or log-probabilities, [frames, tokens].

    A frame with NaN or +inf, or with no finite score, comes out as NaN.
    """
    values = np.ascontiguousarray(scores, np.float32)
    if not values.size:
        return values
    if _are_probabilities(values):
        # A probability that was rounded to zero must not close every path.
        values = np.log(np.maximum(values, np.finfo(np.float32).tiny))
    result = np.empty(values.shape, np.float32)
    _log_softmax(values, result)
    return result


@leaf_kernel
def _are_probabilities(values: Scores) -> bool:
    for t in range(len(values)):
        total = 0.0
        for k in range(values.shape[1]):
            if not values[t, k] >= 0:
                return False
            total += values[t, k]
        if abs(total - 1) >= _SUM_TOLERANCE:
            return False
    return True


@leaf_kernel
def _log_softmax(values: Scores, result: Scores) -> None:
    width = values.shape[1]
    for t in range(len(values)):
        highest = np.int32(-(2**31))
        for k in range(width):
            highest = max(highest, ordered(np.float32(values[t, k]).view(np.int32)))
        top, total, is_bad = np.int32(ordered(highest)).view(np.float32), 0, False
        for k in range(width):
            below = values[t, k] - top
            is_bad |= below != below
            total += int(_fixed_exp(below))
        log_total = np.float32(np.nan) if is_bad else np.log(np.float32(total / _ONE))
        for k in range(width):
            result[t, k] = values[t, k] - top - log_total


@leaf_kernel
def _fixed_exp(x: np.float32) -> np.int32:
    """For x of 0 or less. NaN gives 0."""
    power = x * _LOG2_E
    power = power if power > np.float32(-31) else np.float32(-31)
    whole = np.int32(power)
    rest = power - np.float32(whole)
    a, b, c, d, e, f = _POWER_OF_TWO
    fraction = ((((a * rest + b) * rest + c) * rest + d) * rest + e) * rest + f
    return np.int32(np.int32(fraction) >> (-whole & 31))
