"""The output of CTC models as log-probabilities."""

import numpy as np

from fstasr.core.types import Floats, Scores

# Wide enough for probabilities stored as float16.
_SUM_TOLERANCE = 0.01


def normalize_ctc(scores: Floats) -> Scores:
    """Log-probabilities from logits, probabilities or log-probabilities, [frames, tokens].

    A frame with NaN or +inf, or with no finite score, comes out as NaN.
    """
    values = np.array(scores, np.float32, order="C")
    if not values.size:
        return values
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if values.min() >= 0 and np.abs(values.sum(axis=1) - 1).max() < _SUM_TOLERANCE:
            # A probability that was rounded to zero must not close every path.
            values = np.log(np.maximum(values, np.finfo(np.float32).tiny))
        values -= values.max(axis=1, keepdims=True)
        values -= np.log(np.exp(values).sum(axis=1, keepdims=True))
    return values
