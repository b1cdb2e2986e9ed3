"""C: from phones to phones in context, of any width and across words.

C runs `right_context` phones behind its input, so as to know what follows each phone.
"""

from dataclasses import dataclass

import numpy as np

from fstasr.acoustic.units import HmmUnits, Position
from fstasr.core.types import Bools, Ints, Records
from fstasr.fst.arrays import Fst, assemble, make_arcs
from fstasr.fst.product import product
from fstasr.graph.building.sharing import distinct_rows
from fstasr.graph.data import labels
from fstasr.graph.data.junctions import Junctions
from fstasr.graph.data.slots import ENTRY

_NOTHING = 0
"""In a window: beyond either end of the utterance."""


@dataclass(frozen=True)
class Hmms:
    """The distinct HMMs of a graph; number i has label i + 1. Disambiguation labels follow."""

    phone: Ints
    begins: Bools
    """Whether the phone is the first of a word or filler."""
    silent: Bools
    position: Ints
    """All 0, unless the transition probabilities depend on it."""
    columns: Ints
    """[hmms, states], padded with -1."""

    def __len__(self) -> int:
        return len(self.phone)


def add_context(
    lg: Fst, units: HmmUnits, *, pad: int = -1, junctions: Junctions | None = None
) -> tuple[Fst, Hmms]:
    """C ∘ LG, with one label for all the contexts that have the same tied states.

    The auxiliary label `pad` counts as a phone that is not there, like the ends of an utterance.
    """
    disambiguator = labels.first_disambiguator(units)
    end_label = int(lg.arcs["ilabel"].max(initial=disambiguator)) + 1
    lg = _with_tail(lg, end_label, units.right_context)

    # A tag holds the last few phones read as digits; digit d stands for `alphabet[d]`.
    first_ghost = junctions.first_ghost if junctions else end_label + 1
    counts = np.bincount(lg.arcs["ilabel"], minlength=first_ghost + disambiguator + 1)
    ghosts = slice(first_ghost, end_label)
    counts[: len(counts[ghosts])] += counts[ghosts]
    alphabet = np.append(_NOTHING, np.flatnonzero(counts[1:disambiguator]) + 1)
    digit = np.zeros(len(counts), np.int64)
    digit[alphabet] = np.arange(len(alphabet))
    digit[ghosts] = digit[: len(digit[ghosts])]
    base, width = len(alphabet), units.left_context + 1 + units.right_context
    phone, position, silent = labels.decode(alphabet)
    phone[_NOTHING] = units.edge
    # Once a phone is only left context, states can merge that the tying cannot tell apart.
    seen = phone * len(Position) + position if units.window_positions else phone
    _, first_alike, alike = np.unique(seen, return_index=True, return_inverse=True)
    as_context = first_alike[alike]
    centre = base**units.right_context
    num_tags = base ** (width - 1)

    def reads_phone(label: Ints) -> Bools:
        return np.asarray(
            ((label > 0) & (label < disambiguator)) | (label == end_label) | (label == pad)
        )

    def step(tag: Ints, arcs: Records) -> Ints:
        window = tag * base + digit[arcs["ilabel"]]
        done = window // centre % base
        following = (window + (as_context[done] - done) * centre) % num_tags
        is_read = reads_phone(arcs["ilabel"]) | (arcs["ilabel"] >= first_ghost)
        return np.asarray(np.where(is_read, following, tag) * (arcs["olabel"] != ENTRY))

    clg = product(lg, step, start_tag=0, num_tags=num_tags * base)
    label = clg.fst.arcs["ilabel"]
    reading = reads_phone(label)
    if junctions:
        label[(label >= first_ghost) & ~reading] = 0
        is_entry = clg.fst.arcs["olabel"] == ENTRY
        before, after = np.divmod(clg.tag[clg.fst.sources()[is_entry]], centre)
        clg.fst.arcs["olabel"][is_entry] += junctions.key(alphabet[before], alphabet[after])
    tags, tag = np.unique(clg.tag, return_inverse=True)
    window = (tag.repeat(clg.fst.fan_out) * base + digit[label])[reading]
    occurs = np.bincount(window) > 0
    tag, last = np.divmod(np.flatnonzero(occurs), base)
    windows, window_of_arc = tags[tag] * base + last, (np.cumsum(occurs) - 1)[window]
    digits = windows[:, None] // base ** np.arange(width - 1, -1, -1) % base

    real = digits[:, units.left_context] != _NOTHING
    middle = digits[real, units.left_context]
    begins = np.isin(position[middle], (Position.BEGIN, Position.SINGLE))
    placed = digits[real] if units.window_positions else middle
    columns = units.tying(phone[digits[real]], position[placed])
    own = position[middle] * (units.transition_model is not None)
    rows, hmm_of_window = distinct_rows(
        np.column_stack([phone[middle], begins, silent[middle], own, columns])
    )

    # The first phones are read before any HMM is due. An epsilon there would hinder
    # determinization, so they get a disambiguation label of their own.
    shift = len(rows) + 1 - disambiguator
    window_label = np.full(len(windows), end_label + shift)
    window_label[real] = hmm_of_window + 1
    label[~reading & (label > 0)] += shift
    label[reading] = window_label[window_of_arc]
    return clg.fst, Hmms(rows[:, 0], rows[:, 1] == 1, rows[:, 2] == 1, rows[:, 3], rows[:, 4:])


def _with_tail(fst: Fst, label: int, length: int) -> Fst:
    """End every path in `length` arcs, which push the last phones through C."""
    if length == 0:
        return fst
    finals = np.flatnonzero(np.isfinite(fst.final_cost))
    tail = fst.num_states + np.arange(length)
    final_cost = np.full(tail[-1] + 1, np.inf)
    final_cost[-1] = 0
    return assemble(
        fst.start,
        final_cost,
        (fst.sources(), fst.arcs),
        (finals, make_arcs(label, 0, fst.final_cost[finals], tail[0])),
        (tail[:-1], make_arcs(label, 0, 0, tail[1:])),
    )
