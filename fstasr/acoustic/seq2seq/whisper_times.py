"""Tokens' times from cross-attention, by dynamic time warping."""

from collections.abc import Sequence

import numpy as np

from fstasr.core.types import Floats, Ints


def token_times(logits: Floats, pieces: Sequence[bytes], levels: Floats) -> Floats:
    frames = -(-len(levels) // 2)
    weights = np.exp(logits[..., :frames] - logits[..., :frames].max(axis=2, keepdims=True))
    weights = (weights / weights.sum(axis=2, keepdims=True)).mean(axis=0)
    edges = 0.02 * _warp(weights / np.linalg.norm(weights, axis=0))
    return np.column_stack([edges[:-1], edges[1:]])


def _warp(gains: Floats) -> Ints:
    """The first frame of each row, on the monotonic path that gains most."""
    sums = np.pad(gains.cumsum(axis=1), ((0, 0), (1, 0)))
    entries = np.full(sums.shape, -np.inf)
    entries[0, 0] = 0
    for row in range(1, len(sums)):
        entries[row] = np.maximum.accumulate(entries[row - 1]) + sums[row - 1] - sums[row]
    starts = [gains.shape[1]]
    for entry in entries[::-1]:
        starts.append(int(entry[: starts[-1] + 1].argmax()))
    return np.array(starts[:0:-1])
