"""The stages from a lexicon and a grammar to the search's network."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from fstasr.acoustic.units import CtcUnits, LabelUnits, Units
from fstasr.core.memory import needing_memory
from fstasr.core.types import Ints
from fstasr.fst.algebra import compose_and_determinize, minimize
from fstasr.fst.arrays import Fst, assemble, distinct, make_arcs
from fstasr.graph.building.context import add_context
from fstasr.graph.building.ctc import add_ctc_topology, with_columns
from fstasr.graph.building.grammar import Grammar
from fstasr.graph.building.hmm import add_hmms, add_self_loops
from fstasr.graph.building.lexicon import Entry, lexicon_with_grammar, pushes_in_log
from fstasr.graph.building.phonology import apply_rules, without_markers
from fstasr.graph.building.sharing import merge_arcs, merge_states
from fstasr.graph.data import labels
from fstasr.graph.data.junctions import Junctions, as_loop, has_junctions
from fstasr.graph.data.slots import CALL, pad_calls
from fstasr.lexicon.rules.read import Rules

_log = logging.getLogger(__name__)

_DETERMINIZING_STEPS = 2
"""Phones that differ may give the phone before them the same HMM, so CLG is not deterministic."""

Progress = Callable[[str, Fst], Fst]
"""Is told each stage's name and result, and returns the result."""


def quietly(_: str, fst: Fst) -> Fst:
    return fst


class LoggedProgress:
    """Logs each stage with its size and the time since the one before."""

    def __init__(self) -> None:
        self._since = time.monotonic()
        self._arcs: dict[str, int] = {}

    @property
    def growth_by_rules(self) -> float:
        return self._arcs["RLG"] / self._arcs["LG"] if self._arcs.get("RLG") else 1.0

    def __call__(self, stage: str, fst: Fst) -> Fst:
        now = time.monotonic()
        size = f"{fst.num_states:>11,} states {len(fst.arcs):>11,} arcs"
        _log.info("%-20s%s %6.1f s", stage, size, now - self._since)
        self._since, self._arcs[stage] = now, len(fst.arcs)
        return fst


@dataclass(frozen=True)
class Builder:
    """T ∘ min(det(L ∘ G)) for CTC, and H ∘ C ∘ min(det(L ∘ G)), optimised again, for HMMs.

    Each result is an FST whose input label is score column + 1, with its marks.
    """

    units: Units
    transition_scale: float
    rules: Rules | None = None
    done: Progress = quietly
    is_unspaced: bool = False
    for_junctions: bool = False
    """Whether the result is to fill a slot that has them."""

    def from_words(self, entries: Sequence[Entry], grammar: Grammar) -> tuple[Fst, Ints]:
        units, done, num_slots = self.units, self.done, grammar.num_slots
        done("G", grammar.fst)
        with _stage("L ∘ G"):
            lg = lexicon_with_grammar(entries, grammar, units, is_unspaced=self.is_unspaced)
            lg = done("LG", merge_states(lg))
        first = labels.first_disambiguator(units)
        if self.rules is not None:
            marker = int(lg.arcs["ilabel"].max(initial=first + labels.FIRST_CALL + num_slots)) + 1
            with _stage("the rules"):
                lg = apply_rules(lg, self.rules, units, first_marker=marker)
                if not isinstance(units, CtcUnits):
                    lg = without_markers(minimize(_determinize(lg)), marker)
                lg = done("RLG", minimize(lg))
        return self._add_topology(lg, num_slots, grammar.num_in_context)

    def from_symbols(self, lg: Fst) -> tuple[Fst, Ints]:
        """From an FST with L's input labels."""
        return self._add_topology(minimize(lg), 0, 0)

    def _add_topology(self, lg: Fst, num_slots: int, num_in_context: int) -> tuple[Fst, Ints]:
        units, done = self.units, self.done
        first = labels.first_disambiguator(units)
        lg, junctions = self._with_calls(lg, num_slots, num_in_context * has_junctions(units))
        if isinstance(units, CtcUnits):
            with _stage("T ∘ LG"):
                lg = _erase(_move_calls(lg, first, num_slots), first)
                if isinstance(units, LabelUnits):
                    return with_columns(lg, units)
                fst, marks = add_ctc_topology(lg, units)
            return done("TLG", fst), marks
        with _stage("C ∘ LG"):
            clg, hmms = add_context(lg, units, pad=first + labels.PAD, junctions=junctions)
            clg = merge_states(_move_calls(done("CLG", clg), len(hmms) + 1, num_slots))
            for _ in range(_DETERMINIZING_STEPS):
                clg = merge_states(merge_arcs(clg, in_log=pushes_in_log(units)))
            clg = _erase(done("CLG merged", clg), len(hmms) + 1)
        with _stage("H ∘ CLG"):
            hclg, states = add_hmms(clg, hmms, units, self.transition_scale)
            fst, marks = add_self_loops(done("HCLG", merge_states(hclg)), states)
        return done("HCLG with self-loops", fst), marks

    def _with_calls(self, lg: Fst, num_slots: int, joined: int) -> tuple[Fst, Junctions | None]:
        """The first slots, so many as are `joined`, get junctions, and the others pads."""
        units, first = self.units, labels.first_disambiguator(self.units)
        call = first + labels.FIRST_CALL
        width = 0 if isinstance(units, CtcUnits) else units.left_context + units.right_context
        lg = pad_calls(lg, call + joined, num_slots - joined, first + labels.PAD, width + 1)
        free = int(lg.arcs["ilabel"].max(initial=call + num_slots)) + 1
        if self.for_junctions:
            lg, call, joined = as_loop(lg, free), free, 1
        slot = lg.arcs["ilabel"] - call
        is_call = (slot >= 0) & (slot < joined)
        if isinstance(units, CtcUnits) or not is_call.any():
            return lg, None
        junctions = Junctions(units, free + 1)
        return junctions.around_calls(lg, is_call, slot[is_call]), junctions


def _stage(name: str) -> AbstractContextManager[None]:
    return needing_memory(
        f"building {name}", "lower --max-ngrams, leave out --static, or use fewer words or rules"
    )


def _determinize(fst: Fst) -> Fst:
    label = distinct(fst.arcs["ilabel"][fst.arcs["ilabel"] > 0])
    return compose_and_determinize(assemble(0, [0], (0, make_arcs(label, label, 0, 0))), fst)


def _move_calls(fst: Fst, first_disambiguator: int, num_slots: int) -> Fst:
    """To the output side, which pads left free."""
    slot = fst.arcs["ilabel"] - (first_disambiguator + labels.FIRST_CALL)
    calls = (slot >= 0) & (slot < num_slots)
    fst.arcs["ilabel"][calls], fst.arcs["olabel"][calls] = 0, CALL + slot[calls]
    return fst


def _erase(fst: Fst, first_disambiguator: int) -> Fst:
    """Auxiliary labels become epsilon."""
    fst.arcs["ilabel"][fst.arcs["ilabel"] >= first_disambiguator] = 0
    return fst
