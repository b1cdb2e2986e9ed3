"""Paths through a lattice, each as an array of link numbers."""

import heapq
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.lattice.dag import Dag, grouped, sweep

_MOST_CELLS = 1 << 20
"""Of edit distances that are computed at a time."""

_Trail = tuple[int, "_Trail"] | None
"""A path backwards: its last link, and the path before that."""


def best_path(dag: Dag, costs: Floats) -> Ints:
    path, (_, to_end) = np.empty(len(dag.times), np.int64), sweep(dag, costs, False)
    return path[: _follow_best(dag.first_link, dag.links, costs, to_end, path)]


@leaf_kernel
def _follow_best(first: Ints, links: Records, costs: Floats, to_end: Floats, path: Ints) -> int:
    length = node = 0
    while node < len(to_end) - 1:
        best, lowest = first[node], np.inf
        for i in range(first[node], first[node + 1]):
            if costs[i] + to_end[links[i]["target"]] < lowest:
                best, lowest = i, costs[i] + to_end[links[i]["target"]]
        path[length], node = best, links[best]["target"]
        length += 1
    return length


def best_strings(dag: Dag, costs: Floats, n: int) -> list[Ints]:
    """The best path of each of the `n` best word strings."""
    return list(islice(_strings_in_order(dag, costs), n))


def _strings_in_order(dag: Dag, costs: Floats) -> Iterator[Ints]:
    """A* with exact costs to the end. Only the first path with some words to a node goes on."""
    _, to_end = sweep(dag, costs, False)
    source, target = dag.links["source"], dag.links["target"]
    # Rounded, and the longest first, so that equal paths are finished one by one.
    detour = (costs + to_end[target] - to_end[source]).round(7).tolist()
    first, targets, words = dag.first_link.tolist(), target.tolist(), dag.links["word"].tolist()
    prefixes: dict[tuple[int, int], int] = {}
    seen, serial = set(), count()
    heap: list[tuple[float, int, int, int, _Trail]] = [(0.0, 0, next(serial), 0, None)]
    while heap:
        extra, negated, _, prefix, trail = heapq.heappop(heap)
        if (node := -negated, prefix) in seen:
            continue
        seen.add((node, prefix))
        if node == len(dag.times) - 1:
            yield _unwound(trail)
        for i in range(first[node], first[node + 1]):
            longer = (
                prefixes.setdefault((prefix, words[i]), len(prefixes) + 1) if words[i] else prefix
            )
            heapq.heappush(heap, (extra + detour[i], -targets[i], next(serial), longer, (i, trail)))


def _unwound(trail: _Trail) -> Ints:
    path = []
    while trail is not None:
        link, trail = trail
        path.append(link)
    return np.array(path[::-1], np.int64)


def closest_path(dag: Dag, costs: Floats, words: Ints, reference: Ints) -> tuple[Ints, int]:
    """The cheapest of the paths with the least edit distance to `reference`, and that distance.

    `words` numbers each link's word as `reference` does.
    """
    _, to_end = sweep(dag, costs, False)
    source, target = dag.links["source"].copy(), dag.links["target"].copy()
    detour = costs + to_end[target] - to_end[source]
    tie_break = np.maximum(detour, 0) / (2 * detour.sum() + 1)  # under one error on any path
    is_word, size = dag.links["word"] != 0, len(dag.times)
    furthest = np.zeros(size, np.int32)
    np.maximum.at(furthest, source, target)
    depth = -sweep(dag, -1.0 * is_word, False)[0].astype(np.int64)
    task = _Task(
        *grouped(target, size), source, is_word, words, tie_break, reference, furthest, depth
    )
    start = _Table(np.zeros(1, np.int64), 0, np.arange(len(reference) + 1.0)[None], 1)
    steps: list[tuple[Ints, int]] = []
    _trace(task, start, _Cell(size - 1, len(reference), len(reference)), steps)
    return np.concatenate([links for links, _ in steps])[::-1].copy(), steps[0][1]


class _Task(NamedTuple):
    first_in: Ints
    """Node n is entered by the links `entering[first_in[n]:first_in[n + 1]]`."""
    entering: Ints
    source: Ints
    is_word: Bools
    words: Ints
    tie_break: Floats
    reference: Ints
    furthest: Ints
    """By node, its links' highest target."""
    depth: Ints
    """By node, the most words on a path to it."""


class _Table(NamedTuple):
    """Edit distances from some `nodes`, in order, to the reference's first `low`, ... words."""

    nodes: Ints
    low: int
    rows: Floats
    end: int
    """Every earlier node that has a link to this one or beyond is here."""


class _Cell(NamedTuple):
    node: int
    column: int
    most_deleted: int
    """No fewer than the deletions on the best path to it."""


def _trace(task: _Task, front: _Table, cell: _Cell, steps: list[tuple[Ints, int]]) -> _Cell:
    """Follow the best path back from `cell` to a node of `front`, adding to `steps`.

    A stretch whose table is too large is halved, and only the rows at its middle are kept.
    """
    while cell.node >= front.end:
        # Each reference word is deleted or meets a link's, so the path keeps to these columns.
        reach = task.depth[cell.node] - task.depth[front.nodes].min() + cell.most_deleted
        low = max(front.low, cell.column - int(reach))
        rows = front.rows[:, low - front.low : cell.column + 1 - front.low]
        front, height = front._replace(low=low, rows=rows), max(_MOST_CELLS // rows.shape[1], 1)
        if cell.node < front.end + height:
            table = _extended(task, front, cell.node + 1)
            links, node, column, errors = _walk_back(task, table, front.end, cell.node, cell.column)
            steps.append((links, int(table.rows[-1, -1] + 1e-9)))
            return _Cell(node, column, errors)
        middle, half = front, (front.end + cell.node + 1) // 2
        while middle.end < half:
            middle = _needed(task, _extended(task, middle, min(middle.end + height, half)))
        cell = _trace(task, middle, cell, steps)
    return cell


def _extended(task: _Task, front: _Table, end: int) -> _Table:
    nodes = np.append(front.nodes, np.arange(front.end, end))
    table = _Table(nodes, front.low, np.empty((len(nodes), front.rows.shape[1])), end)
    table.rows[: len(front.nodes)] = front.rows
    _fill(task, table, len(front.nodes))
    return table


def _needed(task: _Task, table: _Table) -> _Table:
    kept = task.furthest[table.nodes] >= table.end
    return table._replace(nodes=table.nodes[kept], rows=table.rows[kept])


@kernel
def _fill(task: _Task, table: _Table, first: int) -> None:
    said = task.reference[table.low :]
    for at in range(first, len(table.nodes)):
        node, row = table.nodes[at], table.rows[at]
        row[:] = np.inf
        for i in task.entering[task.first_in[node] : task.first_in[node + 1]]:
            before = table.rows[np.searchsorted(table.nodes, task.source[i])]
            is_word, word, tie_break = task.is_word[i], task.words[i], task.tie_break[i]
            row[0] = min(row[0], before[0] + is_word + tie_break)
            for j in range(len(row) - 1):
                paired = before[j] + (word != said[j]) if is_word else np.inf
                row[j + 1] = min(row[j + 1], min(before[j + 1] + is_word, paired) + tie_break)
        for j in range(len(row) - 1):
            row[j + 1] = min(row[j + 1], row[j] + 1)


@kernel
def _walk_back(
    task: _Task, table: _Table, first: int, node: int, column: int
) -> tuple[Ints, int, int, int]:
    """The links back to a node before `first`; that node, its column, and the errors up to it."""
    links, length = np.empty(node + 1 - first, np.int64), 0
    said, j = task.reference[table.low :], column - table.low
    here = table.rows[-1, j]
    while node >= first:
        for i in task.entering[task.first_in[node] : task.first_in[node + 1]]:
            before = table.rows[np.searchsorted(table.nodes, task.source[i])]
            alone, paired = before[j] + task.is_word[i], np.inf
            if task.is_word[i] and j > 0:
                paired = before[j - 1] + (task.words[i] != said[j - 1])
            if min(alone, paired) + task.tie_break[i] == here:
                links[length], node, j = i, task.source[i], j - (paired < alone)
                length += 1
                break
        else:  # a deletion
            j -= 1
        here = table.rows[np.searchsorted(table.nodes, node), j]
    return links[:length], node, j + table.low, int(here + 1e-9)
