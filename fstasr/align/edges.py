"""The edges of words, from a CTC model's spikes, which lie well inside them."""

import numpy as np

from fstasr.core.types import Floats, Seconds

# In seconds, but for the share. tools/alignment.py fits them.
_LEAD, _TAIL = 0.07, 0.11
"""A word begins so long before its first spike, and ends so long after its last."""
_PAUSE, _SHARE = 0.2, 0.25
"""Words whose spikes are closer meet, and the first gets this share of the gap."""


def widened(spikes: Floats, duration: Seconds) -> Floats:
    """From each word's start and end, [words, 2]."""
    edges = np.clip(spikes + np.array([-_LEAD, _TAIL]), 0, max(duration, spikes.max(initial=0)))
    end, start = spikes[:-1, 1], spikes[1:, 0]
    meet, boundary = start - end < _PAUSE, end + _SHARE * (start - end)
    edges[:-1, 1][meet] = edges[1:, 0][meet] = boundary[meet]
    return np.asarray(edges)
