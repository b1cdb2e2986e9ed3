"""H: from tied states to phones in context. Self-loops are added last, to the optimised graph."""

from dataclasses import dataclass

import numpy as np

from fstasr.acoustic.units import HmmUnits
from fstasr.core.types import Floats, Ints
from fstasr.fst.arrays import Fst, assemble, distinct, make_arcs
from fstasr.graph.building.context import Hmms
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE

_COPIED_ARCS = 2
"""A state that must be split is copied if it has this few arcs, and else reached by an epsilon."""


@dataclass(frozen=True)
class HmmStates:
    """What each input label of H stands for; entry 0 is for epsilon.

    Disambiguation labels follow.
    """

    column: Ints
    mark: Ints
    loop_cost: Floats

    def __len__(self) -> int:
        return len(self.column)


def hmm_fst(
    hmms: Hmms, units: HmmUnits, *, num_disambiguators: int, transition_scale: float
) -> tuple[Fst, HmmStates]:
    """H without self-loops. An arc is labelled with the HMM state that it enters."""
    depth = hmms.columns.shape[1]
    cost = transition_costs(units, depth, transition_scale)[hmms.phone]
    # Row 0 is for entering the HMM, row i + 1 for leaving its state i.
    entering = np.full((len(hmms), 1, depth), np.inf)
    entering[:, 0, 0] = 0
    moves = np.concatenate([entering, cost[:, :, :-1]], axis=1)
    moves[:, np.arange(depth) + 1, np.arange(depth)] = np.inf
    hmm, row, state = np.nonzero(np.isfinite(moves))

    # The phone and its start are in the label, so that labels spell their phones unambiguously.
    begins = hmms.begins[hmm] & (row == 0)
    kinds, kind = np.unique(
        np.column_stack(
            [hmms.columns[hmm, state], hmms.silent[hmm], begins, hmms.phone[hmm], state]
        ),
        axis=0,
        return_inverse=True,
    )
    example = np.empty(len(kinds), np.int64)
    example[kind] = np.arange(len(kind))
    mark = np.select([hmms.silent[hmm], begins], [OUTSIDE, BEGIN], INSIDE)
    states = HmmStates(
        np.concatenate([[-1], kinds[:, 0]]),
        np.concatenate([[OUTSIDE], mark[example]]).astype(np.uint8),
        np.concatenate([[np.inf], cost[hmm, state, state][example]]).astype(np.float32),
    )

    source = np.where(row == 0, 0, hmm * depth + row)
    output = np.where(row == 0, hmm + 1, 0)
    onward = make_arcs(kind + 1, output, moves[hmm, row, state], hmm * depth + state + 1)
    goes_on = np.isfinite(moves[hmm, state + 1]).any(axis=1)
    leaving = make_arcs(kind + 1, output, onward["cost"] + cost[hmm, state, -1], 0)
    leaves = np.isfinite(leaving["cost"])
    passed = np.arange(num_disambiguators)
    final_cost = np.full(len(hmms) * depth + 1, np.inf)
    final_cost[0] = 0
    fst = assemble(
        0,
        final_cost,
        (source[goes_on], onward[goes_on]),
        (source[leaves], leaving[leaves]),
        (0, make_arcs(len(states) + passed, len(hmms) + 1 + passed, 0, 0)),
    )
    return fst, states


def add_self_loops(fst: Fst, states: HmmStates) -> tuple[Fst, Ints]:
    """Follow each arc by the self-loop of the HMM state that it enters; return the marks too.

    Labels become score column + 1. A state entered through different HMM states is split.
    """
    silent = states.mark == OUTSIDE
    loops, loop_of_label = np.unique(
        np.column_stack([states.column, silent, states.loop_cost]), axis=0, return_inverse=True
    )
    # Epsilon's column of -1 sorts first, so loop 0 is no loop.
    entered = fst.arcs["target"].astype(np.int64) * len(loops) + loop_of_label[fst.arcs["ilabel"]]
    state = distinct(np.append(entered, fst.start * len(loops))) // len(loops)
    is_shared = (np.bincount(state, minlength=fst.num_states) > 1) & (fst.fan_out > _COPIED_ARCS)
    plain = np.append(np.flatnonzero(is_shared), fst.start) * len(loops)
    pairs = distinct(np.concatenate([entered, plain]))
    state, loop = np.divmod(pairs, len(loops))

    defers = is_shared[state] & (loop > 0)
    copying, deferring = np.flatnonzero(~defers), np.flatnonzero(defers)
    looping = np.flatnonzero(np.isfinite(loops[loop, 2]))
    retargeted = fst._replace(arcs=fst.arcs.copy())
    retargeted.arcs["target"] = np.searchsorted(pairs, entered)
    owner, copies = retargeted.arcs_leaving(state[copying])
    to_plain = np.searchsorted(pairs, state[deferring] * len(loops))
    loop_label = len(states) + loop[looping]
    result = assemble(
        int(np.searchsorted(pairs, plain[-1])),
        np.where(defers, np.inf, fst.final_cost[state]),
        (looping, make_arcs(loop_label, 0, loops[loop[looping], 2], looping)),
        (copying[owner], copies),
        (deferring, make_arcs(0, 0, 0, to_plain)),
    )

    label = result.arcs["ilabel"]
    mark = np.concatenate([states.mark, np.where(loops[:, 1], OUTSIDE, INSIDE)])
    marks = mark.astype(np.uint8)[label]
    label[:] = (np.concatenate([states.column, loops[:, 0]]).astype(np.int32) + 1)[label]
    return result, marks


def transition_costs(units: HmmUnits, depth: int, scale: float) -> Floats:
    """[phones, depth, depth + 1], infinite where there is no transition; the last column exits."""
    cost = np.full((len(units.phones), depth, depth + 1), np.inf)
    for phone, probability in enumerate(units.transitions):
        source, target = np.nonzero(probability)
        column = np.where(target == len(probability), depth, target)
        cost[phone, source, column] = -scale * np.log(probability[source, target])
    return cost
