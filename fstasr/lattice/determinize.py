"""Pruned lattice determinization: one path for each word string, with its best alignment.

It is the subset construction of Povey and others, "Generating exact lattices in the WFST
framework", best first and within a beam. Their result delays weights and alignments until all of a
subset's members agree. Here each member stays a node, and remembers the member of the previous
subset from which it was best reached. So the result is unambiguous rather than deterministic, and
each link keeps its word's own times and costs.

A member is a link of the input that begins a word, and all members of a subset have the same word.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from fstasr.core.intrinsics import mix, signed, trailing_zeros
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.lattice.dag import LINK, Dag, keep_links, link_costs, make_dag, slack, sweep
from fstasr.lattice.reduce import merge_equal_nodes

MAX_LINKS = 200_000

_DELTA = 1e-4
"""Costs this close count as equal."""
_WORK_PER_LINK = 20
"""Links made for each that may be kept: most lead to members that no best path goes on from."""
_END, _START = 0, 1

_MEMBER = np.dtype([("link", "i8"), ("residual", "f8")])
_SUBSET = np.dtype([("first", "i8"), ("end", "i8"), ("forward", "f8"), ("is_done", "?")])
_REACHED = np.dtype(
    [
        ("cost", "f8"),
        ("graph_cost", "f8"),
        ("acoustic_cost", "f8"),
        ("lm_cost", "f8"),
        ("word_end", "f8"),
        ("member", "i8"),
    ]
)
"""The best way from a subset to a node of the input, along links without words."""


class _Input(NamedTuple):
    dag: Dag
    costs: Floats
    to_end: Floats
    limit: float
    """The highest cost of a path that is kept."""


def determinize(
    dag: Dag, acoustic_scale: float, word_penalty: float, beam: float, max_links: int
) -> tuple[Dag, float]:
    """The result, and the beam that it holds in full.

    A link without a word but with a duration extends the word before it.
    """
    costs = link_costs(dag.links, acoustic_scale, word_penalty)
    _, to_end = sweep(dag, costs, False)
    source = _Input(dag, costs, to_end, to_end[0] + beam + _DELTA)
    links, members, reached = _construct(source, _WORK_PER_LINK * (max_links + 1000))
    times = dag.times[dag.links["source"][members["link"]]]
    times[_START], times[_END] = dag.times[0], dag.times[-1]

    result = merge_equal_nodes(make_dag(times, links, _START, _END))
    behind = slack(result, link_costs(result.links, acoustic_scale, word_penalty))
    reached = min(beam, reached)
    if np.count_nonzero(behind <= reached + _DELTA) > max_links:
        reached = max(0.0, float(np.partition(behind, max_links)[max_links]) - 2 * _DELTA)
    return keep_links(result, behind <= reached + _DELTA), reached


@kernel
def _construct(source: _Input, most_links: int) -> tuple[Records, Records, float]:
    """Links between members, the members, and the slack at which work stopped."""
    dag, to_end = source.dag, source.to_end
    members, subsets = np.zeros(1024, _MEMBER), np.zeros(256, _SUBSET)
    links = np.zeros(1024, LINK)
    num_members, num_subsets, num_links = 2, 1, 0
    subsets[0]["first"], subsets[0]["end"] = _START, _START + 1
    reached = np.zeros(len(dag.times), _REACHED)
    pending = np.zeros(len(dag.times) // 64 + 1, np.uint64)
    leaving = np.empty(len(dag.links), np.int64)
    known = {np.int64(0): 0}
    heap = [(np.int64(0), np.int64(0), 0)]  # slack in steps; then the latest, to finish a path
    is_complete = False
    while heap:
        steps, _, number = heapq.heappop(heap)
        if num_links > most_links and is_complete:
            return links[:num_links], members[:num_members], max(0.0, float(steps - 2) * _DELTA)
        subset = subsets[number]
        if subset["is_done"]:
            continue
        subset["is_done"] = True
        forward = subset["forward"]
        count, is_final = _close(source, subset, members, reached, pending, leaving)
        word = dag.links[members[subset["first"]]["link"]]["word"] if number else 0
        while num_links + count + 1 > len(links):
            links = _doubled(links)
        while num_members + count > len(members):
            members = _doubled(members)
        while num_subsets + count > len(subsets):
            subsets = _doubled(subsets)
        if is_final:
            _link(dag, members, reached[-1], word, _END, links[num_links])
            num_links, is_complete = num_links + 1, True

        leaving[:count].sort()  # by word, then by link
        begin = 0
        while begin < count:
            end = begin + 1
            while end < count and leaving[end] >> 32 == leaving[begin] >> 32:
                end += 1
            fresh = members[num_members : num_members + end - begin]
            key, lowest, through = _normalize(source, leaving[begin:end], reached, fresh)
            if key not in known:
                known[key], new = num_subsets, subsets[num_subsets]
                new["first"], new["end"] = num_members, num_members + len(fresh)
                new["forward"], new["is_done"] = np.inf, False
                num_subsets, num_members = num_subsets + 1, num_members + len(fresh)
            following = subsets[known[key]]
            if forward + lowest < following["forward"] and not following["is_done"]:
                following["forward"] = forward + lowest
                behind = np.int64((forward + through - to_end[0]) / _DELTA + 0.5)
                heapq.heappush(heap, (behind, -fresh[0]["link"], known[key]))
            for i in range(len(fresh)):
                way = reached[dag.links[fresh[i]["link"]]["source"]]
                _link(dag, members, way, word, following["first"] + i, links[num_links])
                num_links += 1
            begin = end
    return links[:num_links], members[:num_members], np.inf


@kernel
def _doubled(array: Any) -> Any:
    return np.concatenate((array, array))


@leaf_kernel
def _close(
    source: _Input,
    subset: Records,
    members: Records,
    reached: Records,
    pending: Ints,
    leaving: Ints,
) -> tuple[int, bool]:
    """Go from a subset to where the next words begin, visiting nodes in order through a bit set.

    Fills `leaving` with word << 32 | link; returns their number, and whether the end was reached.
    """
    dag, limit = source.dag, source.limit - subset["forward"]
    origin, highest, block = reached[0], 0, 0
    for member in range(subset["end"] - 1, subset["first"] - 1, -1):
        # Node 0 is never a target, so its record is free to stand for each member in turn.
        origin["cost"], origin["member"] = members[member]["residual"], member
        origin["graph_cost"] = origin["acoustic_cost"] = origin["lm_cost"] = origin["word_end"] = 0
        if member == _START:
            pending[0] = 1
        else:
            highest = max(
                highest, _relax(source, origin, members[member]["link"], reached, pending)
            )
            block = dag.links[members[member]["link"]]["source"] >> 6
    count, is_final = 0, False
    while block <= highest >> 6:
        bits = pending[block]
        if bits == 0:
            block += 1
            continue
        pending[block] = bits & (bits - np.uint64(1))
        node = (block << 6) + trailing_zeros(bits)
        is_final = node == len(dag.times) - 1
        for i in range(dag.first_link[node], dag.first_link[node + 1]):
            link = dag.links[i]
            if reached[node]["cost"] + source.costs[i] + source.to_end[link["target"]] > limit:
                continue
            if link["word"] == 0:
                highest = max(highest, _relax(source, reached[node], i, reached, pending))
            else:
                leaving[count] = np.int64(link["word"]) << 32 | i
                count += 1
    return count, is_final


@leaf_kernel
def _relax(source: _Input, way: Records, i: int, reached: Records, pending: Ints) -> int:
    """Extend a way along link i. Returns the node that it leads to."""
    link = source.dag.links[i]
    node = signed(link["target"])
    cost, bit, to = (
        way["cost"] + source.costs[i],
        np.uint64(1) << np.uint64(node & 63),
        reached[node],
    )
    if not pending[node >> 6] & bit or cost < to["cost"]:
        pending[node >> 6] |= bit
        to["cost"], to["member"] = cost, way["member"]
        to["graph_cost"] = way["graph_cost"] + link["graph_cost"]
        to["acoustic_cost"] = way["acoustic_cost"] + link["acoustic_cost"]
        to["lm_cost"] = way["lm_cost"] + link["lm_cost"]
        end = source.dag.times[link["source"]] + link["duration"]
        to["word_end"] = end if link["duration"] > 0 else way["word_end"]
    return node


@leaf_kernel
def _normalize(
    source: _Input, leaving: Ints, reached: Records, members: Records
) -> tuple[np.int64, float, float]:
    """Make members of links. Returns their hash, their lowest cost, and that to the end."""
    lowest = through = np.inf
    for i in range(len(members)):
        members[i]["link"] = link = leaving[i] & 0xFFFFFFFF
        members[i]["residual"] = cost = reached[source.dag.links[link]["source"]]["cost"]
        onward = source.costs[link] + source.to_end[source.dag.links[link]["target"]]
        lowest, through = min(lowest, cost), min(through, cost + onward)
    key = np.int64(0)
    for i in range(len(members)):
        members[i]["residual"] -= lowest
        key = mix(mix(key, members[i]["link"]), np.int64(members[i]["residual"] / _DELTA + 0.5))
    return key, lowest, through


@leaf_kernel
def _link(dag: Dag, members: Records, way: Records, word: int, target: int, link: Records) -> None:
    """Fill in the link for a way."""
    member = members[way["member"]]
    link["source"], link["target"], link["word"] = way["member"], target, word
    start = dag.times[dag.links[member["link"]]["source"]]
    link["role"] = dag.links[member["link"]]["role"] if word else 0
    link["duration"] = max(way["word_end"] - start, 0) if word else 0
    link["graph_cost"], link["lm_cost"] = way["graph_cost"], way["lm_cost"]
    link["acoustic_cost"] = way["acoustic_cost"]
