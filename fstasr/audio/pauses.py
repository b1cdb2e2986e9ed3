"""Cutting a long recording into pieces that are each decoded alone."""

from collections.abc import Iterable, Iterator

import numpy as np

from fstasr.core.types import Samples, Seconds

_LONGEST: Seconds = 45.0
"""Audio up to this length is left whole."""
_EARLIEST_CUT: Seconds = 12.0
_LATEST_CUT: Seconds = 30.0
_HOP: Seconds = 0.01
_PAUSE_HOPS = 41


def cut_at_pauses(blocks: Iterable[Samples], rate: int) -> Iterator[Samples]:
    """The same samples, in pieces that end where it is quietest, whatever the blocks' sizes."""
    held = np.zeros(0, np.float32)
    for block in blocks:
        held = np.concatenate([held, block])
        while len(held) > _LONGEST * rate:
            cut = _quietest(held, rate)
            yield held[:cut]
            held = held[cut:]
    yield held


def _quietest(samples: Samples, rate: int) -> int:
    hop = round(_HOP * rate)
    first, end = round(_EARLIEST_CUT / _HOP), round(_LATEST_CUT / _HOP)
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
