"""Token passing, a frame at a time.

A frame is done in waves: first along emitting arcs, then along epsilon arcs from the tokens that
the wave before improved, until none is. A wave is a few short, flat loops: plan the steps, take
them, find each link's token, keep the best links. They have almost no branches that depend on a
cost or on a state's number of arcs, since those are mispredicted half of the time.

No kernel here allocates. When a buffer is full it reports that and leaves the frontier as it was;
the caller makes room and the frame is done again. Indexes are unsigned, which spares numba's test
for negative ones.
"""

import numpy as np
from numpy import float32, uint32, uint64

from fstasr.core.intrinsics import opaque, prefetch, select
from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Floats, Records, Scores
from fstasr.graph.data.network import Network
from fstasr.search.frame.buffers import NONE, Buffers
from fstasr.search.frame.pruning import Options, choose_cutoff
from fstasr.search.language import Language, word_step

DONE, ARENA_FULL, PLAN_FULL, TABLE_FULL, DEAD_END, BAD_SCORE, NEGATIVE_CYCLE = range(7)

_INFINITY = float32(np.inf)
_LARGEST = float32(1e30)
"""Costs beyond this count as infinite, so that sums of them cannot overflow."""
_ROUNDING = float32(1e-6)
_ZERO, _ONE, _TWO, _HALF = uint64(0), uint64(1), uint64(2), uint64(32)


@leaf_kernel
def advance(
    network: Network, language: Language, buffers: Buffers, options: Options, scores: Scores
) -> int:
    """Pass tokens through the start state's epsilons, if not yet done, then through `scores`."""
    frontier = buffers.frontier[0]
    for frame in range(-1 if frontier["end"] == NONE else 0, len(scores)):
        base, is_resting = frontier["links_end"], False
        if frame < 0:
            start = buffers.links[0]
            start["source"] = start["arc"] = start["target"] = start["cost"] = 0
            buffers.link_contexts[0] = language.start
            num_links, cutoff, beam, shift = _ONE, _LARGEST, _INFINITY, float32(0)
        else:
            if not _load_frame(scores[frame], options.acoustic_scale, buffers.unit_cost):
                return BAD_SCORE
            threshold, beam = choose_cutoff(buffers, options)
            is_blank = _is_only_blank(buffers, options, threshold)
            if is_blank and frontier["is_resting"]:  # every token would take its blank self-loop
                last = buffers.frames[frontier["frames"]]
                last["shift"] += buffers.unit_cost[options.blank]
                last["end"] += 1
                frontier["offset"] += buffers.unit_cost[options.blank]
                continue
            num_steps = _plan_emitting(network, buffers, threshold)
            status = _room_for(buffers, base, num_steps)
            if status != DONE:
                return status
            shift = buffers.tokens[frontier["best"]]["cost"]
            cutoff = _first_cutoff(network, buffers, options, beam)
            num_links, cutoff = _take_steps(
                network, buffers, options, num_steps, base, shift, cutoff, beam
            )
            is_resting = is_blank and _all_read(network, buffers, base, num_links, options.blank)
            if language.is_used:
                num_links = _apply_language(network, language, buffers, base, num_links)
        if num_links == _ZERO:
            return DEAD_END
        status = _make_tokens(network, language, buffers, options, num_links, cutoff)
        if status != DONE:
            return status
        frontier["offset"] += shift
        frontier["widened"] = beam > options.beam
        frontier["frames"] += frame >= 0
        frontier["tokens_seen"] += frontier["end"] - frontier["first"]
        frontier["is_resting"] = is_resting
        record = buffers.frames[frontier["frames"]]
        record["first_link"], record["first_epsilon"], record["shift"] = (
            base,
            base + num_links,
            shift,
        )
        record["end"] = buffers.frames[frontier["frames"] - 1]["end"] + 1 if frame >= 0 else 0
    return DONE


@leaf_kernel
def _room_for(buffers: Buffers, base: uint64, num_steps: uint64) -> int:
    if num_steps >= uint64(len(buffers.plan)):
        return PLAN_FULL
    return ARENA_FULL if base + num_steps >= uint64(len(buffers.links)) else DONE


@leaf_kernel
def _load_frame(scores: Floats, scale: float32, unit_cost: Floats) -> bool:
    """False if a score is NaN or +inf."""
    bad = False
    for column in range(uint64(len(unit_cost) - 1)):
        unit_cost[column + _ONE] = -scale * scores[column]
        bad |= not scores[column] < _LARGEST
    return not bad


@leaf_kernel
def _is_only_blank(buffers: Buffers, options: Options, threshold: float32) -> bool:
    """Whether the beam alone prunes this frame, and leaves no arc that reads another label."""
    best = buffers.tokens[buffers.frontier[0]["best"]]["cost"]
    if not options.blank or threshold != best + options.beam:
        return False
    limit = buffers.unit_cost[options.blank] + options.beam - options.cheapest_step
    within = 0
    for label in range(_ONE, uint64(len(buffers.unit_cost))):
        within += buffers.unit_cost[label] <= limit
    return within == 1


@leaf_kernel
def _all_read(network: Network, buffers: Buffers, base: uint64, count: uint64, label: int) -> bool:
    others = 0
    for i in range(base, base + count):
        others += network.arcs[buffers.links[i]["arc"]]["ilabel"] != label
    return others == 0


@leaf_kernel
def _first_cutoff(network: Network, buffers: Buffers, options: Options, beam: float32) -> float32:
    """The best token is likely to have the best link, so it gives a tight cutoff from the start."""
    at = _TWO * buffers.tokens[buffers.frontier[0]["best"]]["state"]
    cutoff = _LARGEST
    for arc in range(network.bounds[at + _ONE], network.bounds[at + _TWO]):
        cutoff = min(cutoff, _step_cost(network.arcs[arc], buffers, options) + beam)
    return cutoff


@leaf_kernel
def _step_cost(arc: Records, buffers: Buffers, options: Options) -> float32:
    penalty = select(arc["olabel"] != 0, options.word_penalty, float32(0))
    cost: float32 = arc["cost"] + penalty + buffers.unit_cost[uint32(arc["ilabel"])]
    return cost


@leaf_kernel
def _plan(network: Network, buffers: Buffers, at: uint64, token: uint64, step: uint64) -> uint64:
    """Plan that from `step` on, a token takes the arcs at `bounds[at]`. Returns their number."""
    first_arc = uint64(network.bounds[at])
    place = min(step, uint64(len(buffers.plan) - 1))
    buffers.plan[place] = token << _HALF | uint64(uint32(first_arc - step))
    return uint64(network.bounds[at + _ONE] - first_arc)


@leaf_kernel
def _plan_emitting(network: Network, buffers: Buffers, threshold: float32) -> uint64:
    frontier, num_steps = buffers.frontier[0], _ZERO
    for index in range(uint64(frontier["first"]), uint64(frontier["end"])):
        token = buffers.tokens[index]
        count = _plan(network, buffers, _TWO * token["state"] + _ONE, uint64(index), num_steps)
        num_steps += select(token["cost"] <= threshold, count, _ZERO)
    return num_steps


@leaf_kernel
def _plan_epsilons(network: Network, buffers: Buffers, queued: uint64, cutoff: float32) -> uint64:
    num_steps = _ZERO
    for i in range(queued):
        index = uint64(buffers.queue[i])
        at = _TWO * buffers.tokens[index]["state"]
        prefetch(network.arcs, network.bounds[at + _ONE])
        count = _plan(network, buffers, at, index, num_steps)
        num_steps += select(buffers.tokens[index]["cost"] <= cutoff, count, _ZERO)
    return num_steps


@leaf_kernel
def _take_steps(
    network: Network,
    buffers: Buffers,
    options: Options,
    num_steps: uint64,
    base: uint64,
    shift: float32,
    cutoff: float32,
    beam: float32,
) -> tuple[uint64, float32]:
    """Add links from `base` on, for the steps within the beam. Returns how many, and the cutoff."""
    plan, costs, kept = buffers.plan, buffers.step_cost, buffers.queue
    current = count = _ZERO
    for step in range(num_steps):
        plan[step] = current = select(plan[step] != _ZERO, plan[step], current)
        arc = network.arcs[uint32(current + uint64(step))]
        so_far = buffers.tokens[current >> _HALF]["cost"] - shift
        costs[step] = cost = so_far + _step_cost(arc, buffers, options)
        cutoff = min(cutoff, cost + beam)
    for step in range(num_steps):
        kept[count] = step
        count += uint64(costs[step] <= cutoff)
    for i in range(count):
        step, link = kept[i], buffers.links[base + uint64(i)]
        index = uint32(plan[step] + uint64(step))
        link["source"], link["arc"], link["cost"] = plan[step] >> _HALF, index, costs[step]
        link["target"] = target = network.arcs[index]["target"]
        prefetch(network.bounds, _TWO * target)
    for step in range(num_steps + _ONE):
        plan[step] = _ZERO
    return count, cutoff


@leaf_kernel
def _apply_language(
    network: Network, language: Language, buffers: Buffers, base: uint64, num_links: uint64
) -> uint64:
    """Give each link its context, and its word's further cost. Returns how many stay possible."""
    links, contexts, with_words = buffers.links, buffers.link_contexts, buffers.queue
    count, highest = _ZERO, float32(0)
    for i in range(num_links):
        link = links[base + uint64(i)]
        contexts[i], with_words[count] = buffers.contexts[link["source"]], i
        count += uint64(network.arcs[link["arc"]]["olabel"] != 0)
    for i in with_words[:count]:
        link = links[base + uint64(i)]
        label = network.arcs[link["arc"]]["olabel"]
        known = buffers.word_steps[
            _hash(uint32(label), contexts[i]) & uint64(len(buffers.word_steps) - 1)
        ]
        if known["label"] != label or known["context"] != contexts[i]:
            known["label"], known["context"] = label, contexts[i]
            known["cost"], known["following"] = word_step(language, contexts[i], label)
        link["cost"] += known["cost"]
        contexts[i], highest = known["following"], max(highest, known["cost"])
    if highest < _LARGEST:
        return num_links
    count = _ZERO
    for i in range(num_links):
        links[base + count], contexts[count] = links[base + uint64(i)], contexts[i]
        count += uint64(links[base + count]["cost"] < _LARGEST)
    return count


@leaf_kernel
def _hash(number: uint32, context: uint64) -> uint64:
    key = uint64(number) + context * uint64(0xD1342543DE82EF95) + (context >> _HALF)
    return key * uint64(0x9E3779B97F4A7C15) >> _HALF


@leaf_kernel
def _make_tokens(
    network: Network,
    language: Language,
    buffers: Buffers,
    options: Options,
    num_links: uint64,
    cutoff: float32,
) -> int:
    """Turn links into the next frame's tokens, close them over epsilons, and move the frontier."""
    frontier, tokens = buffers.frontier[0], buffers.tokens
    first = end = max(uint64(frontier["end"]), _ONE)
    waves, base = _ZERO, frontier["links_end"]
    while num_links > _ZERO:
        if end + num_links >= uint64(len(tokens)):
            return ARENA_FULL
        if uint64(4) * (end - first + num_links) > uint64(len(buffers.table)):
            return TABLE_FULL
        if waves > end - first:  # a best path visits no token twice
            return NEGATIVE_CYCLE
        waves, old_end = waves + _ONE, end
        end = _find_targets(buffers, base, base + num_links, first, end, language.is_used)
        queued = _keep_best(buffers, base, base + num_links, old_end)
        base += num_links if options.lattice_beam >= 0 else _ZERO
        num_steps = _plan_epsilons(network, buffers, queued, cutoff)
        status = _room_for(buffers, base, num_steps)
        if status != DONE:
            return status
        num_links, _ = _take_steps(
            network, buffers, options, num_steps, base, float32(0), cutoff, _INFINITY
        )
        if language.is_used:
            num_links = _apply_language(network, language, buffers, base, num_links)
    best, lowest = first, tokens[first]["cost"]
    for token in range(first, end):
        if tokens[token]["cost"] < lowest:
            best, lowest = uint64(token), tokens[token]["cost"]
    frontier["first"], frontier["end"], frontier["best"] = first, end, best
    frontier["links_end"] = base
    return DONE


@leaf_kernel
def _find_targets(
    buffers: Buffers,
    first_link: uint64,
    end_link: uint64,
    first: uint64,
    end: uint64,
    has_contexts: bool,
) -> uint64:
    """Replace each link's state by its token, new ones at infinite cost. Returns the new end."""
    table, tokens = buffers.table, buffers.tokens
    mask = uint64(len(table) - 1)
    for i in range(first_link, end_link):
        state = buffers.links[i]["target"]
        context = buffers.link_contexts[uint64(i) - first_link] if has_contexts else _ZERO
        slot = _hash(state, context) & mask
        while True:
            is_taken = table[slot]["token"] >= first
            differs = uint64(table[slot]["state"] ^ state)
            if has_contexts:
                differs |= buffers.contexts[max(uint64(table[slot]["token"]), first)] ^ context
            if opaque(select(is_taken, differs, _ZERO)) == _ZERO:
                break
            slot = (slot + _ONE) & mask
        if has_contexts:
            buffers.contexts[end] = context
        is_new = table[slot]["token"] < first
        token = select(is_new, end, uint64(table[slot]["token"]))
        table[slot]["state"], table[slot]["token"] = state, token
        buffers.links[i]["target"] = token
        tokens[end]["state"], tokens[end]["cost"] = state, _INFINITY
        end += uint64(is_new)
    return end


@leaf_kernel
def _keep_best(buffers: Buffers, first_link: uint64, end_link: uint64, old_end: uint64) -> uint64:
    """Give each token its best link, and queue those that are new or improved. Returns how many."""
    queued = _ZERO
    for i in range(first_link, end_link):
        link = buffers.links[i]
        source, arc, target, cost = link["source"], link["arc"], link["target"], link["cost"]
        token = buffers.tokens[target]
        before, is_old = token["cost"], target < old_end
        # Rounding must not make a gain of a cycle whose costs cancel.
        better = cost + _ROUNDING * abs(cost) < before
        token["cost"] = select(better, cost, before)
        token["previous"] = select(better, source, token["previous"])
        token["arc"] = select(better, arc, token["arc"])
        buffers.queue[queued] = target
        queued += uint64(better & (is_old | (before == _INFINITY)))
    return queued
