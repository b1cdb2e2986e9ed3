"""Pruned lattice determinization: from each node, at most one link for each word.

It is the subset construction of Povey and others, "Generating exact lattices in the WFST
framework", best first and within a beam. A subset holds the input's nodes at which a next word may
begin, and the one on the best path onward gives the subset its time and its costs. Only whole links
are pruned, never members: subsets would then differ by the way to them, and no longer merge.

Which member a path passes, and so its word times, depends on the words that follow. Povey delays
the alignments until all members agree. Here each link keeps a row for each member of its target,
which points back to a member of its source; see `Alignments`. Subsets then merge sooner.
"""

import heapq
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fstasr.core.intrinsics import mix, signed, trailing_zeros
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.lattice.dag import LINK, TIMING, Alignments, Dag, make_dag, sweep
from fstasr.lattice.data import LatticeData
from fstasr.lattice.paths import best_path

MAX_LINKS = 200_000

_DELTA = 1e-4
"""Paths this close count as equally good."""
_QUANTUM = 1e-3
"""Subsets whose costs are this close merge, as in Kaldi."""
_WORK_PER_LINK = 30
"""A cap on members too, since those of noise could fill the memory before the links are many."""
_START, _END = 0, 1

_WAY = np.dtype(
    [
        ("cost", "f8"),
        ("graph_cost", "f8"),
        ("acoustic_cost", "f8"),
        ("lm_cost", "f8"),
        ("word_end", "f8"),
        ("at", "i4"),  # the input's link or node that it has come to
        ("origin", "i4"),  # the member, counted from 0, of the set that it came from
        ("first_unit", "i4"),
        ("end_unit", "i4"),
    ]
)
"""A member of a set, with its costs beyond those of the set's best."""
_SET = np.dtype([("first", "i4"), ("end", "i4"), ("best", "i4"), ("node", "i4"), ("cost", "f8")])
"""A run of ways, and the result's node that they leave or make, with the cost of getting there.

An *opening* holds the links that begin one word. Its *closure* holds the nodes after that word.
"""


class _Input(NamedTuple):
    dag: Dag
    costs: Floats
    to_end: Floats
    by_word: Floats
    """The same, for paths that go on with a word at once, or end."""
    beam: float
    acoustic_scale: float


def determinize(lattice: LatticeData, beam: float, max_links: int) -> LatticeData:
    """Its `beam` is the one that it holds in full.

    A link without a word but with a duration extends the word before it.
    """
    dag, costs, scale = lattice.dag, lattice.costs, float(lattice.acoustic_scale)
    _, to_end = sweep(dag, costs, False)
    source = _Input(dag, costs, to_end, _costs_by_word(dag, costs, to_end), float(beam), scale)
    links, times, alignments, reached = _construct(source, max_links)
    reached = min(beam, reached, math.inf if lattice.beam is None else lattice.beam)
    result = replace(
        lattice,
        dag=make_dag(times, links, _START, _END),
        alignments=alignments,
        beam=reached if reached < math.inf else None,
        is_determinized=True,
    )
    _settle_times(result.dag, best_path(result.dag, result.costs))
    return result


@kernel
def _costs_by_word(dag: Dag, costs: Floats, to_end: Floats) -> Floats:
    lowest = np.full(len(to_end), np.inf)
    lowest[-1] = 0
    for i, link in enumerate(dag.links):
        if link["word"]:
            lowest[link["source"]] = min(lowest[link["source"]], costs[i] + to_end[link["target"]])
    return lowest


@kernel
def _construct(source: _Input, max_links: int) -> tuple[Records, Floats, Alignments, float]:
    """The links, each node's time, the alignments, and the slack at which work stopped."""
    dag, size = source.dag, len(source.dag.times)
    has_units = False
    for link in dag.links:
        has_units |= link["unit"] != 0
    reached, pending = np.empty(size, _WAY), np.zeros(size // 64 + 1, np.uint64)
    leaving = np.empty(len(dag.links) + 1, np.int64)
    ways, sets = np.zeros(1024, _WAY), np.zeros(256, _SET)
    links, rows, units = np.zeros(256, LINK), np.zeros(1024, TIMING), np.zeros(256, np.int32)
    times = [dag.times[0], dag.times[-1]]
    closure_of, node_of = {np.int64(0): 0}, {np.int64(0): 0}
    # The first opening leaves the start with no word. Link -1 stands for none.
    ways[0]["at"], sets[0]["end"] = -1, 1
    num_ways, num_sets, num_links, num_rows, num_units = 1, 1, 0, 0, 0
    heap = [(np.int64(0), np.int64(0), 0)]  # slack in steps; then the latest, to finish a path
    is_complete, stopped = False, np.inf
    most_work = _WORK_PER_LINK * (max_links + 1000) + 4 * len(dag.links)
    while heap:
        steps, _, number = heapq.heappop(heap)
        if (num_links >= max_links or num_ways + num_rows > most_work) and is_complete:
            stopped = max(0.0, float(steps - 2) * _DELTA)
            break
        while num_ways + size + len(leaving) > len(ways):
            ways = _grown(ways, num_ways, num_ways + size + len(leaving))
        if num_sets + len(leaving) + 1 > len(sets):
            sets = _grown(sets, num_sets, num_sets + len(leaving) + 1)
        opening = sets[number]
        opened = ways[opening["first"] : opening["end"]]
        key = _key(opened, opened[opening["best"]], source.acoustic_scale)
        is_final = number > 0 and opened[0]["at"] < 0
        if is_final or key not in closure_of:
            closure = sets[num_sets]
            closure["first"] = num_ways
            _close(source, opening, opened, is_final, reached, pending, closure, ways)
            if closure["end"] == num_ways:  # no path ends
                continue
            closure_of[key], num_ways, num_sets = num_sets, closure["end"], num_sets + 1
            members = ways[closure["first"] : num_ways]
            for member in members if has_units and not is_final else members[:0]:
                if num_units + size > len(units):
                    units = _grown(units, num_units, num_units + size)
                num_units = _spell_out(dag, reached, member, units, num_units)
            best = members[closure["best"]]
            node_key = _key(members, best, source.acoustic_scale)
            if len(members) == 1 and best["at"] == size - 1:
                closure["node"] = _END
            elif node_key in node_of:
                closure["node"] = node_of[node_key]
            else:
                is_start = number == 0 and len(members) == 1 and best["at"] == 0
                closure["node"] = node_of[node_key] = _START if is_start else len(times)
                if not is_start:
                    times.append(dag.times[best["at"]])
                first_new = num_sets
                num_sets = _open(source, closure, ways, leaving, sets, num_sets)
                num_ways = sets[num_sets - 1]["end"] if num_sets > first_new else num_ways
                for new in range(first_new, num_sets):
                    at = ways[sets[new]["first"] + sets[new]["best"]]["at"]
                    behind = sets[new]["cost"] + _onward(source, at) - source.to_end[0]
                    latest = np.int64(-at if at >= 0 else -len(dag.links))
                    if behind <= source.beam + _DELTA:
                        heapq.heappush(heap, (np.int64(behind / _DELTA + 0.5), latest, new))
        closure = sets[closure_of[key]]
        if closure["node"] == _START:
            continue
        members = ways[closure["first"] : closure["end"]]
        if num_links == len(links):
            links = _grown(links, num_links, 0)
        if num_rows + len(members) > len(rows):
            rows = _grown(rows, num_rows, num_rows + len(members))
        link = links[num_links]
        link["source"], link["target"], link["timing"] = (
            opening["node"],
            closure["node"],
            num_rows + 1,
        )
        time = times[opening["node"]]
        _link(dag, opened, opening["best"], members, closure["best"], time, link, rows[num_rows:])
        num_links, num_rows = num_links + 1, num_rows + len(members)
        is_complete |= closure["node"] == _END
    alignments = Alignments(rows[:num_rows].copy(), units[:num_units].copy())
    return links[:num_links], np.array(times), alignments, stopped


@kernel
def _grown(array: Any, used: int, least: int) -> Any:
    larger = np.empty(2 * max(len(array), least), array.dtype)
    larger[:used] = array[:used]
    return larger


@leaf_kernel
def _onward(source: _Input, link: int) -> float:
    return (
        source.costs[link] + source.to_end[source.dag.links[link]["target"]] if link >= 0 else 0.0
    )


@leaf_kernel
def _key(members: Records, best: Records, acoustic_scale: float) -> np.int64:
    """The same for sets whose members differ from their best by the same costs."""
    key, scale = np.int64(1), max(acoustic_scale, 0.01)
    for way in members:
        key = mix(key, np.int64(way["at"]))
        key = mix(key, np.int64(np.rint((way["graph_cost"] - best["graph_cost"]) / _QUANTUM)))
        key = mix(key, np.int64(np.rint((way["lm_cost"] - best["lm_cost"]) / _QUANTUM)))
        acoustic = scale * (way["acoustic_cost"] - best["acoustic_cost"])
        key = mix(key, np.int64(np.rint(acoustic / _QUANTUM)))
    return key


@leaf_kernel
def _set_beyond(way: Records, other: Records, best: Records) -> None:
    way["cost"], way["lm_cost"] = other["cost"] - best["cost"], other["lm_cost"] - best["lm_cost"]
    way["graph_cost"] = other["graph_cost"] - best["graph_cost"]
    way["acoustic_cost"] = other["acoustic_cost"] - best["acoustic_cost"]


@leaf_kernel
def _open(
    source: _Input, closure: Records, ways: Records, leaving: Ints, sets: Records, num_sets: int
) -> int:
    """Add an opening for each word that leaves a new node, and for ending. Returns `num_sets`."""
    dag, members = source.dag, ways[closure["first"] : closure["end"]]
    best, count = members[closure["best"]], 0
    for member in members:
        if member["at"] == len(dag.times) - 1:
            leaving[count], count = 0, count + 1
        for i in range(dag.first_link[member["at"]], dag.first_link[member["at"] + 1]):
            if dag.links[i]["word"] and _onward(source, i) < np.inf:
                leaving[count], count = np.int64(dag.links[i]["word"]) << 32 | i + 1, count + 1
    _sort(leaving[:count])  # by word, then by link
    index, lowest = 0, np.inf
    for i in range(count):
        word, place = leaving[i] >> 32, closure["end"] + i
        if i == 0 or word != leaving[i - 1] >> 32:
            sets[num_sets]["first"], sets[num_sets]["node"] = place, closure["node"]
            num_sets, index, lowest = num_sets + 1, 0, np.inf
        opening, way = sets[num_sets - 1], ways[place]
        way["at"] = (leaving[i] & 0xFFFFFFFF) - 1 if word else -1
        node = dag.links[way["at"]]["source"] if word else len(dag.times) - 1
        while members[index]["at"] != node:  # both ascend
            index += 1
        _set_beyond(way, members[index], best)
        way["origin"], opening["end"] = index, place + 1
        if way["cost"] + _onward(source, way["at"]) < lowest:
            lowest = way["cost"] + _onward(source, way["at"])
            opening["best"], opening["cost"] = (
                place - opening["first"],
                closure["cost"] + way["cost"],
            )
    return num_sets


@leaf_kernel
def _sort(values: Ints) -> None:
    """Shell's sort, since most runs are short and numba's own allocates."""
    gap = len(values)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j], j = values[j - gap], j - gap
            values[j] = value


@leaf_kernel
def _close(
    source: _Input,
    opening: Records,
    opened: Records,
    is_final: bool,
    reached: Records,
    pending: Ints,
    closure: Records,
    ways: Records,
) -> None:
    """Go through the word to where the next begin, visiting nodes in order through a bit set.

    The members' costs count from the opening's best.
    """
    dag, way = source.dag, ways[closure["first"]]
    highest, block = 0, len(pending)
    for index in range(len(opened)):
        _set_beyond(way, opened[index], opened[opening["best"]])
        way["origin"], way["word_end"], way["at"] = index, 0, -1
        way["first_unit"] = way["end_unit"] = 0
        if opened[index]["at"] >= 0:
            node = _relax(source, way, opened[index]["at"], reached, pending)
        else:
            node = len(dag.times) - 1 if is_final else 0
            reached[node], pending[node >> 6] = way, np.uint64(1) << np.uint64(node & 63)
        highest, block = max(highest, node), min(block, node >> 6)
    end, lowest = closure["first"], np.inf
    while block <= highest >> 6:
        bits = pending[block]
        if bits == 0:
            block += 1
            continue
        pending[block] = bits & (bits - np.uint64(1))
        node = (block << 6) + trailing_zeros(bits)
        way = reached[node]
        through = way["cost"] + source.by_word[node]
        if through < np.inf:
            ways[end] = way
            ways[end]["at"] = node
            if through < lowest:
                lowest, closure["best"] = through, end - closure["first"]
                closure["cost"] = opening["cost"] + way["cost"]
            end += 1
        for i in range(dag.first_link[node], dag.first_link[node + 1]):
            if not dag.links[i]["word"]:
                highest = max(highest, _relax(source, way, i, reached, pending))
    closure["end"] = end


@leaf_kernel
def _relax(source: _Input, way: Records, i: int, reached: Records, pending: Ints) -> int:
    """Extend a way along link i. Returns the node that it leads to."""
    link = source.dag.links[i]
    node = signed(link["target"])
    cost, to = way["cost"] + source.costs[i], reached[node]
    bit = np.uint64(1) << np.uint64(node & 63)
    if not pending[node >> 6] & bit or cost < to["cost"]:
        pending[node >> 6] |= bit
        to["cost"], to["origin"], to["at"] = cost, way["origin"], i
        to["graph_cost"] = way["graph_cost"] + link["graph_cost"]
        to["acoustic_cost"] = way["acoustic_cost"] + link["acoustic_cost"]
        to["lm_cost"] = way["lm_cost"] + link["lm_cost"]
        end = source.dag.times[link["source"]] + link["delay"] + link["duration"]
        to["word_end"] = end if link["duration"] > 0 else way["word_end"]
        to["first_unit"] = to["end_unit"] = 0
    return node


@leaf_kernel
def _spell_out(dag: Dag, reached: Records, member: Records, units: Ints, size: int) -> int:
    """Add the units on the way to a member that was just reached. Returns the new size."""
    member["first_unit"], link = size, reached[member["at"]]["at"]
    while link >= 0:
        units[size] = dag.links[link]["unit"]
        size += units[size] != 0
        link = -1 if dag.links[link]["word"] else reached[dag.links[link]["source"]]["at"]
    member["end_unit"], run = size, units[member["first_unit"] : size]
    for i in range(len(run) // 2):
        run[i], run[-1 - i] = run[-1 - i], run[i]
    return size


@leaf_kernel
def _link(
    dag: Dag,
    opened: Records,
    opened_best: int,
    members: Records,
    best: int,
    time: float,
    link: Records,
    rows: Records,
) -> None:
    """Fill in the link from a node at `time` through an opening to its closure, and its rows."""
    link["word"] = link["unit"] = 0
    begin, own_start = time, opened[members[best]["origin"]]["at"]
    if own_start >= 0:
        begin = dag.times[dag.links[own_start]["source"]] + dag.links[own_start]["delay"]
    for index, member in enumerate(members):
        row, begun = rows[index], opened[member["origin"]]
        row["previous"], row["role"], row["delay"], row["duration"] = begun["origin"], 0, 0, 0
        row["first_unit"], row["end_unit"] = member["first_unit"], member["end_unit"]
        if begun["at"] >= 0:
            own = dag.links[begun["at"]]
            start = dag.times[own["source"]] + own["delay"]
            link["word"], row["role"], row["delay"] = own["word"], own["role"], start - begin
            row["duration"] = max(member["word_end"] - start, 0)
    row, before, after = rows[best], opened[opened_best], members[best]
    link["role"], link["delay"], link["duration"] = row["role"], begin - time, row["duration"]
    link["graph_cost"] = before["graph_cost"] + after["graph_cost"]
    link["acoustic_cost"] = before["acoustic_cost"] + after["acoustic_cost"]
    link["lm_cost"] = before["lm_cost"] + after["lm_cost"]


@kernel
def _settle_times(dag: Dag, best: Ints) -> None:
    """Move nodes off the best path so that time never runs back. Words stay where they are."""
    times, is_free = dag.times, np.ones(len(dag.times), np.bool_)
    before = times.copy()
    for link in best:
        is_free[dag.links[link]["target"]] = False
    for link in dag.links:
        if is_free[link["target"]]:
            times[link["target"]] = max(times[link["target"]], times[link["source"]])
    for link in dag.links[::-1]:
        if is_free[link["source"]]:
            times[link["source"]] = min(times[link["source"]], times[link["target"]])
    for link in dag.links:
        link["delay"] += (before[link["source"]] - times[link["source"]]) * (link["word"] != 0)
