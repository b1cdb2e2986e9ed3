"""H: from tied states to phones in context. Self-loops are added last, to the optimised graph."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.units import HmmUnits
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.fst.arrays import Fst, assemble, distinct, make_arcs, offsets, ranges
from fstasr.graph.building.context import Hmms
from fstasr.graph.building.lexicon import pushes_in_log
from fstasr.graph.building.sharing import Strings, distinct_rows, expand_strings
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE

_MOST_PATHS = 16
"""An HMM with more paths than this, as one with a cycle, is not spelled out path by path."""
_COPIED_ARCS = 12
"""A state that must be split is copied if it has this few arcs, and else reached by an epsilon."""


@dataclass(frozen=True)
class HmmStates:
    """What each input label of H stands for; entry 0 is for epsilon."""

    column: Ints
    mark: Ints
    loop_cost: Floats

    def __len__(self) -> int:
        return len(self.column)


class _Run(NamedTuple):
    """A way through an HMM from one of its states to another, where -1 is outside it."""

    source: int
    states: tuple[int, ...]
    target: int


def add_hmms(clg: Fst, hmms: Hmms, units: HmmUnits, scale: float) -> tuple[Fst, HmmStates]:
    """H ∘ CLG without self-loops, with HMMs sharing their first states and their last.

    An arc is labelled with the HMM state that it enters. CLG has no disambiguation labels.
    """
    depth = hmms.columns.shape[1]
    cost = hmm_costs(units, hmms.phone, hmms.position, hmms.columns, scale)
    by_phone = [_runs(np.isfinite(each)) for each in transition_costs(units, depth, scale)]
    runs = [run for each in by_phone for run in each]
    first_run = offsets([len(each) for each in by_phone])
    first_step = offsets([len(run.states) for run in runs])

    # Each run of each HMM is a string. Steps that are alike in every way have the same label.
    hmm, run = ranges(first_run[hmms.phone], first_run[hmms.phone + 1])
    source, target = np.array([(each.source, each.target) for each in runs])[run].T
    string, step = ranges(first_step[run], first_step[run + 1])
    state = np.concatenate([each.states for each in runs])[step]
    before = np.concatenate([(each.source, *each.states[:-1]) for each in runs])[step]
    owner, exits = hmm[string], (target[string] < 0) & (step + 1 == first_step[run[string] + 1])
    step_cost = np.where(before < 0, 0, cost[owner, before, state])
    step_cost[exits] += cost[owner[exits], state[exits], -1]
    begins = hmms.begins[owner] & (before < 0)
    mark = np.select([hmms.silent[owner], begins], [OUTSIDE, BEGIN], INSIDE)
    steps = hmms.columns[owner, state], mark, cost[owner, state, state], step_cost
    kinds, kind = distinct_rows(np.column_stack(steps))
    column, mark, loop_cost, step_cost = np.vstack([(-1, OUTSIDE, np.inf, 0), kinds]).T
    states = HmmStates(column.astype(np.int64), mark.astype(np.uint8), loop_cost.astype(np.float32))

    def runs_for(arcs: Records, allowed: Bools) -> tuple[Ints, Records]:
        first = offsets(np.bincount(hmm[allowed] + 1, minlength=len(hmms) + 1))
        arc, index = ranges(first[arcs["ilabel"]], first[arcs["ilabel"] + 1])
        copies = arcs.take(arc)
        copies["ilabel"] = np.flatnonzero(allowed)[index]
        return arc, copies

    # An HMM whose runs stop inside it gets its own states, once for each target in CLG.
    arc, entering = runs_for(clg.arcs, source < 0)
    stops = np.flatnonzero((target >= 0)[entering["ilabel"]])
    stopped = entering["ilabel"][stops]
    pairs, pair = distinct_rows(np.column_stack([hmm[stopped] + 1, entering["target"][stops]]))
    inside = clg.num_states + depth * np.arange(len(pairs))
    entering["target"][stops] = inside[pair] + target[stopped]
    pair, onward = runs_for(make_arcs(pairs[:, 0], 0, 0, pairs[:, 1]), source >= 0)
    to = target[onward["ilabel"]]
    onward["target"] = np.where(to < 0, onward["target"], inside[pair] + to)

    sources, is_epsilon = clg.sources(), clg.arcs["ilabel"] == 0
    fst = expand_strings(
        clg.start,
        np.pad(clg.final_cost, (0, depth * len(pairs)), constant_values=np.inf),
        [(sources[arc], entering), (inside[pair] + source[onward["ilabel"]], onward)],
        Strings(kind + 1, np.diff(first_step)[run]),
        first_end=len(states),
        in_log=pushes_in_log(units),
    )
    fst.arcs["ilabel"][fst.arcs["ilabel"] >= len(states)] = 0
    fst.arcs["cost"] += step_cost.astype(np.float32)[fst.arcs["ilabel"]]
    epsilons = sources[is_epsilon], clg.arcs.compress(is_epsilon)
    return assemble(fst.start, fst.final_cost, (fst.sources(), fst.arcs), epsilons), states


def _runs(allowed: Bools) -> list[_Run]:
    """The paths through an HMM with these transitions; or, if too many, its transitions."""
    depth = len(allowed)
    moves = allowed[:, :-1] & ~np.eye(depth, dtype=bool)

    def entering(run: _Run, state: int) -> Iterator[_Run]:
        longer = _Run(run.source, (*run.states, state), state)
        if moves[state].any():
            yield longer
        if allowed[state, -1]:
            yield longer._replace(target=-1)

    def following(run: _Run) -> list[_Run]:
        if run.target < 0:
            return [run]
        onward = np.flatnonzero(moves[run.target]).tolist()
        return [each for to in onward for each in entering(run, to)]

    paths = first = list(entering(_Run(-1, (), -1), 0))
    for _ in range(depth):
        paths = [longer for path in paths for longer in following(path)][: _MOST_PATHS + 1]
        if len(paths) > _MOST_PATHS:
            break
        if all(path.target < 0 for path in paths):
            return paths
    return first + [run for at in range(depth) for run in following(_Run(at, (), at))]


def add_self_loops(fst: Fst, states: HmmStates) -> tuple[Fst, Ints]:
    """Follow each arc by the self-loop of the HMM state that it enters; return the marks too.

    Labels become score column + 1. A state entered through different HMM states is split.
    """
    silent = states.mark == OUTSIDE
    loops, loop_of_label = distinct_rows(np.column_stack([states.column, silent, states.loop_cost]))
    # Epsilon's column of -1 sorts first, so loop 0 is no loop.
    entered = fst.arcs["target"].astype(np.int64) * len(loops) + loop_of_label[fst.arcs["ilabel"]]
    state = distinct(np.append(entered, fst.start * len(loops))) // len(loops)
    is_shared = (np.bincount(state, minlength=fst.num_states) > 1) & (fst.fan_out > _COPIED_ARCS)
    plain = np.append(np.flatnonzero(is_shared), fst.start) * len(loops)
    pairs = distinct(np.concatenate([entered, plain]))
    state, loop = np.divmod(pairs, len(loops))

    num_loops = np.bincount(state, minlength=fst.num_states)
    defers = is_shared[state] & (loop > 0)
    copying, deferring = np.flatnonzero(~defers), np.flatnonzero(defers)
    looping = np.flatnonzero(np.isfinite(loops[loop, 2]))
    retargeted = fst._replace(arcs=fst.arcs.copy())
    target = offsets(num_loops)[fst.arcs["target"]]
    split = np.flatnonzero(pairs[target] != entered)
    target[split] = np.searchsorted(pairs, entered[split])
    retargeted.arcs["target"] = target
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


def hmm_costs(
    units: HmmUnits, phones: Ints, positions: Ints, columns: Ints, scale: float
) -> Floats:
    """`transition_costs` for phones in context, which have these tied states."""
    if units.transition_model:
        return units.transition_model.costs(phones, positions, columns, scale)
    return transition_costs(units, columns.shape[1], scale)[phones]


def transition_costs(units: HmmUnits, depth: int, scale: float) -> Floats:
    """[phones, depth, depth + 1], infinite where there is no transition; the last column exits."""
    if units.transition_model:  # with no tied states, it gives its averages
        phones = np.arange(len(units.phones))
        return hmm_costs(units, phones, 0 * phones, np.full((len(phones), depth), -1), scale)
    cost = np.full((len(units.phones), depth, depth + 1), np.inf)
    for phone, probability in enumerate(units.transitions):
        source, target = np.nonzero(probability)
        column = np.where(target == len(probability), depth, target)
        cost[phone, source, column] = -scale * np.log(probability[source, target])
    return cost
