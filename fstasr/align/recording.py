"""The alignment of a whole recording, passage by passage."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fstasr.align.anchors import AREA, Cut, find_anchors, passages
from fstasr.align.passage import Passage, PassageAligner
from fstasr.core.types import Ints, Scores
from fstasr.graph.building.builder import Builder
from fstasr.graph.building.pronouncer import Written
from fstasr.graph.compile import DEFAULT_SETTINGS

_WITHOUT_ANCHORS = 4 * AREA
"""Up to this area, a recording is one passage."""
_LARGEST_AREA, _MOST_WORDS = 10 * AREA, 300
"""Of a larger passage, in which nothing was recognised, only the two ends are searched."""


def align_recording(
    aligner: PassageAligner, words: Sequence[Written], blocks: Iterable[Scores], num_frames: int
) -> Passage:
    """`blocks` may be read twice. `num_frames` need not be exact."""
    anchors, units = [], aligner.own_units
    if len(words) * num_frames > _WITHOUT_ANCHORS:
        builder, settings = Builder(units, aligner.transition_scale), DEFAULT_SETTINGS[type(units)]
        settings = replace(settings, acoustic_scale=aligner.acoustic_scale)
        settings = replace(settings, min_active=max(settings.min_active, 10))  # never a dead end
        anchors = find_anchors(words, blocks, builder, aligner.optional_silence, settings)
    reader, parts = _Reader(blocks), []
    for first, end in passages(anchors, Cut(len(words), num_frames)):
        own, length = words[first.word : end.word], end.frame - first.frame
        is_last = end.word == len(words)
        parts.append(_by_its_ends(aligner, own, reader, length, is_last))
    return _joined(parts)


class _Reader:
    """Hands out the next frames, however the blocks were cut."""

    def __init__(self, blocks: Iterable[Scores]) -> None:
        self._blocks, self._rest = iter(blocks), np.empty((0, 0), np.float32)

    def take(self, count: int) -> Iterator[Scores]:
        while count > 0:
            if not len(self._rest):
                if (block := next(self._blocks, None)) is None:
                    return
                self._rest = block
                continue
            taken, self._rest = self._rest[:count], self._rest[count:]
            count -= len(taken)
            yield taken


def _by_its_ends(
    aligner: PassageAligner, words: Sequence[Written], reader: _Reader, length: int, is_last: bool
) -> Passage:
    to_end = 2**62 if is_last else 0
    if len(words) * length <= _LARGEST_AREA:
        return aligner.align(words, reader.take(length + to_end))
    places = _ends(len(words), max(_MOST_WORDS, _LARGEST_AREA // length))
    half = min(length, _LARGEST_AREA // len(places)) // 2
    middle: list[Passage] = []

    def blocks() -> Iterator[Scores]:
        yield from reader.take(half)
        middle.append(aligner.align([], reader.take(length - 2 * half)))
        yield from reader.take(half + to_end)

    ends = aligner.align([words[place] for place in places], blocks())
    return _with_middle(ends, middle[0], half, places, len(words))


def _ends(size: int, most: int) -> Ints:
    return np.arange(size) if size <= most else np.r_[: most // 2, size - most // 2 : size]


def _with_middle(ends: Passage, middle: Passage, at: int, places: Ints, size: int) -> Passage:
    """Put the frames of `middle` in `at` a frame, and the words of `ends` at their `places`."""

    def moved(spans: Ints) -> Ints:
        later: Ints = spans + len(middle.is_garbage) * (spans[:, :1] >= at)
        return later

    spans, fit = np.zeros((size, 2), np.int64), np.zeros(size)
    spans[places], fit[places] = moved(ends.spans), ends.fit
    said = dict(zip(places.tolist(), ends.pronunciations, strict=True))
    return Passage(
        cost=ends.cost + middle.cost,
        spans=spans,
        fit=fit,
        pronunciations=[said.get(place, ()) for place in range(size)],
        phones=np.c_[moved(ends.phones[:, :2]), ends.phones[:, 2]],
        is_garbage=np.insert(ends.is_garbage, at, middle.is_garbage),
        is_silence=np.insert(ends.is_silence, at, middle.is_silence),
        markers=ends.markers,
    )


def _joined(parts: Sequence[Passage]) -> Passage:
    firsts = np.cumsum([0, *(len(part.is_garbage) for part in parts[:-1])])
    placed = list(zip(parts, firsts, strict=True))
    return Passage(
        cost=sum(part.cost for part in parts),
        spans=np.concatenate([part.spans + first for part, first in placed]),
        fit=np.concatenate([part.fit for part in parts]),
        pronunciations=[phones for part in parts for phones in part.pronunciations],
        phones=np.concatenate([part.phones + np.array([at, at, 0]) for part, at in placed]),
        is_garbage=np.concatenate([part.is_garbage for part in parts]),
        is_silence=np.concatenate([part.is_silence for part in parts]),
        markers=np.concatenate([part.markers for part in parts]),
    )
