"""Composing an FST with a deterministic machine that is too large to write down.

A context transducer has a state for every few phones, and CTC's T an arc for every pair of tokens.
Such a machine is given as a function instead, and only the states that the FST reaches are made.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Ints, Records
from fstasr.fst.arrays import Fst, contains, distinct, offsets

Step = Callable[[Ints, Records], Ints]
"""The machine: from its state, a *tag*, and the arc taken, to its next tag; all as arrays."""


@dataclass(frozen=True)
class Product:
    """State i pairs a state of the original with `tag[i]`, and has that state's arcs."""

    fst: Fst
    tag: Ints


def product(fst: Fst, step: Step, *, start_tag: int, num_tags: int) -> Product:
    if fst.num_states * num_tags >= 2**63:
        raise FstasrError(
            f"{fst.num_states:,} states in {num_tags:,} contexts are too many to number; "
            "use a narrower context or a smaller language model"
        )

    def follow(pairs: Ints) -> tuple[Records, Ints]:
        state, tag = np.divmod(pairs, num_tags)
        owner, arcs = fst.arcs_leaving(state)
        return arcs, arcs["target"].astype(np.int64) * num_tags + step(tag[owner], arcs)

    start = fst.start * num_tags + start_tag
    pairs = reachable(np.array([start], np.int64), lambda pairs: follow(pairs)[1])
    arcs, targets = follow(pairs)
    arcs["target"] = np.searchsorted(pairs, targets)
    state, tag = np.divmod(pairs, num_tags)
    first_arc = offsets(fst.fan_out[state])
    new_start = int(np.searchsorted(pairs, start))
    return Product(Fst(new_start, first_arc, arcs, fst.final_cost[state]), tag)


def reachable(start: Ints, successors: Callable[[Ints], Ints]) -> Ints:
    """The sorted keys of all states that those of `start` lead to, found a level at a time."""
    keys = frontier = start
    while len(frontier):
        reached = distinct(successors(frontier))
        frontier = reached[~contains(keys, reached)]
        keys = np.insert(keys, np.searchsorted(keys, frontier), frontier)
    return keys
