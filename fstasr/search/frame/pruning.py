"""Which tokens go on: the beam, narrowed by max_active and widened by min_active."""

from typing import NamedTuple

import numpy as np
from numpy import float32, uint32

from fstasr.core.jit import inner
from fstasr.core.types import Ints, Records

_INFINITY = float32(np.inf)
_BEAM_MARGIN = float32(0.5)
"""Added to an adapted beam, so that the limit on tokens binds again in the next frame."""


class Options(NamedTuple):
    """`SearchSettings` in the types that kernels compute with."""

    beam: float32
    max_active: int
    min_active: int
    acoustic_scale: float32
    word_penalty: float32
    lattice_beam: float32
    """Below 0 when no lattice is wanted."""
    blank: int
    """The input label that repeats for free in each state that it leads to, or 0 for none."""
    cheapest_step: float32
    """No emitting arc, with its word penalty, costs less. 0 or below."""
    early_label: int
    """This and the next are from `ArcOrder`. A `blank` is the early label."""
    disorder: float32


@inner
def choose_cutoff(
    frontier: Records, tokens: Records, histogram: Ints, options: Options
) -> tuple[float32, float32]:
    """The highest cost of a token that goes on, and the beam for the next frame.

    This follows GetCutoff in Kaldi's FasterDecoder, with a histogram in place of its partial sort.
    """
    best = tokens[frontier["best"]]["cost"]
    cutoff = best + options.beam
    count = within = np.int64(frontier["end"]) - frontier["first"]
    if frontier["widened"]:
        within = 0
        for token in range(frontier["first"], frontier["end"]):
            within += tokens[token]["cost"] <= cutoff
    is_over = within > options.max_active
    if not is_over and within >= options.min_active:
        return cutoff, options.beam
    if not is_over and count <= options.min_active:
        return _INFINITY, _INFINITY
    rank, high = (options.max_active, cutoff) if is_over else (options.min_active - 1, _INFINITY)
    low, high = _cost_at_rank(frontier, tokens, histogram, rank, best, high)
    if is_over:
        return low, min(options.beam, low - best + _BEAM_MARGIN)
    return high, high - best + _BEAM_MARGIN


@inner
def _cost_at_rank(
    frontier: Records, tokens: Records, histogram: Ints, rank: int, low: float32, high: float32
) -> tuple[float32, float32]:
    """Close bounds on the cost of the token with `rank` better ones, which is in low..high."""
    if high == _INFINITY:
        high = low
        for token in range(frontier["first"], frontier["end"]):
            high = max(high, tokens[token]["cost"])
    last = len(histogram) - 1
    while True:
        # Bin 0 takes what is below the range, and the last bin what is above.
        width = (high - low) / float32(last - 1)
        if not low < low + width < _INFINITY:
            return low, high
        for i in range(len(histogram)):
            histogram[i] = 0
        per_cost = float32(1) / width
        for token in range(frontier["first"], frontier["end"]):
            place = (tokens[token]["cost"] - low) * per_cost + float32(1)
            histogram[uint32(max(float32(0), min(float32(last), place)))] += 1
        found, better = 1, histogram[0] + histogram[1]
        while better <= rank and found < last - 1:
            found += 1
            better += histogram[found]
        low, high = low + width * float32(found - 1), low + width * float32(found)
        if histogram[found] <= 4 + rank // 16:
            return low, high
