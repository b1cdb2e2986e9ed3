"""The edges of words, from a CTC model's spikes, which lie well inside them."""

import numpy as np

from fstasr.core.types import Floats, Seconds

LEAD, TAIL, SHARE, PAUSE = 0.07, 0.07, 0.5, 0.2
"""Fitted by tools/alignment.py. A word begins `LEAD` seconds before its first spike, and ends `TAIL`
after its last. Spikes less than `PAUSE` apart have no pause between them, but one boundary, and the
first word gets this `SHARE` of the gap."""


def widened(spikes: Floats, duration: Seconds) -> Floats:
    """From each word's start and end, [words, 2]."""
    edges = np.clip(spikes + np.array([-LEAD, TAIL]), 0, max(duration, spikes.max(initial=0)))
    end, start = spikes[:-1, 1], spikes[1:, 0]
    meet, boundary = start - end < PAUSE, end + SHARE * (start - end)
    edges[:-1, 1][meet] = edges[1:, 0][meet] = boundary[meet]
    return np.asarray(edges)
