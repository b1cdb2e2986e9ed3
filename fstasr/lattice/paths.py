"""Paths through a lattice, each as an array of link numbers."""

import heapq
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints
from fstasr.lattice.dag import Dag, sweep

_MOST_CELLS = 300_000_000

_Trail = tuple[int, "_Trail"] | None
"""A path backwards: its last link, and the path before that."""


@kernel
def best_path(dag: Dag, costs: Floats) -> Ints:
    _, to_end = sweep(dag, costs, False)
    path, length, node = np.empty(len(dag.times), np.int64), 0, 0
    while node < len(dag.times) - 1:
        best, lowest = dag.first_link[node], np.inf
        for i in range(dag.first_link[node], dag.first_link[node + 1]):
            if costs[i] + to_end[dag.links[i]["target"]] < lowest:
                best, lowest = i, costs[i] + to_end[dag.links[i]["target"]]
        path[length], node = best, dag.links[best]["target"]
        length += 1
    return path[:length]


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
    if len(dag.times) * (len(reference) + 1) > _MOST_CELLS:
        raise FstasrError(
            f"{len(dag.times):,} nodes by {len(reference):,} words are too many to align; "
            "prune the lattice, or split the utterance"
        )
    _, to_end = sweep(dag, costs, False)
    detour = costs + to_end[dag.links["target"]] - to_end[dag.links["source"]]
    tie_break = np.maximum(detour, 0) / (2 * detour.sum() + 1)  # under one error on any path
    path, distance = _align(dag, tie_break, words, reference)
    return path, int(distance + 1e-9)


@kernel
def _align(dag: Dag, tie_break: Floats, words: Ints, reference: Ints) -> tuple[Ints, float]:
    distance = np.full((len(dag.times), len(reference) + 1), np.inf)
    move = np.full(distance.shape, -1, np.int32)  # 2 * link + reference words taken; -1: deletion
    distance[0, 0] = 0
    for node in range(len(dag.times)):
        row = distance[node]
        for j in range(1, len(row)):
            if row[j - 1] + 1 < row[j]:
                row[j], move[node, j] = row[j - 1] + 1, -1
        for i in range(dag.first_link[node], dag.first_link[node + 1]):
            target, is_word = dag.links[i]["target"], dag.links[i]["word"] != 0
            for j in range(len(row)):
                cost, taken = row[j] + is_word, 0
                if is_word and j > 0 and row[j - 1] + (words[i] != reference[j - 1]) < cost:
                    cost, taken = row[j - 1] + (words[i] != reference[j - 1]), 1
                if cost + tie_break[i] < distance[target, j]:
                    distance[target, j], move[target, j] = cost + tie_break[i], 2 * i + taken
    path, length = np.empty(len(dag.times), np.int64), 0
    node, j = len(dag.times) - 1, len(reference)
    while node > 0:
        if move[node, j] < 0:
            j -= 1
        else:
            path[length], j = move[node, j] // 2, j - move[node, j] % 2
            node, length = dag.links[path[length]]["source"], length + 1
    return path[:length][::-1].copy(), distance[-1, -1]
