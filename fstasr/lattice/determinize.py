"""Pruned lattice determinization: from each node, at most one link for each word.

It is the subset construction of Povey and others, "Generating exact lattices in the WFST
framework", best first and within a beam. A subset holds the input's nodes at which a next word may
begin, and the one on the best path onward gives the subset its time and its costs. Only whole links
are pruned, never members: subsets would then differ by the way to them, and no longer merge.

Which member a path passes, and so its word times, depends on the words that follow. Povey delays
the alignments until all members agree. Here each link keeps a row for each member of its target,
which points back to a member of its source; see `Alignments`. Subsets then merge sooner.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fstasr.core.intrinsics import mix, signed, trailing_zeros
from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.lattice.dag import HEAP, LINK, TIMING, Alignments, Dag, make_dag, pop, push, sweep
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
_FULL, _UNITS_FULL = -1.0, -2.0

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


_BRANCH = np.dtype([("key", "i8"), ("value", "i8"), ("children", "i4", 4)])
"""Of a digital search tree, which unlike a hash table grows by a plain copy. 0 is no child."""
_CLOSURES, _NODES = 0, 1
"""The roots of the trees that find a closure by its opening's key, and a node by its members'."""
_USED = np.dtype(
    [(name, "i8") for name in ("ways", "sets", "heap", "tree", "links", "times", "rows", "units")]
    + [("is_complete", "?")]
)
"""How much of each array of `_Work` is in use, and whether a path has ended."""


class _Input(NamedTuple):
    dag: Dag
    costs: Floats
    to_end: Floats
    by_word: Floats
    """The same, for paths that go on with a word at once, or end."""
    beam: float
    acoustic_scale: float
    max_links: int
    has_units: bool


class _Work(NamedTuple):
    """The arrays that grow. The last four are the result."""

    ways: Records
    sets: Records
    heap: Records
    """Openings by their slack in steps; then the latest node's, to finish a path; then by word.

    So of homophones that cost the same, the first is the one that the search itself gives.
    """
    tree: Records
    links: Records
    times: Floats
    rows: Records
    units: Ints


def determinize(lattice: LatticeData, beam: float, max_links: int) -> LatticeData:
    """Its `beam` is the one that it holds in full.

    A link without a word but with a duration extends the word before it.
    """
    dag, costs, scale = lattice.dag, lattice.costs, float(lattice.acoustic_scale)
    _, to_end = sweep(dag, costs, False)
    by_word, has_units = np.full(len(to_end), np.inf), bool(dag.links["unit"].any())
    _costs_by_word(dag.links, costs, to_end, by_word)
    source = _Input(dag, costs, to_end, by_word, float(beam), scale, int(max_links), has_units)
    links, times, alignments, reached = _construct(source)
    reached = min(beam, reached, math.inf if lattice.beam is None else lattice.beam)
    result = replace(
        lattice,
        dag=make_dag(times, links, _START, _END),
        alignments=alignments,
        beam=reached if reached < math.inf else None,
        is_determinized=True,
    )
    links, times = result.dag.links, result.dag.times
    is_fixed = np.zeros(len(times), np.bool_)
    is_fixed[links["target"].take(best_path(result.dag, result.costs))] = True
    _settle_times(links, times, times.copy(), is_fixed)
    return result


@leaf_kernel
def _costs_by_word(links: Records, costs: Floats, to_end: Floats, lowest: Floats) -> None:
    lowest[-1] = 0
    for i in range(len(links)):
        link = links[i]
        if link["word"]:
            lowest[link["source"]] = min(lowest[link["source"]], costs[i] + to_end[link["target"]])


def _construct(source: _Input) -> tuple[Records, Floats, Alignments, float]:
    """The links, each node's time, the alignments, and the slack at which work stopped."""
    dag, size = source.dag, len(source.dag.times)
    room = size + len(dag.links) + 2  # the most that an opening adds to any array but `units`
    kinds = _WAY, _SET, HEAP, _BRANCH, LINK, np.float64, TIMING, np.int32
    work = _Work(*(np.empty(room + 4096, kind) for kind in kinds))
    # The first opening leaves the start with no word. Link -1 stands for none.
    work.ways[0] = work.sets[0] = work.heap[0] = work.tree[:2] = 0
    work.ways[0]["at"], work.sets[0]["end"], work.times[:2] = -1, 1, (dag.times[0], dag.times[-1])
    used = np.array([(1, 1, 1, 2, 0, 2, 0, 0, False)], _USED)
    scratch = np.empty(size, _WAY), np.zeros(size // 64 + 1, np.uint64), np.empty(room, np.int64)
    while (stopped := _expand(source, work, used, *scratch)) < 0:
        sizes = [count + room for count in used.item()[:7]]
        sizes.append(len(work.units) + 1 if stopped == _UNITS_FULL else 0)
        work = _Work(*map(_at_least, work, sizes))
    links, times, rows, units = (a[:n] for a, n in zip(work[4:], used.item()[4:8], strict=True))
    return links, times, Alignments(rows.copy(), units.copy()), stopped


def _at_least(array: Records, size: int) -> Records:
    if size <= len(array):
        return array
    larger = np.empty(2 * size, array.dtype)
    larger.view(np.uint8)[: array.nbytes] = array.view(np.uint8)  # far faster than by fields
    return larger


@leaf_kernel
def _expand(
    source: _Input, work: _Work, counts: Records, reached: Records, pending: Ints, leaving: Ints
) -> float:
    """Make a link of each opening. Returns the slack at which work stopped, or what is full."""
    ways, sets, heap, tree, links, times, rows, units = work
    dag, used, size = source.dag, counts[0], len(source.dag.times)
    max_links, scale = source.max_links, source.acoustic_scale
    most_work = _WORK_PER_LINK * (max_links + 1000) + 4 * len(dag.links)
    while used["heap"]:
        is_spent = (used["links"] >= max_links) | (used["ways"] + used["rows"] > most_work)
        if is_spent and used["is_complete"]:
            return max(0.0, float(heap[0]["key"] - 2) * _DELTA)
        room = min(len(ways) - used["ways"], len(sets) - used["sets"])
        room = min(room, min(len(heap) - used["heap"], len(tree) - used["tree"]))
        room = min(room, min(len(links) - used["links"], len(times) - used["times"]))
        if min(room, len(rows) - used["rows"]) < len(leaving):
            return _FULL
        number = heap[0]["item"] & 0xFFFFFFFF
        opening = sets[number]
        opened = ways[opening["first"] : opening["end"]]
        known = _find(tree, used, _CLOSURES, _key(opened, opened[opening["best"]], scale))
        is_final = (number > 0) & (opened[0]["at"] < 0)
        is_new = is_final | (known["value"] < 0)
        closure = sets[used["sets"] if is_new else known["value"]]
        if is_new:
            closure["first"] = used["ways"]
            _close(source, opening, opened, is_final, reached, pending, closure, ways)
        members = ways[closure["first"] : closure["end"]]
        if is_new & source.has_units & (not is_final):
            before = used["units"]
            for i in range(len(members)):
                if used["units"] + size > len(units):  # nothing else has changed yet
                    used["units"] = before
                    return _UNITS_FULL
                used["units"] = _spell_out(dag.links, reached, members[i], units, used["units"])
        used["heap"] = pop(heap, used["heap"])
        if not len(members):  # no path ends
            continue
        if is_new:
            known["value"], used["ways"] = used["sets"], closure["end"]
            used["sets"] += 1
            best, is_alone = members[closure["best"]], len(members) == 1
            node = _find(tree, used, _NODES, _key(members, best, scale))
            if is_alone & (best["at"] == size - 1):
                node["value"] = _END
            closure["node"] = node["value"]
            if node["value"] < 0:
                is_start = is_alone & (number == 0) & (best["at"] == 0)
                closure["node"] = node["value"] = _START if is_start else used["times"]
                times[used["times"]] = dag.times[best["at"]]
                used["times"] += not is_start
                first_new = used["sets"]
                used["sets"] = _open(source, closure, ways, leaving, sets, first_new)
                for new in range(first_new, used["sets"]):
                    used["ways"] = sets[new]["end"]
                    at = ways[sets[new]["first"] + sets[new]["best"]]["at"]
                    behind = sets[new]["cost"] + _onward(source, signed(at)) - source.to_end[0]
                    if behind <= source.beam + _DELTA:
                        steps = float(np.int64(behind / _DELTA + 0.5))
                        latest = -best["at"] if at >= 0 else -size
                        used["heap"] = push(heap, used["heap"], steps, latest << 32 | new)
        if closure["node"] != _START:
            link, time = links[used["links"]], times[opening["node"]]
            link["source"], link["target"] = opening["node"], closure["node"]
            link["timing"], own = used["rows"] + 1, rows[used["rows"] :]
            _link(dag, opened, opening["best"], members, closure["best"], time, link, own)
            used["links"] += 1
            used["rows"] += len(members)
            used["is_complete"] |= closure["node"] == _END
    return np.inf


@inner
def _find(tree: Records, used: Records, root: int, key: np.int64) -> Any:
    """The key's branch. A new one has the value -1."""
    branch, digits = tree[root], key
    while True:
        children = branch["children"]
        if not children[digits & 3]:
            children[digits & 3], new = used["tree"], tree[used["tree"]]
            new["key"], new["value"] = key, -1
            for digit in range(4):
                new["children"][digit] = 0
            used["tree"] += 1
        branch, digits = tree[children[digits & 3]], digits >> 2
        if branch["key"] == key:
            return branch


@inner
def _onward(source: _Input, link: int) -> float:
    return (
        source.costs[link] + source.to_end[source.dag.links[link]["target"]] if link >= 0 else 0.0
    )


@inner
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


@inner
def _set_beyond(way: Records, other: Records, best: Records) -> None:
    way["cost"], way["lm_cost"] = other["cost"] - best["cost"], other["lm_cost"] - best["lm_cost"]
    way["graph_cost"] = other["graph_cost"] - best["graph_cost"]
    way["acoustic_cost"] = other["acoustic_cost"] - best["acoustic_cost"]


@inner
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
            sets[num_sets]["best"], sets[num_sets]["cost"] = 0, np.inf
            num_sets, index, lowest = num_sets + 1, 0, np.inf
        opening, way = sets[num_sets - 1], ways[place]
        way["at"] = (leaving[i] & 0xFFFFFFFF) - 1 if word else -1
        node = dag.links[way["at"]]["source"] if word else len(dag.times) - 1
        while members[index]["at"] != node:  # both ascend
            index += 1
        _set_beyond(way, members[index], best)
        way["origin"], opening["end"] = index, place + 1
        through = way["cost"] + _onward(source, signed(way["at"]))
        if through < lowest:
            lowest = through
            opening["best"], opening["cost"] = (
                place - opening["first"],
                closure["cost"] + way["cost"],
            )
    return num_sets


@inner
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


@inner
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
            node = _relax(source, way, signed(opened[index]["at"]), reached, pending)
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


@inner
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


@inner
def _spell_out(links: Records, reached: Records, member: Records, units: Ints, size: int) -> int:
    """Add the units on the way to a member that was just reached. Returns the new size."""
    member["first_unit"], link = size, reached[member["at"]]["at"]
    while link >= 0:
        units[size] = links[link]["unit"]
        size += units[size] != 0
        link = -1 if links[link]["word"] else reached[links[link]["source"]]["at"]
    member["end_unit"], run = size, units[member["first_unit"] : size]
    for i in range(len(run) // 2):
        run[i], run[-1 - i] = run[-1 - i], run[i]
    return size


@inner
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
    for index in range(len(members)):
        row, member = rows[index], members[index]
        begun = opened[member["origin"]]
        row["previous"], row["role"], row["delay"], row["duration"] = begun["origin"], 0, 0, 0
        row["first_unit"], row["end_unit"] = member["first_unit"], member["end_unit"]
        if begun["at"] >= 0:
            own = dag.links[begun["at"]]
            start = dag.times[own["source"]] + own["delay"]
            link["word"], row["role"], row["delay"] = own["word"], own["role"], start - begin
            row["duration"] = max(member["word_end"] - start, 0.0)
    row, before, after = rows[best], opened[opened_best], members[best]
    link["role"], link["delay"], link["duration"] = row["role"], begin - time, row["duration"]
    link["graph_cost"] = before["graph_cost"] + after["graph_cost"]
    link["acoustic_cost"] = before["acoustic_cost"] + after["acoustic_cost"]
    link["lm_cost"] = before["lm_cost"] + after["lm_cost"]


@leaf_kernel
def _settle_times(links: Records, times: Floats, before: Floats, is_fixed: Bools) -> None:
    """Move nodes off the best path so that time never runs back. Words stay where they are."""
    for i in range(len(links)):
        source, target = links[i]["source"], links[i]["target"]
        if not is_fixed[target]:
            times[target] = max(times[target], times[source])
    for i in range(len(links) - 1, -1, -1):
        link, source = links[i], links[i]["source"]
        if not is_fixed[source]:
            times[source] = min(times[source], times[link["target"]])
    for i in range(len(links)):
        link, source = links[i], links[i]["source"]
        link["delay"] += (before[source] - times[source]) * (link["word"] != 0)
