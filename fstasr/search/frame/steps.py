"""A wave's steps: which tokens take which arcs, and the links of those that stay within the beam.

Loops here have almost no branch that depends on a cost or on a state's number of arcs, since those
are mispredicted half of the time. They write each item, and count it only if it is wanted. Indexes
are unsigned, which spares numba's test for negative ones.
"""

import numpy as np
from numpy import float32, int32, uint32, uint64

from fstasr.core.intrinsics import opaque, ordered, prefetch, select
from fstasr.core.jit import inner
from fstasr.core.types import Floats, Ints, Records
from fstasr.search.frame.pruning import Options

AHEAD = uint64(12)
"""How many items ahead memory is asked for. Buffers have this many to spare."""
LARGEST = float32(1e30)
"""Costs beyond this count as infinite, so that sums of them cannot overflow."""
ZERO, ONE, TWO = uint64(0), uint64(1), uint64(2)

_NEAR = float32(0.15)
"""The share of the beam whose tokens give the first cutoff."""
_WIDE = uint32(32)
"""A run of more arcs is taken in one go."""
_WORD = uint32(31)
"""The bit of a link's source that tells of an output label, until the penalty is paid."""


@inner
def load_frame(scores: Floats, options: Options, unit_cost: Floats) -> float32:
    """Returns the lowest cost but the early label's, or -inf if a score is NaN or +inf."""
    is_bad, lowest = False, int32(2**31 - 1)
    for column in range(uint64(len(unit_cost) - 1)):
        unit_cost[column + ONE] = -options.acoustic_scale * scores[column]
        is_bad |= not scores[column] < LARGEST
    early, unit_cost[options.early_label] = unit_cost[options.early_label], np.inf
    for label in range(ONE, uint64(len(unit_cost))):  # as integers, whose minimum vectorises
        lowest = min(lowest, ordered(float32(unit_cost[label]).view(int32)))
    unit_cost[options.early_label] = early
    return float32(-np.inf) if is_bad else int32(ordered(lowest)).view(float32)


@inner
def plan_emitting(
    bounds: Ints, tokens: Records, frontier: Records, threshold: float32, plan: Records
) -> tuple[uint64, uint64]:
    """Returns how many runs, and steps of those that are not wide. Costs count from the best."""
    num_runs, num_steps, shift = ZERO, ZERO, tokens[frontier["best"]]["cost"]
    for index in range(uint64(frontier["first"]), uint64(frontier["end"])):
        at, cost, run = TWO * tokens[index]["state"], tokens[index]["cost"], plan[num_runs]
        first, end = bounds[at + ONE], bounds[at + TWO]
        run["cost"], run["token"], run["first"], run["end"] = cost - shift, index, first, end
        num_runs += uint64((cost <= threshold) & (first != end))
        num_steps += uint64(min(uint32(end - first), _WIDE))
    return num_runs, num_steps


@inner
def plan_epsilons(bounds: Ints, tokens: Records, index: uint64, run: Records) -> uint32:
    """Returns the token's first emitting arc, which is where its epsilons end."""
    at, cost = TWO * tokens[index]["state"], tokens[index]["cost"]
    first, end = bounds[at], bounds[at + ONE]
    run["cost"], run["token"], run["first"], run["end"] = cost, index, first, end
    return uint32(end)


@inner
def first_cutoff(
    arcs: Records,
    plan: Records,
    num_runs: uint64,
    unit_cost: Floats,
    options: Options,
    beam: float32,
) -> float32:
    """The best tokens are likely to have the best link, so they give a tight cutoff at once."""
    lowest, near = LARGEST, _NEAR * min(beam, options.beam)
    for i in range(num_runs):
        if plan[i]["cost"] <= near:
            for index in range(plan[i]["first"], plan[i]["end"]):
                arc = arcs[index]
                cost = plan[i]["cost"] + arc["cost"] + unit_cost[uint32(arc["ilabel"])]
                lowest = min(
                    lowest, cost + select(arc["olabel"] != 0, options.word_penalty, float32(0))
                )
    return min(LARGEST, lowest + beam)


@inner
def take_steps(
    arcs: Records,
    plan: Records,
    num_runs: uint64,
    unit_cost: Floats,
    cutoff: float32,
    bound: float32,
    links: Records,
    room: uint64,
) -> uint64:
    """Write the links that cost no more than `cutoff`, and return how many; or over `room`.

    A run gives two arcs at a time, and its rest goes to the end of the plan. The rest is dropped
    once an arc costs more than `bound` before its score; see `fstasr.graph.data.order`.
    Only wide runs look to the `room`, as few of their arcs give links.
    """
    count = i = ZERO
    while i < num_runs:
        prefetch(arcs, uint64(plan[i + AHEAD]["first"]) + ONE)
        so_far, token, end = plan[i]["cost"], plan[i]["token"], uint64(plan[i]["end"])
        first = uint64(plan[i]["first"])
        i += ONE
        if end - first > _WIDE:
            for index in range(first, end):
                cost = _step(arcs, uint64(index), token, so_far, unit_cost, links[count])
                count += uint64(cost <= cutoff)
                if count > room:
                    return count
                if index > first and so_far + arcs[index]["cost"] > bound:
                    break
            continue
        second = first + uint64(first + ONE < end)
        onward = so_far + arcs[second]["cost"]
        rest = plan[num_runs]
        rest["cost"], rest["token"], rest["first"], rest["end"] = so_far, token, first + TWO, end
        num_runs += uint64((first + TWO < end) & (onward <= bound))
        count += uint64(_step(arcs, first, token, so_far, unit_cost, links[count]) <= cutoff)
        is_within = _step(arcs, second, token, so_far, unit_cost, links[count]) <= cutoff
        count += uint64(is_within & (second != first))
    return count


@inner
def _step(
    arcs: Records, index: uint64, token: uint32, so_far: float32, unit_cost: Floats, link: Records
) -> float32:
    arc = arcs[index]
    cost: float32 = so_far + arc["cost"] + unit_cost[uint32(arc["ilabel"])]
    source, target = token | uint32(arc["olabel"] != 0) << _WORD, arc["target"]
    link["source"], link["arc"], link["target"], link["cost"] = source, index, target, cost
    return cost


@inner
def charge_words(
    links: Records, count: uint64, penalty: float32, cutoff: float32, beam: float32, words: Ints
) -> tuple[uint64, uint64, float32]:
    """Add the word penalty, tighten the cutoff, and keep the links within it.

    Lists those with a word in `words`. Returns the numbers of both, and the cutoff.
    """
    kept = num_words = ZERO
    for i in range(count):
        source, arc, target = links[i]["source"], links[i]["arc"], links[i]["target"]
        has_word = opaque(int32(source >> _WORD))
        cost, link = links[i]["cost"] + penalty * float32(has_word), links[kept]
        link["source"], link["arc"] = source & uint32(0x7FFFFFFF), arc
        link["target"], link["cost"] = target, cost
        cutoff, words[num_words] = min(cutoff, cost + beam), kept
        num_words += uint64(has_word & (cost <= cutoff))
        kept += uint64(cost <= cutoff)
    return kept, num_words, cutoff
