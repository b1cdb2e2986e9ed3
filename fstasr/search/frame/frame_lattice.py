"""Lattices with a link for every frame, for discriminative training."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.fst.arrays import offsets
from fstasr.lattice.dag import grouped, link_costs, topological_order

FRAME_LINK = np.dtype([("source", "i4"), ("target", "i4"), ("cell", "i4"), ("graph_cost", "f4")])


class FrameLattice(NamedTuple):
    """Links are ordered by source, and lead to higher nodes. The last one's target is the end.

    A link reads one cell of the score matrix, or has -1 for none. Links share their cells.
    """

    links: Records
    frame: Ints
    """[cells]"""
    column: Ints


def best_alignments(links: Records, columns: Ints, frames: Ints, scale: float) -> FrameLattice:
    """Of a raw lattice, the best path of each word string that is the best through some link.

    Were all alignments kept, most of a word's competitors would be itself, a frame or two later.
    `columns` is by link and `frames` by node.
    """
    order = topological_order(links["source"].copy(), links["target"].copy(), frames * 1.0, 0)
    order = np.append(order[order != len(frames) - 1], len(frames) - 1)
    rank = order.argsort()
    by_source = grouped(rank[links["source"]], len(order))[1]
    links, columns = links[by_source], columns[by_source]
    source, target, costs = (
        rank[links["source"]],
        rank[links["target"]],
        link_costs(links, scale, 0),
    )

    # A string is known by the sum of its words' random keys.
    words, word = np.unique(links["word"], return_inverse=True)
    keys = (np.random.default_rng(0).integers(2**40, size=len(words)) * (words > 0))[word]
    before = _best_paths(source, target, costs, keys, 1)
    after = _best_paths(target, source, costs, keys, -1)
    strings = before.key[source] + keys + after.key[target]
    cheapest_first = (before.cost[source] + costs + after.cost[target]).argsort()
    chosen = cheapest_first[np.unique(strings[cheapest_first], return_index=True)[1]]
    kept = _along(chosen, before.link, source) | _along(chosen, after.link, target)

    nodes = np.unique([source[kept], target[kept]], return_inverse=True)[1].reshape(2, -1)
    width, columns = columns.max() + 1, columns[kept]
    places = frames[links["source"][kept]] * width + columns
    cells, cell = np.unique(places[columns >= 0], return_inverse=True)
    thinned = np.full(len(columns), -1, FRAME_LINK)
    thinned["source"], thinned["target"] = nodes
    thinned["cell"][columns >= 0], thinned["graph_cost"] = cell, links["graph_cost"][kept]
    return FrameLattice(thinned, *(part.astype(np.int32) for part in np.divmod(cells, width)))


def in_series(lattices: Sequence[FrameLattice], first_frames: Sequence[int]) -> FrameLattice:
    """One lattice, in which each begins where the one before ends."""
    first_nodes = offsets([each.links["target"][-1] for each in lattices])
    first_cells = offsets([len(each.frame) for each in lattices])
    parts = [FrameLattice(np.zeros(0, FRAME_LINK), *np.zeros((2, 0), np.int32))]
    for each, frame, node, cell in zip(
        lattices, first_frames, first_nodes, first_cells, strict=False
    ):
        links = each.links.copy()
        links["source"] += node
        links["target"] += node
        links["cell"][links["cell"] >= 0] += cell
        parts.append(FrameLattice(links, each.frame + int(frame), each.column))
    return FrameLattice(*map(np.concatenate, zip(*parts, strict=True)))


class _Paths(NamedTuple):
    """Each node's best path to one end of the lattice."""

    cost: Floats
    key: Ints
    link: Ints
    """The path's link at the node, or -1."""


@kernel
def _best_paths(near: Ints, far: Ints, costs: Floats, keys: Ints, step: int) -> _Paths:
    size = max(near.max(), far.max()) + 1
    lowest, key, best = np.full(size, np.inf), np.zeros(size, np.int64), np.full(size, -1)
    lowest[0 if step > 0 else size - 1] = 0
    for link in np.arange(len(near))[::step]:
        node, cost = far[link], lowest[near[link]] + costs[link]
        if cost < lowest[node]:
            lowest[node], key[node], best[node] = cost, key[near[link]] + keys[link], link
    return _Paths(lowest, key, best)


@kernel
def _along(chosen: Ints, best_link: Ints, near: Ints) -> Bools:
    """The chosen links, and their best paths to one end."""
    kept = np.zeros(len(near), np.bool_)
    for link in chosen:
        while link >= 0 and not kept[link]:
            kept[link], link = True, best_link[near[link]]
    return kept
