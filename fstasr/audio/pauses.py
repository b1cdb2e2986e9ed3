"""Cutting a long recording into pieces that are each decoded alone."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fstasr.core.types import Samples, Seconds

_LONGEST: Seconds = 45.0
"""Audio up to this length is left whole."""
_EARLIEST_CUT: Seconds = 12.0
LATEST_CUT: Seconds = 30.0
_HOP: Seconds = 0.01
_PAUSE_HOPS = 41

LONGEST_SCORES: Seconds = 90.0
"""A matrix of scores up to this length is left whole."""
_SHORTEST_SCORES: Seconds = 50.0
_PROBE: Seconds = 20.0
_PROBE_EDGE: Seconds = 2.0
"""A probe may begin or end inside a word, so what it hears this near its ends is not trusted."""
_SURE_PAUSE: Seconds = 0.4


def cut_at_pauses(
    blocks: Iterable[Samples], rate: int, longest: Seconds = _LONGEST
) -> Iterator[Samples]:
    """The same samples, in pieces that end where it is quietest, whatever the blocks' sizes."""
    held = np.zeros(0, np.float32)
    for block in blocks:
        held = np.concatenate([held, block])
        while len(held) > longest * rate:
            cut = _quietest(held, rate)
            yield held[:cut]
            held = held[cut:]
    yield held


def _quietest(samples: Samples, rate: int) -> int:
    hop = round(_HOP * rate)
    first, end = round(_EARLIEST_CUT / _HOP), round(LATEST_CUT / _HOP)
    level = samples[first * hop : end * hop].reshape(-1, hop).std(axis=1, dtype=np.float64)
    smoothed = np.convolve(level, np.hanning(_PAUSE_HOPS), "valid")
    return (first + _PAUSE_HOPS // 2 + int(smoothed.argmin())) * hop


def cut_at(blocks: Iterable[Samples], ends: Iterable[float]) -> Iterator[Samples]:
    """One piece up to each of these sample numbers, of which the last may be infinite."""
    source, held, done = iter(blocks), [np.zeros(0, np.float32)], 0
    for end in ends:
        while done + sum(map(len, held)) < end and (block := next(source, None)) is not None:
            held.append(block)
        samples = np.concatenate(held)
        size = int(min(end - done, len(samples)))
        held, done = [samples[size:]], done + size
        yield samples[:size]


def ends_between_words(
    frames: int, shift: Seconds, words_in: Callable[[int, int], list[tuple[Seconds, Seconds]]]
) -> Iterator[int]:
    """The frame at which each piece of a matrix of scores ends, in the middle of a pause.

    Scores have no level, and only a search knows where any model's words end. `words_in` gives
    the words' times in a probe from one frame to another, counted from the first.
    """
    size, edge, skip = (math.ceil(x / shift) for x in (_PROBE, _PROBE_EDGE, _SHORTEST_SCORES))
    first, wanted = skip, _SURE_PAUSE
    while first + 2 * size < frames:
        times = [round(time / shift) for word in words_in(first, first + size) for time in word]
        bounds = np.array([0, *times, size]).reshape(-1, 2)
        starts, ends = np.maximum(bounds[:, 0], edge), np.minimum(bounds[:, 1], size - edge)
        best = (ends - starts).argmax()
        if ends[best] - starts[best] >= round(wanted / shift):
            yield (cut := first + int(starts[best] + ends[best]) // 2)
            first, wanted = cut + skip, _SURE_PAUSE
        else:  # in the end any join between two words will do, to keep memory bounded
            first, wanted = first + size, wanted / 2
    yield frames
