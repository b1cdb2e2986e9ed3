"""T: from CTC frames to tokens.

Each token lasts one or more frames, blanks may come anywhere, and a token that repeats needs a
blank between. T's state is the last frame's token, so T ∘ LG has a copy of a state of LG for each
token that leads to it, without that token's own arcs.

The state that ends a back-off chain has an arc for every token, and is reached after every token.
Its copies share their arcs in blocks, so V pieces need about 40 V arcs rather than V².
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fstasr.acoustic.units import CtcUnits, Position
from fstasr.core.types import Bools, Ints, Records
from fstasr.fst.arrays import Fst, assemble, contains, distinct, make_arcs, ranges
from fstasr.graph.data import labels
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE
from fstasr.graph.data.slots import CALL

_WIDE, _MANY_COPIES = 64, 16
"""A state with more arcs and more copies has blocks."""
_SMALLEST_BLOCK, _BRANCHING = 16, 4

_Part = tuple[Ints, Records]


def add_ctc_topology(lg: Fst, units: CtcUnits) -> tuple[Fst, Ints]:
    """T ∘ LG with input label = score column + 1, and its marks. LG has no disambiguators."""
    copies = _Copies(lg, units)
    state, tag, token = copies.state, copies.tag, copies.token
    every, is_blank = np.arange(len(state)), tag == copies.blank
    has_blocks = (copies.emitting.fan_out > _WIDE) & (np.bincount(state) > _MANY_COPIES)
    is_whole = is_blank | ~has_blocks[state]

    owner, arcs = copies.emitting.arcs_leaving(state[is_whole])
    owner = every[is_whole][owner]
    differs = token[arcs["ilabel"]] != token[tag[owner]]  # the self-loop repeats that token
    to_blank = copies.find(state[~is_blank], copies.blank)
    parts = [
        (every, make_arcs(tag, 0, 0, every)),
        (every[~is_blank], make_arcs(copies.blank, 0, 0, to_blank)),
        (owner[differs], arcs[differs]),
        copies.epsilons(),
    ]
    size = len(state)
    for wide in np.flatnonzero(has_blocks):
        own = np.arange(*np.searchsorted(state, [wide, wide + 1]))
        own, arcs = own[~is_blank[own]], copies.emitting.arcs_leaving(np.array([wide]))[1]
        arcs = arcs[np.argsort(token[arcs["ilabel"]], kind="stable")]
        for part, added in _blocks(arcs, token[arcs["ilabel"]], own, token[tag[own]], size):
            parts.append(part)
            size += added
    final_cost = np.pad(lg.final_cost[state], (0, size - len(state)), constant_values=np.inf)
    start = int(copies.find(np.array(lg.start), copies.blank))
    return with_columns(assemble(start, final_cost, *parts), units)


def with_columns(fst: Fst, units: CtcUnits) -> tuple[Fst, Ints]:
    """Replace L's labels by score column + 1, and keep the rest of what they say as marks."""
    token, position, silent = labels.decode(np.arange(labels.first_disambiguator(units)))
    mark = np.select([silent | (token < 0), position == Position.BEGIN], [OUTSIDE, BEGIN], INSIDE)
    marks = mark.astype(np.uint8)[fst.arcs["ilabel"]]
    fst.arcs["ilabel"] = token[fst.arcs["ilabel"]] + 1
    return fst, marks


class _Copies:
    """Each is a `state` of LG and a `tag`, the label under which the last frame's token repeats."""

    def __init__(self, lg: Fst, units: CtcUnits) -> None:
        self._num_labels = labels.first_disambiguator(units)
        self.token, _, silent = labels.decode(np.arange(self._num_labels))  # epsilon's is -1
        self.blank = labels.encode(units.blank, Position.INSIDE, silent=True)
        self.emitting, self._epsilons = (
            _only(lg, (lg.arcs["ilabel"] > 0) == emits) for emits in (True, False)
        )
        """The first has the arcs that read a token. They lead to copies."""
        arcs, repeat = self.emitting.arcs, labels.encode(self.token, Position.INSIDE, silent=silent)
        self._offered = distinct(self._key(self.emitting.sources(), self.token[arcs["ilabel"]]))

        entered = self._key(arcs["target"], repeat[arcs["ilabel"]])
        keys = frontier = distinct(np.r_[entered, self._key(np.arange(lg.num_states), self.blank)])
        while len(frontier):
            reached = distinct(self._across_epsilons(frontier)[2])
            frontier = reached[~contains(keys, reached)]
            keys = np.insert(keys, np.searchsorted(keys, frontier), frontier)
        self._keys, (self.state, self.tag) = keys, np.divmod(keys, self._num_labels)
        arcs["target"] = np.searchsorted(keys, entered)

    def find(self, state: Ints, tag: int) -> Ints:
        return np.searchsorted(self._keys, self._key(state, tag))

    def epsilons(self) -> _Part:
        owner, arcs, reached = self._across_epsilons(self._keys)
        arcs["target"] = np.searchsorted(self._keys, reached)
        return owner, arcs

    def _key(self, state: Ints, label: Ints | int) -> Ints:
        return state.astype(np.int64) * self._num_labels + label

    def _across_epsilons(self, keys: Ints) -> tuple[Ints, Records, Ints]:
        """The last token is remembered only where it might come again."""
        state, tag = np.divmod(keys, self._num_labels)
        owner, arcs = self._epsilons.arcs_leaving(state)
        target, last = arcs["target"], tag[owner]
        matters = self._epsilons.fan_out[target] > 0
        if len(self._offered):
            matters |= contains(self._offered, self._key(target, self.token[last]))
        matters &= arcs["olabel"] < CALL
        return owner, arcs, self._key(target, np.where(matters, last, self.blank))


def _only(fst: Fst, kept: Bools) -> Fst:
    return assemble(fst.start, fst.final_cost, (fst.sources()[kept], fst.arcs[kept]))


def _blocks(
    arcs: Records, tokens: Ints, copies: Ints, left_out: Ints, first_state: int
) -> Iterator[tuple[_Part, int]]:
    """Give each copy all the arcs but its own token's; with how many new states a part needs.

    The arcs are sorted by token, and cut into blocks of several sizes, each a state. Any run from
    the first arc or to the last is a few single arcs and a few blocks of each size.
    """
    low, high = (np.searchsorted(tokens, left_out, side) for side in ("left", "right"))
    low, high = low * (low < high), high * (low < high)
    sizes = [1, _SMALLEST_BLOCK]
    while sizes[-1] * _BRANCHING < len(arcs):
        sizes.append(sizes[-1] * _BRANCHING)
    for size, larger in pairwise([*sizes, 0]):
        count, after = -(-len(arcs) // size), -(-high // size)
        begin = low // larger * (larger // size) if larger else 0 * low
        end = -(-high // larger) * (larger // size) if larger else count + 0 * high
        owner, block = ranges(np.r_[begin, after], np.r_[low // size, np.minimum(end, count)])
        sources = copies[owner % len(copies)]
        if size == 1:
            yield (sources, arcs[block]), 0
        else:
            yield (sources, make_arcs(0, 0, 0, first_state + block)), 0
            yield (first_state + np.arange(len(arcs)) // size, arcs), count
            first_state += count
