"""The arrays under every lattice, raw or of words: an acyclic graph in topological order."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fstasr.core.intrinsics import signed
from fstasr.core.jit import inner, leaf_kernel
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

HEAP = np.dtype([("key", "f8"), ("item", "i8")])
"""A binary heap, lowest key first and then lowest item. numba's `heapq` is slow to compile."""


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
    times, size = np.ascontiguousarray(times, np.float64), len(times)
    source, target = links["source"].copy(), links["target"].copy()
    kept = _reached(source, target, size, start) & _reached(target, source, size, end)
    if not kept[end]:
        raise NoPathError("has no complete path")
    if (count := np.count_nonzero(kept)) < size:
        at = (kept.take(source) & kept.take(target)).nonzero()[0]
        links, source, target = links.take(at), source.take(at), target.take(at)
    order = topological_order(source, target, times, start)
    if len(order) < count:
        raise NoPathError("has a cycle")
    return _renumbered(times, links, source, target, order)


def keep_links(dag: Dag, kept: Bools) -> Dag:
    """The complete paths through some of the links."""
    return make_dag(dag.times, dag.links[kept], 0, len(dag.times) - 1)


def reverse(dag: Dag) -> Dag:
    """The same links from end to start. Doing it twice restores a dag."""
    order = np.arange(len(dag.times))[::-1]
    return _renumbered(dag.times, dag.links, dag.links["target"], dag.links["source"], order)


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


def sweep(dag: Dag, costs: Floats, summed: bool) -> tuple[Floats, Floats]:
    """Each node's cost from the start and to the end: of the best path, or of all paths summed."""
    forward, backward = np.empty(len(dag.times)), np.empty(len(dag.times))
    _sweep(dag.links, costs, summed, forward, backward)
    return forward, backward


@leaf_kernel
def _sweep(links: Records, costs: Floats, summed: bool, forward: Floats, backward: Floats) -> None:
    for node in range(len(forward)):
        forward[node] = backward[node] = np.inf
    forward[0] = backward[-1] = 0
    for i in range(len(links)):
        source, target = links[i]["source"], links[i]["target"]
        forward[target] = _plus(forward[target], forward[source] + costs[i], summed)
    for i in range(len(links) - 1, -1, -1):
        source, target = links[i]["source"], links[i]["target"]
        backward[source] = _plus(backward[source], backward[target] + costs[i], summed)


def slack(dag: Dag, costs: Floats, *, summed: bool = False) -> Floats:
    """How much more the best path through each link costs than the best of all.

    With `summed`, the same for all paths together: the negative logarithm of the link's posterior.
    """
    forward, backward = sweep(dag, costs, summed)
    through = forward[dag.links["source"]] + costs + backward[dag.links["target"]]
    return np.asarray(np.maximum(through - backward[0], 0))


@inner
def _plus(a: float, b: float, summed: bool) -> float:
    low, high = min(a, b), max(a, b)
    return low - np.log1p(np.exp(low - high)) if summed and high - low < 40 else low


def grouped(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """A stable counting sort: where each key's run begins, and the indexes in order."""
    first, order = np.zeros(size + 2, np.int64), np.empty(len(keys), np.int64)
    _count_out(np.ascontiguousarray(keys, np.int32), first, order)
    return first[:-1], order


@leaf_kernel
def _count_out(keys: Ints, first: Ints, order: Ints) -> None:
    for i in range(len(keys)):
        first[keys[i] + 2] += 1
    for key in range(1, len(first)):
        first[key] += first[key - 1]
    for i in range(len(keys)):
        order[first[keys[i] + 1]] = i
        first[keys[i] + 1] += 1


def _reached(source: Ints, target: Ints, size: int, start: int) -> Bools:
    first, by_source = grouped(source, size)
    reached = np.zeros(size, np.bool_)
    _flood(first, target.take(by_source), int(start), reached, np.empty(size, np.int32))
    return reached


@leaf_kernel
def _flood(first: Ints, target: Ints, start: int, reached: Bools, stack: Ints) -> None:
    reached[start], stack[0], depth = True, start, 1
    while depth:
        depth -= 1
        node = stack[depth]
        for i in range(first[node], first[node + 1]):
            if not reached[target[i]]:
                reached[target[i]], stack[depth] = True, target[i]
                depth += 1


def topological_order(source: Ints, target: Ints, times: Floats, start: int) -> Ints:
    """Kahn's algorithm. Nodes on or after a cycle are left out."""
    size = len(times)
    first, by_source = grouped(source, size)
    waiting, order = np.bincount(target, minlength=size), np.empty(size, np.int32)
    if waiting[start]:
        return order[:0]
    order[0], ready = start, np.empty(size, HEAP)
    return order[: _earliest_first(first, target.take(by_source), times, waiting, ready, order)]


@leaf_kernel
def _earliest_first(
    first: Ints, target: Ints, times: Floats, waiting: Ints, ready: Records, order: Ints
) -> int:
    """Go on from `order[0]`. Returns how many nodes are in order."""
    count, num_ready = 1, 0
    while True:
        for i in range(first[order[count - 1]], first[order[count - 1] + 1]):
            waiting[target[i]] -= 1
            if not waiting[target[i]]:
                num_ready = push(ready, num_ready, times[target[i]], signed(target[i]))
        if not num_ready:
            return count
        order[count], count = ready[0]["item"], count + 1
        num_ready = pop(ready, num_ready)


@inner
def push(heap: Records, size: int, key: float, item: int) -> int:
    """Returns the new size."""
    at = size
    while at and not _precedes(heap[(at - 1) >> 1], key, item):
        heap[at], at = heap[(at - 1) >> 1], (at - 1) >> 1
    heap[at]["key"], heap[at]["item"] = key, item
    return size + 1


@inner
def pop(heap: Records, size: int) -> int:
    """Drop `heap[0]`. Returns the new size."""
    at, child, last = 0, 1, heap[size - 1]
    while child < size - 1:
        child += _precedes(heap[child + 1], heap[child]["key"], heap[child]["item"])
        if not _precedes(heap[child], last["key"], last["item"]):
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = last
    return size - 1


@inner
def _precedes(entry: Records, key: float, item: int) -> Any:
    return (entry["key"] < key) | ((entry["key"] == key) & (entry["item"] < item))


def _renumbered(times: Floats, links: Records, source: Ints, target: Ints, order: Ints) -> Dag:
    number = np.empty(len(times), np.int32)
    number[order] = np.arange(len(order))
    source, target = number.take(source), number.take(target)
    first_link, by_source = grouped(source, len(order))
    links = links.take(by_source)
    links["source"], links["target"] = source.take(by_source), target.take(by_source)
    return Dag(times.take(order), first_link, links)
