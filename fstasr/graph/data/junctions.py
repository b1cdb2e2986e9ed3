"""Junctions, which carry a phone's context into a slot and out of it.

Before a call, the graph guesses the next phone, which completes its own last phone's context, and
stops at an *entry* for that pair of phones. After the call it has a *return* for each pair, from
where it goes on as if it had read both. A filling is built in the same way, as a loop through one
call that stands for all the rest. Joining them leads each side's entries to the other's returns.
"""

from dataclasses import dataclass

import numpy as np

from fstasr.acoustic.units import HmmUnits, Position, Units
from fstasr.core.types import Bools, Ints
from fstasr.fst.arrays import Fst, assemble, distinct, make_arcs, ranges
from fstasr.fst.product import reachable
from fstasr.graph.data import labels
from fstasr.graph.data.slots import CALL, ENTRY, RETURN

_WORD_STARTS = (Position.BEGIN, Position.SINGLE)


def has_junctions(units: Units) -> bool:
    """Wider contexts would need one for every four phones, so there a slot sounds like silence."""
    return isinstance(units, HmmUnits) and max(units.left_context, units.right_context) == 1


@dataclass(frozen=True)
class Junctions:
    units: HmmUnits
    first_ghost: int
    """Label `first_ghost + x` is read as context like label x, but has no HMM."""

    def key(self, left: Ints, right: Ints) -> Ints:
        """The same for pairs of L's labels that the tying cannot tell apart. 0 is no phone."""
        units = self.units
        left, right = self._seen(left) * units.left_context, self._seen(right) * units.right_context
        return np.asarray(left * (len(units.phones) + 1) * len(Position) + right)

    def around_calls(self, lg: Fst, is_call: Bools, slots: Ints) -> Fst:
        """These arcs call those slots. Entries get their keys from C, which knows both phones."""
        sources, calls, size = lg.sources(), lg.arcs[is_call], lg.num_states
        pairs = np.column_stack([slots, calls["target"]])
        hubs, hub = np.unique(pairs, axis=0, return_inverse=True)
        backs, back = np.unique(hubs[:, 1], return_inverse=True)
        waiting, calling = size + np.arange(2 * len(hubs)).reshape(2, -1)
        returning = size + 2 * len(hubs) + np.arange(len(backs))
        guesses = self._labels(_WORD_STARTS) if self.units.right_context else np.zeros(1, int)
        if self.units.right_context:
            guesses[guesses == 0] = labels.first_disambiguator(self.units) + labels.PAD
        guessing = make_arcs(guesses, calls["olabel"][:, None], calls["cost"][:, None], 0)
        guessing["target"] = waiting[hub].repeat(len(guesses))
        entered = assemble(
            lg.start,
            np.pad(lg.final_cost, (0, returning[-1] + 1 - size), constant_values=np.inf),
            (sources[~is_call], lg.arcs[~is_call]),
            (sources[is_call].repeat(len(guesses)), guessing),
            (waiting, make_arcs(0, ENTRY, 0, calling)),
            (calling, make_arcs(0, CALL + hubs[:, 0], 0, returning[back])),
        )
        return self._with_returns(entered, returning, backs)

    def _with_returns(self, lg: Fst, returning: Ints, backs: Ints) -> Fst:
        if self.units.right_context:
            lg, back, right, onward = self._with_first_phones(lg, backs)
        else:
            back, right, onward = np.arange(len(backs)), 0 * backs, backs
        left = self._labels(tuple(Position)) if self.units.left_context else np.zeros(1, int)
        keys = self.key(left, right[:, None]).ravel()
        states = lg.num_states + np.arange(len(keys))
        return assemble(
            lg.start,
            np.pad(lg.final_cost, (0, len(keys)), constant_values=np.inf),
            (lg.sources(), lg.arcs),
            (returning[back].repeat(len(left)), make_arcs(0, RETURN + keys, 0, states)),
            (states, make_arcs(self.first_ghost + left, 0, 0, onward[:, None])),
        )

    def _with_first_phones(self, lg: Fst, backs: Ints) -> tuple[Fst, Ints, Ints, Ints]:
        """Copies of the way from each of `backs` to each phone that can come first, as a ghost.

        Returns also each copy's place in `backs`, that phone's label, and the copy's first state.
        """
        size, end = lg.num_states, labels.first_disambiguator(self.units)

        def is_phone(label: Ints) -> Bools:
            return np.asarray(((label > 0) & (label < end)) | (label == end + labels.PAD))

        def before_phones(keys: Ints) -> Ints:
            owner, arcs = lg.arcs_leaving(keys % size)
            return np.asarray(keys[owner] // size * size + arcs["target"])[
                ~is_phone(arcs["ilabel"])
            ]

        back, state = np.divmod(
            reachable(np.arange(len(backs)) * size + backs, before_phones), size
        )
        owner, arcs = lg.arcs_leaving(state)
        is_first, is_final = is_phone(arcs["ilabel"]), np.isfinite(lg.final_cost[state])
        label = np.append(arcs["ilabel"][is_first], np.zeros(is_final.sum(), int))
        label[label >= end] = 0
        kinds = np.column_stack(
            [np.append(back[owner][is_first], back[is_final]), self._seen(label)]
        )
        kinds, example = np.unique(kinds, axis=0, return_index=True)

        kind, at = ranges(*(np.searchsorted(back, kinds[:, 0], side) for side in ("left", "right")))
        copies = distinct(kinds[kind, 1] * size + state[at])
        (seen, state), last = np.divmod(copies, size), size + len(copies)
        owner, arcs = lg.arcs_leaving(state)
        is_first, read = is_phone(arcs["ilabel"]), np.where(arcs["ilabel"] < end, arcs["ilabel"], 0)
        inner = size + np.searchsorted(copies, seen[owner] * size + arcs["target"])
        arcs["target"] = np.where(is_first, arcs["target"], inner)
        arcs["ilabel"] = np.where(is_first, self.first_ghost + read, 0)
        kept = ~is_first | (self._seen(read) == seen[owner])
        ends = np.flatnonzero(np.isfinite(lg.final_cost[state]) & (seen == self._seen(0 * state)))
        longer = assemble(
            lg.start,
            np.concatenate([lg.final_cost, np.full(len(copies), np.inf), [0]]),
            (lg.sources(), lg.arcs),
            (size + owner[kept], arcs[kept]),
            (size + ends, make_arcs(self.first_ghost, 0, lg.final_cost[state[ends]], last)),
        )
        first = size + np.searchsorted(copies, kinds[:, 1] * size + backs[kinds[:, 0]])
        return longer, kinds[:, 0], label[example], first

    def _seen(self, label: Ints) -> Ints:
        phone, position, _ = labels.decode(label)
        phone = np.where(label > 0, phone, self.units.edge)
        return np.asarray(phone * len(Position) + position * self.units.window_positions, np.int64)

    def _labels(self, positions: tuple[Position, ...]) -> Ints:
        """One for each context that a phone in these positions, or the lack of one, can be."""
        phones = np.arange(len(self.units.phones))[:, None]
        every = np.append(labels.encode(phones, np.array(positions), silent=False), 0)
        return np.asarray(every[np.unique(self._seen(every), return_index=True)[1]])


def as_loop(lg: Fst, call: int) -> Fst:
    """A filling, whose ends call the graph around it and return to its start."""
    ends = np.flatnonzero(np.isfinite(lg.final_cost))
    calls = make_arcs(call, 0, lg.final_cost[ends], lg.start)
    return assemble(
        lg.start, np.full(lg.num_states, np.inf), (lg.sources(), lg.arcs), (ends, calls)
    )
