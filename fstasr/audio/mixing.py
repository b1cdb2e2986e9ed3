"""From several channels to one."""

from itertools import pairwise

import numpy as np

from fstasr.core.types import Samples

# Of the energy that the sum of unrelated channels would have. For two, a correlation of -0.75.
_CANCELLED = 0.25
_WINDOWS_A_SECOND = 2
_FEWEST_SAMPLES = 32


def mixed(block: Samples, rate: int) -> Samples:
    """The mean of [n, channels]. Where channels would cancel, the inverted ones are turned over."""
    with np.errstate(invalid="ignore", over="ignore"):
        mono = np.asarray(block.mean(axis=1), np.float32)
        count = max(1, len(block) * _WINDOWS_A_SECOND // rate)
        for start, end in pairwise(len(block) * n // count for n in range(count + 1)):
            if end - start >= _FEWEST_SAMPLES and (signs := _signs(block[start:end])) is not None:
                mono[start:end] = (block[start:end] * signs).mean(axis=1)
    return mono


def _signs(window: Samples) -> Samples | None:
    """Each channel's sign that agrees with the sum of those before; None if they do not cancel."""
    rows = np.ascontiguousarray(window.T)
    rows = rows - rows.mean(axis=1, keepdims=True)
    covariance = rows @ rows.T
    if not covariance.sum() < _CANCELLED * covariance.trace():
        return None
    signs = np.ones(len(covariance), np.float32)
    for channel in range(1, len(signs)):
        signs[channel] = -1 if covariance[channel, :channel] @ signs[:channel] < 0 else 1
    return signs
