"""The arrays under every lattice, raw or of words: an acyclic graph in topological order."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints, Records

LINK = np.dtype(
    [
        ("source", "i4"),
        ("target", "i4"),
        ("word", "i4"),  # 0 for none
        ("role", "i4"),  # if the word is from a slot; see `Slot`
        ("duration", "f4"),  # of the word; a pause may follow
        ("delay", "f4"),  # from the source's time to the word's start; it may be below 0
        ("timing", "i4"),  # its first row of `Alignments`, counted from 1; 0 for none
        ("unit", "i4"),  # what a raw lattice's link reads, if that is to be kept; else 0
        ("graph_cost", "f8"),
        ("acoustic_cost", "f8"),  # unscaled
        ("lm_cost", "f8"),  # the part of graph_cost that is the LM's, where that is known
    ],
    align=True,
)

WITHOUT_ROLE = ["source", "target", "word", "duration", "graph_cost", "acoustic_cost", "lm_cost"]

TIMING = np.dtype(
    [
        ("previous", "i4"),  # a member of the link's source
        ("role", "i4"),
        ("delay", "f4"),  # beyond the link's own
        ("duration", "f4"),
        ("first_unit", "i4"),  # those of the word, and of any pause after it
        ("end_unit", "i4"),
    ]
)


class Alignments(NamedTuple):
    """Each path's own alignment in a deterministic lattice, whose links show only their best.

    A node stands for several places in the raw lattice, its *members*; the last node has one. A
    link has a row for each member of its target, with its word as it was said on the way there.
    """

    rows: Records
    units: Ints


class Dag(NamedTuple):
    """Node 0 starts every path and the last node ends it. Every link leads to a higher node."""

    times: Floats
    """float64 [nodes], in seconds; all 0 where they are not known."""
    first_link: Ints
    """int64 [nodes + 1]: node n owns `links[first_link[n]:first_link[n + 1]]`."""
    links: Records


class NoPathError(ValueError):
    """Links that make no lattice. The message says why."""


def make_links(source: ArrayLike, target: ArrayLike, **columns: ArrayLike) -> Records:
    """Links from columns, which broadcast; those not given are 0."""
    links = np.zeros(np.broadcast(source, target).size, LINK)
    for name, column in {"source": source, "target": target, **columns}.items():
        links[name] = column
    return links


def links_from_rows(rows: Sequence[tuple[float, ...]]) -> Records:
    """Each row has the fields `WITHOUT_ROLE`."""
    links = np.zeros(len(rows), LINK)
    links[WITHOUT_ROLE] = np.array(rows, [(name, LINK[name]) for name in WITHOUT_ROLE])
    return links


def make_dag(times: Floats, links: Records, start: int, end: int) -> Dag:
    """What lies on a path from `start` to `end`, ordered by time where there is a choice."""
    if start == end:
        raise NoPathError("has no links between its start and its end")
    dag, fault = _trimmed(np.asarray(times, np.float64), np.ascontiguousarray(links), start, end)
    if fault:
        raise NoPathError("has no complete path" if fault == 1 else "has a cycle")
    return dag


@kernel
def _trimmed(times: Floats, links: Records, start: int, end: int) -> tuple[Dag, int]:
    source, target = links["source"].copy(), links["target"].copy()
    kept = _reached(source, target, len(times), start) & _reached(target, source, len(times), end)
    at = np.flatnonzero(kept[source] & kept[target])
    order = topological_order(source[at], target[at], times, start)
    fault = 1 if not kept[end] else 2 if len(order) < kept.sum() else 0
    return _renumbered(times, links, at[:0] if fault else at, order), fault


def keep_links(dag: Dag, kept: Bools) -> Dag:
    """The complete paths through some of the links."""
    return make_dag(dag.times, dag.links[kept], 0, len(dag.times) - 1)


def reverse(dag: Dag) -> Dag:
    """The same links from end to start. Doing it twice restores a dag."""
    links = dag.links.copy()
    links["source"], links["target"] = dag.links["target"], dag.links["source"]
    order = np.arange(len(dag.times), dtype=np.int32)[::-1].copy()
    return _renumbered(dag.times, links, np.arange(len(links)), order)


def word_spans(dag: Dag) -> tuple[Floats, Floats]:
    """Where each link's word starts and ends."""
    start = dag.times[dag.links["source"]] + dag.links["delay"]
    return start, start + dag.links["duration"]


def path_rows(links: Records, alignments: Alignments) -> Ints:
    """The row of each link of a whole path, or -1."""
    previous, rows, member = alignments.rows["previous"], [], 0
    for timing in links["timing"][::-1].tolist():
        rows.append(min(timing + member, len(previous)) - 1 if timing else -1)
        member = int(previous[rows[-1]]) if timing else 0
    return np.array(rows[::-1], np.int64)


def link_costs(links: Records, acoustic_scale: float, word_penalty: float) -> Floats:
    costs: Floats = links["graph_cost"] + acoustic_scale * links["acoustic_cost"]
    return costs + word_penalty * (links["word"] != 0) if word_penalty else costs


@kernel
def sweep(dag: Dag, costs: Floats, summed: bool) -> tuple[Floats, Floats]:
    """Each node's cost from the start and to the end: of the best path, or of all paths summed."""
    links = dag.links
    forward, backward = np.full(len(dag.times), np.inf), np.full(len(dag.times), np.inf)
    forward[0] = backward[-1] = 0
    for i in range(len(links)):
        source, target = links[i]["source"], links[i]["target"]
        forward[target] = _plus(forward[target], forward[source] + costs[i], summed)
    for i in range(len(links) - 1, -1, -1):
        source, target = links[i]["source"], links[i]["target"]
        backward[source] = _plus(backward[source], backward[target] + costs[i], summed)
    return forward, backward


def slack(dag: Dag, costs: Floats, *, summed: bool = False) -> Floats:
    """How much more the best path through each link costs than the best of all.

    With `summed`, the same for all paths together: the negative logarithm of the link's posterior.
    """
    forward, backward = sweep(dag, costs, summed)
    through = forward[dag.links["source"]] + costs + backward[dag.links["target"]]
    return np.asarray(np.maximum(through - backward[0], 0))


@leaf_kernel
def _plus(a: float, b: float, summed: bool) -> float:
    low, high = min(a, b), max(a, b)
    return low - np.log1p(np.exp(low - high)) if summed and high - low < 40 else low


@kernel
def grouped(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """A stable counting sort: where each key's run begins, and the indexes in order."""
    first = np.zeros(size + 2, np.int64)
    for key in keys:
        first[key + 2] += 1
    first = np.cumsum(first)
    order = np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        order[first[key + 1]] = i
        first[key + 1] += 1
    return first[:-1], order


@kernel
def _reached(source: Ints, target: Ints, size: int, start: int) -> Bools:
    first, order = grouped(source, size)
    reached, stack = np.zeros(size, np.bool_), np.empty(size, np.int32)
    reached[start], stack[0], depth = True, start, 1
    while depth:
        depth -= 1
        node = stack[depth]
        for link in order[first[node] : first[node + 1]]:
            if not reached[target[link]]:
                reached[target[link]], stack[depth] = True, target[link]
                depth += 1
    return reached


@kernel
def topological_order(source: Ints, target: Ints, times: Floats, start: int) -> Ints:
    """Kahn's algorithm. Nodes on or after a cycle are left out."""
    first, by_source = grouped(source, len(times))
    waiting = np.zeros(len(times), np.int32)
    for node in target:
        waiting[node] += 1
    order, count = np.empty(len(times), np.int32), 0
    ready = [(times[start], np.int64(start))]
    while ready and waiting[start] == 0:
        _, node = heapq.heappop(ready)
        order[count] = node
        count += 1
        for i in by_source[first[node] : first[node + 1]]:
            waiting[target[i]] -= 1
            if waiting[target[i]] == 0:
                heapq.heappush(ready, (times[target[i]], np.int64(target[i])))
    return order[:count]


@kernel
def _renumbered(times: Floats, links: Records, kept: Ints, order: Ints) -> Dag:
    number = np.empty(len(times), np.int32)
    for place, node in enumerate(order):
        number[node] = place
    first_link, by_source = grouped(number[links["source"][kept]], len(order))
    result = np.empty(len(kept), links.dtype)
    for i, link in enumerate(result):
        result[i] = links[kept[by_source[i]]]
        link["source"], link["target"] = number[link["source"]], number[link["target"]]
    return Dag(times[order], first_link, result)
