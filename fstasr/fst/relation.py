"""Unweighted transducers with the regular operations, which kaldifst lacks, and rewrite rules."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fstasr.core.types import Ints, Records
from fstasr.fst.algebra import compose, minimal_acceptor
from fstasr.fst.arrays import Fst, assemble, make_arcs


@dataclass(frozen=True, eq=False)
class Relation:
    """`+` concatenates, `|` unites and `@` composes. No operation moves a label along its path."""

    fst: Fst
    """All its costs are 0, and it has a start state even if it has no path."""

    def __add__(self, other: Relation) -> Relation:
        shift = self.fst.num_states
        link = _from_finals(self.fst, other.fst.start + shift)
        final = np.append(np.full(shift, np.inf), other.fst.final_cost)
        return Relation(
            assemble(self.fst.start, final, _part(self.fst), link, _part(other.fst, shift))
        )

    def __or__(self, other: Relation) -> Relation:
        shift = self.fst.num_states
        start = shift + other.fst.num_states
        fork = start, make_arcs(0, 0, 0, [self.fst.start, other.fst.start + shift])
        final = np.concatenate([self.fst.final_cost, other.fst.final_cost, [np.inf]])
        return Relation(assemble(start, final, _part(self.fst), _part(other.fst, shift), fork))

    def __matmul__(self, other: Relation) -> Relation:
        return _relation(compose(self.fst, other.fst))

    @property
    def num_states(self) -> int:
        return self.fst.num_states

    def is_empty(self) -> bool:
        return not (self.optimized().fst.final_cost == 0).any()

    def optional(self) -> Relation:
        return self | pairs([(0, 0)])

    def plus(self) -> Relation:
        again = _from_finals(self.fst, self.fst.start)
        return Relation(assemble(self.fst.start, self.fst.final_cost, _part(self.fst), again))

    def star(self) -> Relation:
        return self.plus().optional()

    def inverted(self) -> Relation:
        return Relation(_relabelled(self.fst, self.fst.arcs["olabel"], self.fst.arcs["ilabel"]))

    def optimized(self) -> Relation:
        """Deterministic and minimal as an acceptor of pairs of labels."""
        keys = self.fst.arcs["ilabel"].astype(np.int64) << 32 | self.fst.arcs["olabel"]
        table = np.union1d(keys, [0])
        codes = np.searchsorted(table, keys)
        result = minimal_acceptor(_relabelled(self.fst, codes, codes))
        keys = table[result.arcs["ilabel"]]
        return _relation(_relabelled(result, keys >> 32, keys & 0xFFFFFFFF))


def one_of(labels: Iterable[int]) -> Relation:
    return pairs((label, label) for label in labels)


def pairs(labels: Iterable[tuple[int, int]]) -> Relation:
    """Any one of these pairs of input and output."""
    ilabel, olabel = np.array(list(labels), np.int32).reshape(-1, 2).T
    return Relation(assemble(0, [np.inf, 0], (0, make_arcs(ilabel, olabel, 0, 1))))


def rewrite(
    change: Relation, target: Relation, left: Relation, right: Relation, *, alphabet: range
) -> Relation:
    """Apply `change` to each `target` between `left` and `right`, from left to right.

    `left` is matched on what has been written. After Mohri and Sproat (1996), but with no mark
    where a match ends: `right` must follow all of a site's matches of `target`, or none.
    """
    site, taken, passed = range(alphabet.stop, alphabet.stop + 3)
    symbol = one_of(alphabet)
    ahead = (symbol.star() + _reversed(target + right)).optimized()
    sites = _reversed(_marking(ahead.fst, site))
    unmarked = (pairs([(site, 0), (0, 0)]) + symbol).star()
    changes = symbol | pairs([(site, passed)]) | pairs([(site, taken)]) + unmarked @ change
    behind = _checking((symbol.star() + left).optimized().fst, taken, passed)
    return (sites.optimized() @ changes.star().optimized() @ behind).optimized()


def _marking(dfa: Fst, mark: int) -> Relation:
    """Copies any string, and writes `mark` after each prefix that a complete DFA accepts."""
    finals = np.flatnonzero(dfa.final_cost == 0)
    after = np.arange(dfa.num_states)
    after[finals] = dfa.num_states + np.arange(len(finals))
    final = np.zeros(dfa.num_states + len(finals))
    final[finals] = np.inf
    marks = finals, make_arcs(0, mark, 0, after[finals])
    return Relation(assemble(dfa.start, final, (after[dfa.sources()], dfa.arcs), marks))


def _checking(dfa: Fst, accepted: int, rejected: int) -> Relation:
    """Deletes two marks, each allowed only after the prefixes that a complete DFA treats so."""
    states = np.arange(dfa.num_states)
    loops = make_arcs(np.where(dfa.final_cost == 0, accepted, rejected), 0, 0, states)
    return Relation(assemble(dfa.start, np.zeros(len(states)), _part(dfa), (states, loops)))


def _reversed(relation: Relation) -> Relation:
    fst = relation.fst
    arcs = make_arcs(fst.arcs["ilabel"], fst.arcs["olabel"], 0, fst.sources())
    fork = fst.num_states, make_arcs(0, 0, 0, np.flatnonzero(fst.final_cost == 0))
    final = np.where(np.arange(fst.num_states + 1) == fst.start, 0, np.inf)
    return Relation(assemble(fst.num_states, final, (fst.arcs["target"], arcs), fork))


def _relation(fst: Fst) -> Relation:
    return Relation(fst) if fst.num_states else Relation(assemble(0, [np.inf], (0, fst.arcs)))


def _relabelled(fst: Fst, ilabel: Ints, olabel: Ints) -> Fst:
    return fst._replace(arcs=make_arcs(ilabel, olabel, 0, fst.arcs["target"]))


def _part(fst: Fst, shift: int = 0) -> tuple[Ints, Records]:
    arcs = fst.arcs.copy()
    arcs["target"] += shift
    return fst.sources() + shift, arcs


def _from_finals(fst: Fst, target: int) -> tuple[Ints, Records]:
    finals = np.flatnonzero(fst.final_cost == 0)
    return finals, make_arcs(0, 0, 0, np.full(len(finals), target))
