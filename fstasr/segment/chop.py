"""From labelled frames to stretches that are fit to decode."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Seconds
from fstasr.segment.classes import NOISE, SPEECH
from fstasr.segment.measure import FRAMES_A_SECOND, smoothed

_FEWEST_FRAMES = 12
"""Of speech, in a stretch."""
_CUT_FRAMES = 21
_SPEECH_DB = 20.0
"""Makes any pause a better place for a cut than quiet speech."""


@dataclass(frozen=True, kw_only=True)
class SegmentOptions:
    pause: Seconds = 0.8
    """A pause this long ends a segment."""
    padding: Seconds = 0.25
    longest: Seconds = 30.0
    cross_talk: bool = True
    """Whether to tell a side's own speech from what leaks in from the other."""

    def __post_init__(self) -> None:
        for name, least in ("pause", 0), ("padding", 0), ("longest", 1):
            value = getattr(self, name)
            if not (isinstance(value, int | float) and least <= value < math.inf):
                raise FstasrError(f"{name} is {value!r}; give seconds, {least} or more")


def chop(labels: Ints, level: Floats, options: SegmentOptions) -> Iterator[tuple[int, int, int]]:
    """The start, end and label of stretches that tile the frames. Speech takes in short pauses."""
    loudness = smoothed(level + _SPEECH_DB * (labels == SPEECH), _CUT_FRAMES)
    reached = 0
    for start, end in _padded(_utterances(labels, options.pause), len(labels), options.padding):
        yield from _other_runs(labels, reached, start)
        cuts = _cuts(loudness, start, end, _frames(options.longest, len(labels)))
        yield from ((first, last, SPEECH) for first, last in pairwise(cuts))
        reached = end
    yield from _other_runs(labels, reached, len(labels))


def _frames(seconds: Seconds, most: int) -> int:
    return int(min(seconds * FRAMES_A_SECOND + 1e-6, most))


def _runs(labels: Ints) -> Iterator[tuple[int, int, int]]:
    bounds = np.flatnonzero(np.diff(labels, prepend=-1, append=-1)).tolist()
    return ((start, end, int(labels[start])) for start, end in pairwise(bounds))


def _other_runs(labels: Ints, start: int, end: int) -> Iterator[tuple[int, int, int]]:
    """What was too short to be speech is noise."""
    between = np.where(labels[start:end] == SPEECH, NOISE, labels[start:end])
    return ((start + first, start + last, label) for first, last, label in _runs(between))


def _utterances(labels: Ints, pause: Seconds) -> list[tuple[int, int]]:
    spans: list[tuple[int, int]] = []
    for start, end, label in _runs(labels):
        if label == SPEECH:
            goes_on = spans and start - spans[-1][1] < _frames(pause, len(labels))
            spans.append((spans.pop()[0] if goes_on else start, end))
    return [(a, b) for a, b in spans if (labels[a:b] == SPEECH).sum() >= _FEWEST_FRAMES]


def _padded(
    spans: list[tuple[int, int]], length: int, padding: Seconds
) -> Iterator[tuple[int, int]]:
    """Neighbours share the pause between them."""
    limits = [0, *((end + start) // 2 for (_, end), (start, _) in pairwise(spans)), length]
    frames = _frames(padding, length)
    for (start, end), (earliest, latest) in zip(spans, pairwise(limits), strict=False):
        yield max(start - frames, earliest), min(end + frames, latest)


def _cuts(loudness: Floats, start: int, end: int, longest: int) -> list[int]:
    """Cut where it is quietest, but leave no piece under a quarter of the longest."""
    cuts = [start]
    while end - cuts[-1] > longest:
        first, last = cuts[-1] + longest // 4, min(cuts[-1] + longest, end - longest // 4)
        cuts.append(first + int(loudness[first:last].argmin()))
    return [*cuts, end]
