"""Token passing, a frame at a time.

A frame is done in waves: first along emitting arcs, then along epsilon arcs from the tokens that
the wave before improved, until none is. A wave is a few short, flat loops: plan the steps, take
them, charge their words, and merge the links into tokens.

No kernel here allocates. When a buffer is full it reports that and leaves the frontier as it was;
the caller makes room and the frame is done again.
"""

import numpy as np
from numpy import float32, uint32, uint64

from fstasr.core.intrinsics import opaque, prefetch, select
from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Ints, Records, Scores
from fstasr.graph.data.network import Network
from fstasr.search.frame.buffers import NONE, Buffers
from fstasr.search.frame.pruning import Options, choose_cutoff
from fstasr.search.frame.steps import (
    AHEAD,
    LARGEST,
    ONE,
    TWO,
    ZERO,
    charge_words,
    first_cutoff,
    load_frame,
    plan_emitting,
    plan_epsilons,
    take_steps,
)
from fstasr.search.language import Language, word_step

DONE, ARENA_FULL, PLAN_FULL, TABLE_FULL, DEAD_END, BAD_SCORE, NEGATIVE_CYCLE = range(7)

_INFINITY = float32(np.inf)
_ROUNDING = float32(1e-6)
_GOLDEN, _HALF = uint64(0x9E3779B97F4A7C15), uint64(32)
_SLOTS_A_TOKEN = uint64(8)
_FEW_TOKENS = uint64(600)
"""So few have their arcs fetched a frame ahead. More would push each other's out of the cache."""


@leaf_kernel
def advance(
    network: Network, language: Language, buffers: Buffers, options: Options, scores: Scores
) -> int:
    """Pass tokens through the start state's epsilons, if not yet done, then through `scores`."""
    frontier, tokens, plan = buffers.frontier[0], buffers.tokens, buffers.plan
    frames, unit_cost, blank = buffers.frames, buffers.unit_cost, options.blank
    for frame in range(-1 if frontier["end"] == NONE else 0, len(scores)):
        base, first = frontier["links_end"], max(uint64(frontier["end"]), ONE)
        end, num_runs, num_steps, waves = first, ZERO, ZERO, ZERO
        cutoff, beam, least, shift = LARGEST, _INFINITY, -_INFINITY, float32(0)
        is_resting = False
        if frame >= 0:
            least = load_frame(scores[frame], options, unit_cost)
            if least == -_INFINITY:
                return BAD_SCORE
            shift = tokens[frontier["best"]]["cost"]
            threshold, beam = choose_cutoff(frontier, tokens, buffers.histogram, options)
            if blank and threshold == shift + options.beam:  # the beam alone prunes
                is_resting = least + options.cheapest_step > unit_cost[blank] + options.beam
            if is_resting and frontier["is_resting"]:  # every token would take its blank self-loop
                frames[frontier["frames"]]["shift"] += unit_cost[blank]
                frames[frontier["frames"]]["end"] += 1
                frontier["offset"] += unit_cost[blank]
                continue
            if frontier["end"] - frontier["first"] >= len(plan):
                return PLAN_FULL
            num_runs, num_steps = plan_emitting(network.bounds, tokens, frontier, threshold, plan)
            cutoff = first_cutoff(network.arcs, plan, num_runs, unit_cost, options, beam)
        is_widened, first_epsilon = beam > options.beam, base

        while num_runs or not waves:
            size = min(uint64(len(plan)), uint64(len(buffers.links)) - base)
            full = PLAN_FULL if size == uint64(len(plan)) else ARENA_FULL
            if num_steps + AHEAD + TWO >= size:
                return full
            links = buffers.links[base:]
            if frame < 0 and not waves:
                links[0]["source"] = links[0]["arc"] = links[0]["target"] = links[0]["cost"] = 0
                buffers.link_contexts[0], count = language.start, ONE
            else:
                loose = cutoff - min(options.word_penalty, float32(0))
                bound = loose - least + options.disorder
                room = size - (num_steps + AHEAD + TWO)
                count = take_steps(
                    network.arcs, plan, num_runs, unit_cost, loose, bound, links, room
                )
                if count > room:
                    return full
                count, num_words, cutoff = charge_words(
                    links, count, options.word_penalty, cutoff, beam, buffers.queue
                )
                for i in range(count if is_resting and not waves else ZERO):
                    is_resting &= network.arcs[links[i]["arc"]]["ilabel"] == blank
                if language.is_used:
                    count = _apply_language(
                        network.arcs, language, buffers, links, count, num_words
                    )
            if not waves:
                first_epsilon = base + count
                if not count:
                    return DEAD_END
            if end + count >= uint64(len(tokens)):
                return ARENA_FULL
            if _SLOTS_A_TOKEN * (end - first + count) > uint64(len(buffers.table)):
                return TABLE_FULL
            if count and waves > end - first:  # a best path visits no token twice
                return NEGATIVE_CYCLE
            old_end = end
            end, improved = _merge(
                network.bounds, buffers, links, count, first, end, language.is_used
            )
            base += count if options.lattice_beam >= 0 else ZERO

            num_runs, num_steps, is_sparse = ZERO, ZERO, end - first < _FEW_TOKENS
            for i in range(improved + end - old_end):
                run = plan[num_runs]
                token = uint64(buffers.queue[i]) if i < improved else old_end + uint64(i) - improved
                emitting = plan_epsilons(network.bounds, tokens, token, run)
                prefetch(network.arcs, select(is_sparse, uint64(emitting), ZERO))
                num_runs += uint64((run["cost"] <= cutoff) & (run["first"] != emitting))
                num_steps += uint64(emitting - run["first"])
            waves, beam, least = waves + ONE, _INFINITY, -_INFINITY

        best, lowest = first, tokens[first]["cost"]
        for other in range(first, end):
            if tokens[other]["cost"] < lowest:
                best, lowest = uint64(other), tokens[other]["cost"]
        frontier["frames"] += frame >= 0
        record = frames[frontier["frames"]]
        record["first_link"], record["first_epsilon"] = frontier["links_end"], first_epsilon
        record["shift"] = shift
        record["end"] = frames[frontier["frames"] - 1]["end"] + 1 if frame >= 0 else 0
        frontier["first"], frontier["end"], frontier["best"] = first, end, best
        frontier["widened"], frontier["is_resting"] = is_widened, is_resting
        frontier["links_end"] = base
        frontier["offset"] += shift
        frontier["tokens_seen"] += end - first
    return DONE


@inner
def _apply_language(
    arcs: Records,
    language: Language,
    buffers: Buffers,
    links: Records,
    count: uint64,
    num_words: uint64,
) -> uint64:
    """Give each link its context, and its word's further cost. Returns how many stay possible."""
    contexts, cache, highest = buffers.link_contexts, buffers.word_steps, float32(0)
    for i in range(count):
        contexts[i] = buffers.contexts[links[i]["source"]]
    for word in range(num_words):
        i = buffers.queue[word]
        label = arcs[links[i]["arc"]]["olabel"]
        key = _hash(uint64(uint32(label)) + _GOLDEN * (contexts[i] + (contexts[i] >> _HALF)))
        known = cache[key & uint64(len(cache) - 1)]
        if known["label"] != label or known["context"] != contexts[i]:
            known["label"], known["context"] = label, contexts[i]
            known["cost"], known["following"] = word_step(language, contexts[i], label)
        links[i]["cost"] += known["cost"]
        contexts[i], highest = known["following"], max(highest, known["cost"])
    if highest < LARGEST:
        return count
    kept = ZERO
    for i in range(count):
        links[kept], contexts[kept] = links[i], contexts[i]
        kept += uint64(links[kept]["cost"] < LARGEST)
    return kept


@inner
def _hash(key: uint64) -> uint64:
    return key * _GOLDEN >> _HALF


@inner
def _merge(
    bounds: Ints,
    buffers: Buffers,
    links: Records,
    count: uint64,
    first: uint64,
    end: uint64,
    has_contexts: bool,
) -> tuple[uint64, uint64]:
    """Replace each link's state by its token, which keeps its best link.

    Returns the tokens' new end, and how many older ones were improved and are queued. States are
    not hashed: neighbours go live together, and so share the table's cache lines.
    """
    table, tokens, contexts = buffers.table, buffers.tokens, buffers.contexts
    mask, old_end, improved = uint64(len(table) - 1), end, ZERO
    context = coming = ZERO
    for i in range(count):
        link = links[i]
        source, arc, state, cost = link["source"], link["arc"], link["target"], link["cost"]
        if has_contexts:
            context, coming = buffers.link_contexts[i], buffers.link_contexts[uint64(i) + AHEAD]
            contexts[end] = context
        prefetch(table, (links[uint64(i) + AHEAD]["target"] + _hash(coming)) & mask)
        prefetch(bounds, TWO * state)
        tokens[end]["state"], tokens[end]["cost"] = state, _INFINITY
        slot = (state + _hash(context)) & mask
        while True:
            found = opaque(select(table[slot] >= first, uint64(table[slot]), end))
            differs = uint64(tokens[found]["state"] ^ state)
            if has_contexts:
                differs |= contexts[found] ^ context
            if differs == ZERO:
                break
            slot = (slot + _GOLDEN) & mask
        table[slot], link["target"], token = found, found, tokens[found]
        end += uint64(found == end)
        # Rounding must not make a gain of a cycle whose costs cancel.
        is_better = cost + _ROUNDING * abs(cost) < token["cost"]
        token["cost"] = select(is_better, cost, token["cost"])
        token["previous"] = select(is_better, source, token["previous"])
        token["arc"] = select(is_better, arc, token["arc"])
        if found < old_end:
            buffers.queue[improved] = found
            improved += uint64(is_better)
    return end, improved
