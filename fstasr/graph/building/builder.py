"""The stages from a lexicon and a grammar to the search's network."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fstasr.acoustic.units import CtcUnits, HmmUnits, Units
from fstasr.core.types import Ints
from fstasr.fst.algebra import compose_and_determinize, minimize
from fstasr.fst.arrays import Fst
from fstasr.graph.building.context import add_context
from fstasr.graph.building.ctc import add_ctc_topology
from fstasr.graph.building.grammar import Grammar
from fstasr.graph.building.hmm import add_self_loops, hmm_fst
from fstasr.graph.building.lexicon import Entry, lexicon_fst
from fstasr.graph.building.phonology import apply_rules
from fstasr.graph.data import labels
from fstasr.graph.data.slots import CALL, pad_calls
from fstasr.lexicon.rules.read import Rules

_log = logging.getLogger(__name__)

Progress = Callable[[str, Fst], Fst]
"""Is told each stage's name and result, and returns the result."""


def quietly(_: str, fst: Fst) -> Fst:
    return fst


class LoggedProgress:
    """Logs each stage with its size and the time since the one before."""

    def __init__(self) -> None:
        self._since = time.monotonic()

    def __call__(self, stage: str, fst: Fst) -> Fst:
        now = time.monotonic()
        size = f"{fst.num_states:>11,} states {len(fst.arcs):>11,} arcs"
        _log.info("%-20s%s %6.1f s", stage, size, now - self._since)
        self._since = now
        return fst


@dataclass(frozen=True)
class Builder:
    """T ∘ min(det(L ∘ G)) for CTC, and min(det(H ∘ C ∘ min(det(L ∘ G)))) for HMMs.

    Each result is an FST whose input label is score column + 1, with its marks.
    """

    units: Units
    transition_scale: float
    rules: Rules | None = None
    done: Progress = quietly

    def from_words(self, entries: Sequence[Entry], grammar: Grammar) -> tuple[Fst, Ints]:
        units, done, num_slots = self.units, self.done, grammar.num_slots
        done("G", grammar.fst)
        lexicon = done("L", lexicon_fst(entries, units, grammar.backoff_label, num_slots))
        lg = done("LG determinized", compose_and_determinize(lexicon, grammar.fst))
        first = labels.first_disambiguator(units)
        if self.rules is not None or isinstance(units, HmmUnits):
            lg = done("LG minimized", minimize(lg))
        if self.rules is not None:
            marker = max(int(lexicon.arcs["ilabel"].max()), first + labels.FIRST_CALL) + 1
            lg = done("RLG", apply_rules(lg, self.rules, units, first_marker=marker))
        width = 0 if isinstance(units, CtcUnits) else units.left_context + units.right_context
        lg = pad_calls(lg, first + labels.FIRST_CALL, num_slots, first + labels.PAD, width + 1)
        return self.from_symbols(lg, num_slots)

    def from_symbols(self, lg: Fst, num_slots: int = 0) -> tuple[Fst, Ints]:
        """From an FST with L's input labels."""
        units, done = self.units, self.done
        first = labels.first_disambiguator(units)
        if isinstance(units, CtcUnits):
            lg = done("LG minimized", minimize(_erase(lg, first, num_slots)))
            fst, marks = add_ctc_topology(lg, units)
            return done("TLG", fst), marks
        clg, hmms = add_context(lg, units, pad=first + labels.PAD)
        done("CLG", clg)
        h, states = hmm_fst(
            hmms,
            units,
            num_disambiguators=int(clg.arcs["ilabel"].max()) - len(hmms),
            transition_scale=self.transition_scale,
        )
        hclg = done("HCLG determinized", compose_and_determinize(done("H", h), clg))
        hclg = done("HCLG minimized", minimize(_erase(hclg, len(states), num_slots)))
        fst, marks = add_self_loops(hclg, states)
        return done("HCLG with self-loops", fst), marks


def _erase(fst: Fst, first_disambiguator: int, num_slots: int) -> Fst:
    """Auxiliary labels become epsilon, and calls move to the output side, which pads left free."""
    label = fst.arcs["ilabel"]
    slot = label - (first_disambiguator + labels.FIRST_CALL)
    calls = (slot >= 0) & (slot < num_slots)
    fst.arcs["olabel"][calls] = CALL + slot[calls]
    label[label >= first_disambiguator] = 0
    return fst
