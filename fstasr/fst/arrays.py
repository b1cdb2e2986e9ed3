"""A weighted transducer as arrays, the form in which FSTs cross every layer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fstasr.core.memory import check_room
from fstasr.core.types import Bools, Floats, Ints, Records

ARC = np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("cost", "<f4"), ("target", "<u4")])
"""OpenFst's standard arc, byte for byte. Label 0 is epsilon."""
_BYTES_AN_ARC = 100
"""While an FST is built, with the indexes and copies that go with it."""


class Fst(NamedTuple):
    start: int
    """-1 in an FST with no states."""
    first_arc: Ints
    """int64 [states + 1]: state s owns `arcs[first_arc[s]:first_arc[s + 1]]`."""
    arcs: Records
    final_cost: Floats
    """float32 [states]; infinite where a state is not final."""

    @property
    def num_states(self) -> int:
        return len(self.final_cost)

    @property
    def fan_out(self) -> Ints:
        return np.diff(self.first_arc)

    def sources(self) -> Ints:
        """The state that each arc leaves."""
        return np.repeat(np.arange(self.num_states, dtype=np.int32), self.fan_out)

    def arcs_leaving(self, states: Ints) -> tuple[Ints, Records]:
        """A copy of the arcs of `states`, and for each its state's place in `states`."""
        owner, index = ranges(self.first_arc[states], self.first_arc[states + 1])
        return owner, self.arcs.take(index)


def make_arcs(ilabel: ArrayLike, olabel: ArrayLike, cost: ArrayLike, target: ArrayLike) -> Records:
    """Arcs from columns, which broadcast."""
    columns = np.broadcast_arrays(ilabel, olabel, cost, target)
    arcs = np.empty(columns[0].size, ARC)
    for name, column in zip(("ilabel", "olabel", "cost", "target"), columns, strict=True):
        arcs[name] = column.ravel()
    return arcs


def assemble(start: int, final_cost: ArrayLike, *parts: tuple[ArrayLike, Records]) -> Fst:
    """An FST from pairs of source states and arcs. The arcs of a state keep the order given."""
    final = np.asarray(final_cost, np.float32)
    sources = np.concatenate(
        [np.broadcast_to(np.asarray(source, np.int32), len(arcs)) for source, arcs in parts]
    )
    arcs = np.concatenate([arcs for _, arcs in parts]).take(np.argsort(sources, kind="stable"))
    return Fst(int(start), offsets(np.bincount(sources, minlength=len(final))), arcs, final)


def with_arcs(fst: Fst, sources: Ints, arcs: Records) -> Fst:
    """These come after their states' own. For a few, it takes far less memory than `assemble`."""
    order = np.argsort(sources, kind="stable")
    first_arc = offsets(np.bincount(sources, minlength=fst.num_states))
    first_arc += fst.first_arc
    joined = np.insert(fst.arcs, fst.first_arc[sources[order] + 1], arcs[order])
    return Fst(fst.start, first_arc, joined, fst.final_cost)


def offsets(counts: ArrayLike) -> Ints:
    """Where each of several runs of these lengths begins, and then where the last ends."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])


def ranges(begin: Ints, end: Ints) -> tuple[Ints, Ints]:
    """Join the ranges `begin[i]:end[i]`; return each element's i, and the elements."""
    counts = (end - begin).astype(np.int64)
    check_room(_BYTES_AN_ARC * int(counts.sum()))  # whatever makes a graph grow passes here
    owner = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    return owner, np.arange(len(owner)) + np.repeat(begin - offsets(counts)[:-1], counts)


def distinct(values: Ints) -> Ints:
    """`np.unique` for values of 0 or more, by a sort: several times as fast as its hash."""
    values = np.sort(values)
    return values.compress(np.diff(values, prepend=-1) != 0)


def contains(ordered: Ints, values: Ints) -> Bools:
    """Which values are in a sorted array that is not empty."""
    found: Bools = ordered.take(np.searchsorted(ordered, values), mode="clip") == values
    return found


def find_fault(fst: Fst) -> str | None:
    """What would send a kernel or OpenFst astray in this FST, if anything."""
    first_arc, arcs = fst.first_arc, fst.arcs
    if not (0 <= fst.start < fst.num_states or fst.start == -1):
        return f"its start state {fst.start} does not exist"
    spans_all = len(first_arc) == fst.num_states + 1 and first_arc[-1] == len(arcs)
    if not spans_all or first_arc[0] != 0 or (first_arc[1:] < first_arc[:-1]).any():
        return "its arc counts do not add up"
    if arcs["target"].max(initial=0) >= max(fst.num_states, 1):
        return "an arc leads to a state that does not exist"
    if min(arcs["ilabel"].min(initial=0), arcs["olabel"].min(initial=0)) < 0:
        return "a label is negative"
    if not (arcs["cost"].min(initial=0) > -np.inf and fst.final_cost.min(initial=0) > -np.inf):
        return "a weight is NaN or minus infinity"
    return None
