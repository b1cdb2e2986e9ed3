"""Giving spelled words their text. The graph has one label for them all; tokens say the rest."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.ctc.spelling import join_pieces
from fstasr.acoustic.units import CtcUnits
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.graph.data.marks import BEGIN, BREAK, OUTSIDE
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import grouped, make_links

_MOST_SPELLINGS = 8
"""For each node of a raw lattice."""


class _Ending(NamedTuple):
    """A way from a node within a spelled word to where the word's slot returns."""

    to_end: float
    """The cost to the end of the lattice, by which endings are ranked."""
    graph_cost: float
    acoustic_cost: float
    columns: tuple[int, ...]
    back: int
    word_end: float


def text_of(graph: GraphData, columns: Sequence[int]) -> str:
    assert graph.speller is not None
    units, case = graph.speller
    text = join_pieces(units, columns)
    return {"lower": text.lower(), "upper": text.upper()}.get(case, text)


def text_in_frames(graph: GraphData, frames: Ints) -> str:
    """From the score column of each of a word's frames."""
    assert graph.speller is not None
    units: CtcUnits = graph.speller[0]
    return text_of(graph, [c for c, _ in groupby(frames.tolist()) if c != units.blank])


class RawLinks(NamedTuple):
    links: Records
    marks: Ints
    tokens: Ints
    """The column of the token that each link begins, or -1."""


def name_spelled_words(
    graph: GraphData, raw: RawLinks, times: Floats, order: Ints, costs: Floats
) -> tuple[Records, Ints, list[str]]:
    """Replace the links within spelled words by one for each likely spelling.

    Returns the links, their marks, and the spellings, whose labels follow the graph's own.
    """
    links, marks, tokens = raw
    begins = links["word"] == graph.oov_label
    first, by_source = grouped(links["source"].copy(), len(times))
    to_end = costs_to(
        len(times) - 1, links["source"].copy(), links["target"].copy(), costs, order[::-1].copy()
    )
    tokens = np.where(marks == OUTSIDE, -1, tokens)  # blanks
    by_link = links["target"], marks, tokens, costs, links["graph_cost"], links["acoustic_cost"]
    rows = list(zip(*(column.tolist() for column in by_link), strict=True))
    inside, stack = set(), links["target"][begins].tolist()
    leaving: dict[int, list[int]] = {}
    while stack:
        if (node := stack.pop()) not in leaving:
            leaving[node] = by_source[first[node] : first[node + 1]].tolist()
            inside.update(leaving[node])
            stack += [rows[i][0] for i in leaving[node] if rows[i][1] != BREAK]

    endings: defaultdict[int, list[_Ending]] = defaultdict(list)

    def through(i: int) -> list[_Ending]:
        target, mark, token, cost, graph_cost, acoustic_cost = rows[i]
        is_out = mark == BREAK or target == len(times) - 1
        onward = [_Ending(to_end[target], 0, 0, (), target, 0)] if is_out else endings[target]
        end = times[target] if mark not in (OUTSIDE, BREAK) else 0
        return [
            _Ending(
                way.to_end + cost,
                way.graph_cost + graph_cost,
                way.acoustic_cost + acoustic_cost,
                (token, *way.columns) if token >= 0 else way.columns,
                way.back,
                way.word_end or end,
            )
            for way in onward
        ]

    for node in order[np.isin(order, list(leaving))][::-1].tolist():
        ways = sorted((way for i in leaving[node] for way in through(i)), reverse=True)
        best = {(way.columns, way.back): way for way in ways}
        endings[node] = heapq.nsmallest(_MOST_SPELLINGS, best.values())

    found = [
        (links["source"][i], way) for i in np.flatnonzero(begins).tolist() for way in through(i)
    ]
    spellings: dict[tuple[int, ...], int] = {}
    shortcuts = make_links(
        [source for source, _ in found],
        [way.back for _, way in found],
        word=[len(graph.words) + spellings.setdefault(w.columns, len(spellings)) for _, w in found],
        duration=[way.word_end - times[source] for source, way in found],
        graph_cost=[way.graph_cost for _, way in found],
        acoustic_cost=[way.acoustic_cost for _, way in found],
    )
    kept = ~begins
    kept[list(inside)] = False
    return (
        np.concatenate([links[kept], shortcuts]),
        np.append(marks[kept], np.full(len(found), BEGIN, np.uint8)),
        [text_of(graph, columns) for columns in spellings],
    )


@kernel
def costs_to(goal: int, source: Ints, target: Ints, costs: Floats, order: Ints) -> Floats:
    """Each node's lowest cost to `goal`. In `order`, a link's target comes before its source."""
    first, by_source = grouped(source, len(order))
    lowest = np.full(len(order), np.inf)
    lowest[goal] = 0
    for node in order:
        for i in by_source[first[node] : first[node + 1]]:
            lowest[node] = min(lowest[node], costs[i] + lowest[target[i]])
    return lowest
