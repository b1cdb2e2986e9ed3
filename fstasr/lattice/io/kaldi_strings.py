"""The strings of transition ids on the arcs of a Kaldi lattice that we write."""

import os
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from fstasr.core.errors import FstasrError, warn
from fstasr.lattice.dag import Alignments, Dag
from fstasr.lattice.data import LatticeData
from fstasr.lattice.io.node_times import with_pauses_apart
from fstasr.lattice.io.stored import FINAL, final_links

if TYPE_CHECKING:
    from fstasr.acoustic.kaldi.retrace import Retracer

FRAME_SHIFT = 0.01
"""Kaldi's usual one, and always that of placeholders."""
FIRST_PLACEHOLDER, PLACEHOLDER = 2, 1
"""The id of a path's first frame differs, so that placeholders are known after any tool or pipe."""
PLACEHOLDERS = (
    "the alignments are placeholders that keep the times, so Kaldi's tools that take a model "
    "cannot use them; for transition ids, decode in one pass with a Kaldi model"
)
_MOST_FRAMES = 100_000_000

Ids: TypeAlias = tuple[int, ...]


class Arc(NamedTuple):
    target: int
    """`FINAL` for a final weight."""
    links: tuple[int, ...]
    """Those whose costs it has. The word is the last one's."""
    ids: Ids


def has_ids(lattice: LatticeData) -> bool:
    return lattice.alignments is not None and len(lattice.alignments.units) > 0


def retraced(lattice: LatticeData, retrace: "Retracer") -> LatticeData:
    """With transition ids for units that are score columns + 1."""
    if lattice.alignments is None:
        return lattice
    (rows, columns), links = lattice.alignments, lattice.dag.links
    spans, ids = rows[["previous", "first_unit", "end_unit"]].tolist(), np.zeros_like(columns)
    members: list[set[int]] = [set() for _ in lattice.dag.times[1:]] + [{0}]
    known = cache(retrace)
    for source, target, word, timing in links[["source", "target", "word", "timing"]].tolist()[
        ::-1
    ]:
        for member in members[target]:
            previous, first, end = spans[timing - 1 + member] if timing else (0, 0, 0)
            members[source].add(previous)
            found = known(tuple((columns[first:end] - 1).tolist()), is_word=word != 0)
            if found is None:
                warn("its phones make no whole words, so its alignments are placeholders")
                return replace(lattice, alignments=None)
            ids[first:end] = found
    return replace(lattice, alignments=Alignments(rows, ids))


def compact_states(name: str, lattice: LatticeData) -> tuple[Dag, list[list[Arc]]]:
    """Each state's arcs, in topological order, and the dag whose links they name."""
    if lattice.alignments is None or not has_ids(lattice):
        return _with_placeholders(name, with_pauses_apart(lattice))
    try:
        return lattice.dag, _delayed(name, lattice.dag, lattice.alignments)
    except IndexError:
        raise FstasrError(f"{name}: its alignments are damaged; write it again") from None


def _with_placeholders(name: str, dag: Dag) -> tuple[Dag, list[list[Arc]]]:
    links, frame = dag.links, np.rint(dag.times / FRAME_SHIFT)
    frame[0] = 0  # Kaldi's lattices know no other start
    counts = np.maximum(frame[links["target"]] - frame[links["source"]], 0)
    if counts.sum() > _MOST_FRAMES:
        raise _too_long(name)
    is_final, num_states = final_links(dag)
    states: list[list[Arc]] = [[] for _ in range(num_states)]
    for link, (source, target) in enumerate(links[["source", "target"]].tolist()):
        ids: Ids = (PLACEHOLDER,) * int(counts[link])
        if ids and frame[source] <= 0:
            ids = (FIRST_PLACEHOLDER, *ids[1:])
        states[source].append(Arc(FINAL if is_final[link] else target, (link,), ids))
    if num_states == len(dag.times):
        states[-1].append(Arc(FINAL, (), ()))
    return dag, states


def _delayed(name: str, dag: Dag, alignments: Alignments) -> list[list[Arc]]:
    """An arc takes the ids on which its target's members agree, as in Kaldi's determinization.

    The rest wait, so a state is a node with the ids that each of its members has still to give.
    """
    units, end = tuple(alignments.units.tolist()), len(dag.times) - 1
    rows = alignments.rows[["previous", "first_unit", "end_unit"]].tolist()
    links = dag.links[["source", "target", "timing"]].tolist()
    # For each link, the members of its target that a path goes on from, each with its origin.
    members: list[dict[int, int]] = [{} for _ in range(end)] + [{0: 0}]
    steps: list[list[tuple[int, Ids]]] = [[] for _ in links]
    for link, (source, target, timing) in reversed(list(enumerate(links))):
        for member in members[target]:
            previous, first, last = rows[timing - 1 + member] if timing else (0, 0, 0)
            place = members[source].setdefault(previous, len(members[source]))
            steps[link].append((place, units[first:last]))

    waiting: list[dict[tuple[Ids, ...], int]] = [{} for _ in members]
    is_final, first_link = final_links(dag)[0].tolist(), dag.first_link.tolist()
    # A pause at the start goes into the first words, since Kaldi's tools want no epsilons.
    start = int(first_link[1] == 1 and end > 1 and not dag.links["word"][0])
    waiting[start][tuple(ids for _, ids in steps[0]) if start else ((),) * len(members[0])] = 0
    found: list[list[tuple[int, int, tuple[int, ...], Ids]]] = []
    first_state, size = [0] * (end + 1), 0
    for node in range(start, end + 1):
        first_state[node] = len(found)
        for rests in waiting[node]:
            found.append([(FINAL, 0, (), rests[0])] if node == end else [])
            for link in range(first_link[node], first_link[node + 1]):
                strings = [rests[place] + ids for place, ids in steps[link]]
                common: Ids = os.path.commonprefix(strings)  # type: ignore[assignment]  # noqa: RUF071
                target, copy = FINAL, 0
                if not is_final[link]:
                    target, later = links[link][1], tuple(x[len(common) :] for x in strings)
                    copy = waiting[target].setdefault(later, len(waiting[target]))
                found[-1].append(
                    (target, copy, (0, link) if node == start == 1 else (link,), common)
                )
                if (size := size + sum(map(len, strings))) > 4 * _MOST_FRAMES:
                    raise _too_long(name)
        waiting[node].clear()
    return [
        [Arc(to if to == FINAL else first_state[to] + n, own, ids) for to, n, own, ids in arcs]
        for arcs in found
    ]


def _too_long(name: str) -> FstasrError:
    return FstasrError(f"{name}: is too long for Kaldi's alignments; prune it, or write SLF")
