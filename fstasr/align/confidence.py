"""How likely each word of an alignment is to have been said, and whether the text fits at all."""

import numpy as np

from fstasr.core.types import Bools, Floats

CTC_WEIGHTS = (1.22, 2.64, 2.57)
HMM_WEIGHTS = (0.06, 4.81, 4.58)
"""Of a logistic regression on `features`, by tools/alignment.py."""
_NEIGHBOURS = 3


def features(fit: Floats, is_placed: Bools) -> Floats:
    """By word: a constant, its own fit, and the mean fit of the words on its better side.

    A short word fits somewhere in any speech, but then its neighbours do not.
    """
    own = np.where(is_placed, np.clip(fit, -2, 1), -2)
    sums, at = np.append(0, np.cumsum(own)), np.arange(len(own))
    first, end = np.maximum(at - _NEIGHBOURS, 0), np.minimum(at + 1 + _NEIGHBOURS, len(own))
    before = (sums[at + 1] - sums[first]) / (at + 1 - first)
    after = (sums[end] - sums[at]) / (end - at)
    return np.column_stack([np.ones(len(own)), own, np.maximum(before, after)])


def confidences(fit: Floats, is_placed: Bools, *, is_ctc: bool) -> Floats:
    log_odds = features(fit, is_placed) @ (CTC_WEIGHTS if is_ctc else HMM_WEIGHTS)
    return np.where(is_placed, 1 / (1 + np.exp(-log_odds)), 0)
