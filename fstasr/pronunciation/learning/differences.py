"""Where a free phone decoding departs from the forced alignment of the same speech."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from fstasr.transcript.alignment import Alignment
from fstasr.transcript.word import Word

NOTHING = ""
"""In place of a phone: none was due, none was heard, or as a neighbour, the word's edge."""
_SAME_PHONE, _ANY_PHONE = 1.0, 0.1
"""What a pair of phones is worth, besides the share of their time that they have in common."""
_INTO_PAUSE = 0.1
"""Seconds."""


class Site(NamedTuple):
    """A phone of a word, or a gap beside one, and what was heard there."""

    left: str
    due: str
    right: str
    heard: str
    word: str


def sites(alignment: Alignment, decoded: Sequence[Word]) -> Iterator[Site]:
    """Those of each word that was placed. `decoded` holds phones, with their times."""
    due = alignment.phones
    partners = _paired(due, decoded)
    paired = set(partners.values())
    extra = [phone for place, phone in enumerate(decoded) if place not in paired]
    due_middles, extra_middles = list(map(_middle, due)), list(map(_middle, extra))
    for word in alignment.words:
        own = range(bisect_left(due_middles, word.start), bisect_left(due_middles, word.end))
        if not own:
            continue
        # What is added at an edge tends to fall into the pause there.
        before = due[own.start - 1].end if own.start else -math.inf
        after = due[own.stop].start if own.stop < len(due) else math.inf
        first = max(word.start - _INTO_PAUSE, (before + word.start) / 2)
        last = min(word.end + _INTO_PAUSE, (word.end + after) / 2)
        names = [NOTHING, *(due[place].text for place in own), NOTHING]
        for place, left, phone, right in zip(own, names, names[1:], names[2:], strict=False):
            heard = decoded[partners[place]].text if place in partners else NOTHING
            yield Site(left, phone, right, heard, word.text)
        times = [first, *due_middles[own.start : own.stop], last]
        for (left, right), (start, end) in zip(pairwise(names), pairwise(times), strict=True):
            added = extra[bisect_left(extra_middles, start) : bisect_left(extra_middles, end)]
            longest = max(added, key=lambda phone: phone.end - phone.start, default=None)
            yield Site(left, NOTHING, right, longest.text if longest else NOTHING, word.text)


def _middle(phone: Word) -> float:
    return (phone.start + phone.end) / 2


class _Chain(NamedTuple):
    worth: float
    due: int
    decoded: int
    before: "_Chain | None"


def _paired(due: Sequence[Word], decoded: Sequence[Word]) -> dict[int, int]:
    """The best one-to-one pairing of phones that overlap in time, from `due` to `decoded`.

    An edit distance alone has many ties where most phones differ, and is quadratic.
    """
    starts, ends = [phone.start for phone in decoded], [phone.end for phone in decoded]
    best = [_Chain(0.0, -1, -1, None)]  # the best chain among the first so many overlaps
    overlaps: list[tuple[int, int]] = []
    for i, phone in enumerate(due):
        for j in range(bisect_right(ends, phone.start), bisect_left(starts, phone.end)):
            other, free = decoded[j], len(overlaps)
            while free and (overlaps[free - 1][0] == i or overlaps[free - 1][1] == j):
                free -= 1
            shared = min(phone.end, other.end) - max(phone.start, other.start)
            worth = shared / (max(phone.end, other.end) - min(phone.start, other.start))
            worth += _SAME_PHONE if phone.text == other.text else _ANY_PHONE
            chain = _Chain(best[free].worth + worth, i, j, best[free])
            best.append(chain if chain.worth > best[-1].worth else best[-1])
            overlaps.append((i, j))
    pairs, chain = {}, best[-1]
    while chain.before is not None:
        pairs[chain.due], chain = chain.decoded, chain.before
    return pairs
