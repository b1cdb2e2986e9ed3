"""Giving OOV words their text. The graph has one label for them all; their tokens say the rest."""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.ctc.spelling import join_pieces
from fstasr.core.intrinsics import mix
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.graph.data.marks import BEGIN, BREAK, OUTSIDE
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import Dag, sweep

_MOST_SPELLINGS = 8
"""For each node of a raw lattice."""
_NO_LINKS = np.zeros(0, np.int64)

_ENDING = np.dtype(
    [
        ("to_end", "f8"),  # the cost to the end of the lattice, by which endings are ranked
        ("graph_cost", "f8"),
        ("acoustic_cost", "f8"),
        ("word_end", "f8"),
        ("key", "i8"),  # of its tokens
        ("token", "i4"),  # the first one's column, or -1
        ("rest", "i4"),  # the ending that follows, or -1
        ("back", "i8"),
    ]
)
"""A way from a node within an OOV word to the node `back`, where the word's slot returns."""


class RawLinks(NamedTuple):
    links: Records
    marks: Ints
    tokens: Ints
    """The column of the token that each link begins, or -1."""


def text_of(graph: GraphData, columns: Iterable[int]) -> str:
    assert graph.speller is not None
    text, case = join_pieces(map(graph.pieces.__getitem__, columns)), graph.speller[1]
    return text.lower() if case == "lower" else text.upper() if case == "upper" else text


def text_in_frames(graph: GraphData, frames: Ints) -> str:
    """From the score column of each of a word's frames."""
    assert graph.speller is not None
    blank = graph.speller[0].blank
    return text_of(graph, (c for c, _ in groupby(frames.tolist()) if c != blank))


def name_oov_words(
    graph: GraphData, raw: RawLinks, times: Floats, costs: Floats, beam: float
) -> tuple[Records, Ints, list[str]]:
    """Replace the links within OOV words by one for each likely spelling.

    `raw` is in topological order. Returns the links, their marks, and the spellings, whose labels
    follow the graph's own.
    """
    forward, to_end = sweep(Dag(times, _NO_LINKS, raw.links), costs, False)
    given = raw, times, costs, to_end, to_end[0] + beam + 1e-3 - forward
    links, marks, columns = _shortcuts(*given, graph.oov_label, len(graph.words))
    spellings = groupby(columns.tolist(), (-1).__ne__)
    return links, marks, [text_of(graph, own) for is_word, own in spellings if is_word]


@kernel
def _shortcuts(
    raw: RawLinks,
    times: Floats,
    costs: Floats,
    to_end: Floats,
    room: Floats,
    label: int,
    first: int,
) -> tuple[Records, Ints, Ints]:
    """The links and their marks; and each spelling's columns, with -1 after them."""
    links, source = raw.links, raw.links["source"]
    place, count = np.full(len(times), -1), 0  # of the endings of each node within a word
    for i, link in enumerate(links):
        goes_on = link["word"] == label or (place[source[i]] >= 0 and raw.marks[i] != BREAK)
        if goes_on and place[link["target"]] < 0:
            place[link["target"]], count = count, count + _MOST_SPELLINGS
    endings = np.empty(count + _MOST_SPELLINGS + 1, _ENDING)  # the last ones are for a beginning
    for way in endings:
        way["to_end"] = np.inf
    for i in range(len(links) - 1, -1, -1):
        if place[source[i]] >= 0:
            _extend(
                raw, i, costs[i], times, to_end, place, endings, place[source[i]], room[source[i]]
            )

    result = np.zeros(len(links) + _MOST_SPELLINGS * (links["word"] == label).sum(), links.dtype)
    marks, length = np.full(len(result), BEGIN, np.uint8), 0
    columns, numbers = [np.int32(-1)], {np.int64(0): 0}
    for i, link in enumerate(links):
        if link["word"] != label:
            result[length], marks[length] = link, raw.marks[i]
            length += place[source[i]] < 0
            continue
        for way in endings[count:]:
            way["to_end"] = np.inf
        _extend(raw, i, costs[i], times, to_end, place, endings, count, room[source[i]])
        for at in range(count, count + _MOST_SPELLINGS):
            way, new = endings[at], result[length]
            if way["to_end"] == np.inf:
                continue
            if way["key"] not in numbers:
                numbers[way["key"]], rest = len(numbers) - 1, at
                while rest >= 0:
                    if endings[rest]["token"] >= 0:
                        columns.append(endings[rest]["token"])
                    rest = endings[rest]["rest"]
                columns.append(np.int32(-1))
            result[length], marks[length] = link, BEGIN
            new["target"], new["word"] = way["back"], first + numbers[way["key"]]
            new["graph_cost"], new["acoustic_cost"] = way["graph_cost"], way["acoustic_cost"]
            new["duration"], length = way["word_end"] - times[source[i]], length + 1
    return result[:length], marks[:length], np.array(columns)


@leaf_kernel
def _extend(
    raw: RawLinks,
    i: int,
    cost: float,
    times: Floats,
    to_end: Floats,
    place: Ints,
    endings: Records,
    into: int,
    room: float,
) -> None:
    """Offer the endings that begin with link i to those from `into` on, which keep the best."""
    link, mark, way = raw.links[i], raw.marks[i], endings[-1]
    target = link["target"]
    is_out = mark == BREAK or target == len(times) - 1
    for rest in range(-1, 0) if is_out else range(place[target], place[target] + _MOST_SPELLINGS):
        if is_out:
            way["to_end"], way["back"], way["key"] = to_end[target], target, 1
            way["graph_cost"] = way["acoustic_cost"] = way["word_end"] = 0
        elif endings[rest]["to_end"] == np.inf:  # they fill from the first
            break
        else:
            endings[-1] = endings[rest]
        way["to_end"] += cost
        if not way["to_end"] <= min(room, np.finfo(np.float64).max):
            continue
        way["graph_cost"] += link["graph_cost"]
        way["acoustic_cost"] += link["acoustic_cost"]
        way["token"], way["rest"] = raw.tokens[i] if mark != OUTSIDE else -1, rest
        if way["token"] >= 0:
            way["key"] = mix(way["key"], np.int64(way["token"]))
        if way["word_end"] == 0 and mark != OUTSIDE and mark != BREAK:
            way["word_end"] = times[target]
        worst = into
        for at in range(into, into + _MOST_SPELLINGS):
            other = endings[at]
            if other["to_end"] < np.inf and (other["key"], other["back"]) == (
                way["key"],
                way["back"],
            ):
                worst = at
                break
            worst = at if other["to_end"] > endings[worst]["to_end"] else worst
        if way["to_end"] < endings[worst]["to_end"]:
            endings[worst] = way
