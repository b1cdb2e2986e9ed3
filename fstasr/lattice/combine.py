"""Voting between systems: their confusion networks are aligned slot by slot, and averaged.

A transcript is a network with one word a slot, so the same steps give ROVER's vote.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints
from fstasr.fst.arrays import offsets
from fstasr.lattice.confusion import network_from_slots
from fstasr.lattice.data import Alternative, ConfusionData
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.word import Word

_MOST_CELLS = 2**26
_LEAST_REACH = 200
"""Slots to either side of a slot's expected partner, however long the recording."""
_SKIP_ROW, _SKIP_COLUMN, _PAIR = 0, 1, 2


@dataclass(frozen=True, slots=True)
class _Vote:
    """The weight for one choice. `start` and `end` are sums, weighted by the `timed` part of it."""

    spelling: str | None
    weight: float
    timed: float = 0.0
    start: float = 0.0
    end: float = 0.0

    def plus(self, other: "_Vote") -> "_Vote":
        return _Vote(
            self.spelling,
            self.weight + other.weight,
            self.timed + other.timed,
            self.start + other.start,
            self.end + other.end,
        )


_Slot: TypeAlias = dict[str | None, _Vote]  # by the word in lower case


class _Side(NamedTuple):
    """Slots as arrays, without their "no word"."""

    first: Ints
    word: Ints
    posterior: Floats
    mass: Floats
    """[slots]: the probability of any word."""
    start: Floats
    """[slots]: NaN where not known, as is `end`."""
    end: Floats


def combine(
    systems: Sequence[ConfusionData | Hypothesis], weights: Sequence[float] | None
) -> ConfusionData:
    if not systems:
        raise FstasrError("there are no systems to combine; give one or more")
    merged: list[_Slot] = []
    total = 0.0
    for system, weight in zip(systems, check_weights(weights, len(systems)), strict=True):
        slots = map(_word_slot, system.words) if isinstance(system, Hypothesis) else system.slots
        added = [_votes(slot, weight) for slot in slots]
        merged = _merge(merged, total, added, weight) if total else added
        total += weight
    network = network_from_slots([_alternatives(slot, total) for slot in merged])
    return replace(network, reached_final=any(system.reached_final for system in systems))


def check_weights(weights: Sequence[float] | None, count: int) -> list[float]:
    """A weight for each system, the greatest being 1."""
    given = [1.0] * count if weights is None else list(weights)
    if len(given) != count or not all(0 < w < math.inf and w / max(given) > 0 for w in given):
        raise FstasrError(
            f"the weights are {given}; give a number above 0 for each of the {count} systems"
        )
    return [weight / max(given) for weight in given]


def _word_slot(word: Word) -> list[Alternative]:
    """Half of a vote is for having said the word, and half follows its confidence."""
    confidence = 1.0 if word.confidence is None else word.confidence
    if not 0 <= confidence <= 1:
        raise FstasrError(
            f"{word.text!r} has the confidence {confidence}; give one from 0 to 1, or none"
        )
    doubt = (1 - confidence) / 2
    return [
        Alternative(word.text, 1 - doubt, word.start, word.end),
        Alternative(None, doubt, word.start, word.end),
    ]


def _votes(alternatives: Sequence[Alternative], weight: float) -> _Slot:
    slot: _Slot = {}
    for a in alternatives:
        if (share := weight * a.posterior) > 0:
            timed = share if a.word is not None and a.end > 0 else 0.0
            vote = _Vote(a.word, share, timed, timed * a.start, timed * a.end)
            slot = _sum(slot, {a.word and a.word.lower(): vote})
    return slot


def _sum(slot: _Slot, added: _Slot) -> _Slot:
    """Adds to `slot` in place."""
    for key, vote in added.items():
        slot[key] = slot[key].plus(vote) if key in slot else vote
    return slot


def _span(votes: Sequence[_Vote], unknown: tuple[float, float]) -> tuple[float, float]:
    if not (timed := sum(vote.timed for vote in votes)):
        return unknown
    return sum(vote.start for vote in votes) / timed, sum(vote.end for vote in votes) / timed


def _alternatives(slot: _Slot, total: float) -> list[Alternative]:
    whole = _span(list(slot.values()), (0.0, 0.0))
    # Rounding keeps a tie a tie, which the earlier system then wins.
    return [
        Alternative(vote.spelling, round(vote.weight / total, 14), *_span([vote], whole))
        for vote in slot.values()
    ]


def _merge(old: list[_Slot], old_weight: float, new: list[_Slot], new_weight: float) -> list[_Slot]:
    labels: dict[str, int] = {}
    rows, columns = _side(old, old_weight, labels), _side(new, new_weight, labels)
    pairs = _align(rows, columns, *_band(rows, columns), len(labels)).tolist()
    merged, i, j = [], 0, 0
    for row, column in [*pairs, (len(old), len(new))]:
        while i < row or j < column:  # slots with no partner, in order of time
            if j == column or (i < row and not columns.start[j] < rows.start[i]):
                merged.append(_sum(old[i], {None: _Vote(None, new_weight)}))
                i += 1
            else:
                merged.append(_sum({None: _Vote(None, old_weight)}, new[j]))
                j += 1
        if row < len(old):
            merged.append(_sum(old[row], new[column]))
        i, j = row + 1, column + 1
    return merged


def _side(slots: list[_Slot], weight: float, labels: dict[str, int]) -> _Side:
    words = [{key: v.weight / weight for key, v in slot.items() if key} for slot in slots]
    spans = [_span(list(slot.values()), (math.nan, math.nan)) for slot in slots]
    return _Side(
        offsets(np.array([len(slot) for slot in words], np.int64)),
        np.array([labels.setdefault(key, len(labels)) for slot in words for key in slot], np.int64),
        np.array([posterior for slot in words for posterior in slot.values()], np.float64),
        np.array([sum(slot.values()) for slot in words], np.float64),
        np.array([start for start, _ in spans], np.float64),
        np.array([end for _, end in spans], np.float64),
    )


def _band(rows: _Side, columns: _Side) -> tuple[Ints, Ints]:
    """The columns that each row may pair with: those near it in time, or else in position."""
    height, width = len(rows.mass), len(columns.mass)
    if np.isnan(rows.start).all() or np.isnan(columns.start).all():
        centre = np.arange(height) * width // max(height, 1)
    else:
        ours, theirs = (np.maximum.accumulate(np.nan_to_num(s.start)) for s in (rows, columns))
        centre = np.searchsorted(theirs, ours)
    reach = max(_LEAST_REACH, _MOST_CELLS // (2 * height + 1))
    return np.maximum(centre - reach, 0), np.minimum(centre + reach, width)


@kernel
def _align(rows: _Side, columns: _Side, low: Ints, high: Ints, num_labels: int) -> Ints:
    """[pairs, 2], in order: the pairing with the fewest expected word disagreements.

    Against leaving both alone, pairing two slots saves one disagreement if both hold a word, and
    another if it is the same. Distance in time is taken off that.
    """
    height, width = len(low), len(columns.mass)
    moves = np.zeros((height, (high - low).max() if height else 0), np.int8)
    saved, posterior, filled = np.zeros(width + 1), np.zeros(num_labels), 0
    for i in range(height):
        saved[filled : high[i] + 1] = saved[filled]
        filled = high[i]
        for k in range(rows.first[i], rows.first[i + 1]):
            posterior[rows.word[k]] = rows.posterior[k]
        diagonal = saved[low[i]]
        for j in range(low[i], high[i]):
            same = 0.0
            for k in range(columns.first[j], columns.first[j + 1]):
                same += posterior[columns.word[k]] * columns.posterior[k]
            shift = abs(rows.start[i] - columns.start[j]) + abs(rows.end[i] - columns.end[j])
            gap = max(rows.start[i] - columns.end[j], columns.start[j] - rows.end[i], 0.0)
            distance = 0.0 if np.isnan(shift) else gap + 0.1 * min(shift, 2.0)
            paired = diagonal + same + rows.mass[i] * columns.mass[j] * (1 - distance)
            diagonal = saved[j + 1]
            if paired > max(saved[j], saved[j + 1]):
                saved[j + 1], moves[i, j - low[i]] = paired, _PAIR
            elif saved[j] > saved[j + 1]:
                saved[j + 1], moves[i, j - low[i]] = saved[j], _SKIP_COLUMN
        for k in range(rows.first[i], rows.first[i + 1]):
            posterior[rows.word[k]] = 0.0

    pairs = np.empty((height, 2), np.int64)
    first, i, j = height, height - 1, width - 1
    while i >= 0:
        j = min(j, high[i] - 1)
        move = moves[i, j - low[i]] if j >= low[i] else _SKIP_ROW
        if move == _PAIR:
            first -= 1
            pairs[first, 0], pairs[first, 1] = i, j
        i -= move != _SKIP_COLUMN
        j -= move != _SKIP_ROW
    return pairs[first:]
