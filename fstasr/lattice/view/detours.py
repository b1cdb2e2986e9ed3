"""The part of a lattice worth showing: the best path, then the cheapest ways around it."""

from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints
from fstasr.lattice.dag import Dag, slack
from fstasr.lattice.paths import best_path


class Detour(NamedTuple):
    slack: float
    """How much more than the best path its best complete path costs."""
    links: list[int]
    """In order. Only the first node and the last belong to earlier detours."""


def cheapest_detours(dag: Dag, costs: Floats, max_links: int) -> list[Detour]:
    """The whole best path, then detours by rising cost, while they fit in `max_links`.

    Every prefix of the list is a connected lattice, even where costs tie, which a beam cannot cut.
    """
    check_max_links(max_links)
    source, target = dag.links["source"], dag.links["target"]
    extra = slack(dag, costs)
    order = np.argsort(extra, kind="stable")
    best_in, best_out = (_first_at(ends, order, len(dag.times)) for ends in (target, source))
    detours: list[Detour] = []
    nodes: set[int] = {0, len(dag.times) - 1}
    taken: set[int] = set()

    def take(cost: float, links: list[int]) -> None:
        detours.append(Detour(cost, links))
        nodes.update(target[links].tolist())
        taken.update(links)

    take(0.0, best_path(dag, costs).tolist())
    for link in order[: max_links + len(taken)].tolist():
        if link in taken:
            continue
        links = [link]
        while source[links[-1]] not in nodes:
            links.append(int(best_in[source[links[-1]]]))
        links.reverse()
        while target[links[-1]] not in nodes:
            links.append(int(best_out[target[links[-1]]]))
        if len(taken) + len(links) > max_links:
            break
        take(float(extra[link]), links)
    return detours


def check_max_links(max_links: int) -> None:
    if max_links < 1:
        raise FstasrError(f"max_links is {max_links}; give 1 or more")


def _first_at(node_of_link: Ints, order: Ints, num_nodes: int) -> Ints:
    """For each node, its first link in `order`."""
    nodes, first = np.unique(node_of_link[order], return_index=True)
    links = np.zeros(num_nodes, np.int64)
    links[nodes] = order[first]
    return links
