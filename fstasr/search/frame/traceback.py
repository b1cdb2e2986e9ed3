"""Following tokens back to the best path's words."""

import numpy as np

from fstasr.core.intrinsics import signed
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.graph.data.marks import BEGIN, BREAK, INSIDE, LETTER, OUTSIDE
from fstasr.graph.data.network import Network
from fstasr.search.frame.buffers import NONE, Buffers
from fstasr.search.language import Language, end_cost


def final_costs(network: Network, language: Language, buffers: Buffers) -> Floats:
    """What ending would cost each live token."""
    live = slice(buffers.frontier["first"][0], buffers.frontier["end"][0])
    costs = network.final_cost.take(buffers.tokens["state"][live]).astype(np.float64)
    if language.is_used:
        _add_end_costs(language, buffers.contexts[live], costs)
    return costs


@leaf_kernel
def _add_end_costs(language: Language, contexts: Ints, costs: Floats) -> None:
    for i in range(len(costs)):
        if costs[i] < np.inf:
            costs[i] += end_cost(language, contexts[i])


def path_to(buffers: Buffers, token: int) -> Ints:
    """The arcs from the start to a token."""
    return _path_to(buffers.tokens, token)


@kernel
def _path_to(tokens: Records, token: int) -> Ints:
    length, at = 0, token
    while tokens[at]["previous"] != NONE and length < len(tokens):
        length, at = length + 1, tokens[at]["previous"]
    path = np.empty(length, np.uint32)
    for i in range(length - 1, -1, -1):
        path[i], token = tokens[token]["arc"], tokens[token]["previous"]
    return path


def timed_words(network: Network, path: Ints, complete: bool) -> Ints:
    """[words, 3]: each word's label, first frame and end frame."""
    words = np.zeros((len(path), 3), np.int64)
    arcs, marks = network.arcs.take(path), network.marks.take(path)
    labels = arcs["olabel"][arcs["olabel"] != 0]
    words[: len(labels), 0] = labels
    num_spans = _find_spans(arcs, marks, words, False)
    if complete and num_spans != len(labels):  # another tool's graph, with other ideas of a word
        num_spans = _find_spans(arcs, marks, words, True)
    return words[: min(len(labels), num_spans)]


@leaf_kernel
def _find_spans(arcs: Records, marks: Ints, words: Ints, at_labels: bool) -> int:
    count = frame = 0
    is_open = False
    for arc in range(len(arcs)):
        mark = marks[arc]
        if at_labels and arcs[arc]["olabel"] != 0:
            mark = BEGIN
        elif at_labels and mark != OUTSIDE:
            mark = INSIDE
        if mark == BEGIN or (mark == LETTER and not is_open):
            words[count, 1] = frame
            count, is_open = count + 1, True
        frame += arcs[arc]["ilabel"] != 0
        if mark == BREAK:
            is_open = False
        elif mark != OUTSIDE and is_open:
            words[count - 1, 2] = frame
    return count


def common_ancestor(buffers: Buffers) -> int:
    """The latest token that lies on the way to every live one."""
    depth = np.zeros(buffers.frontier["end"][0] + 1, np.int32)
    return _common_ancestor(buffers.frontier, buffers.tokens, depth)


@leaf_kernel
def _common_ancestor(frontiers: Records, tokens: Records, depth: Ints) -> int:
    """`depth` counts from 1 along the best token's path, and is -1 for others that were seen."""
    frontier = frontiers[0]
    token = deepest = signed(frontier["best"])
    count = 0
    while token != NONE:
        count += 1
        depth[token], token = count, signed(tokens[token]["previous"])
    for live in range(frontier["first"], frontier["end"]):
        token = signed(live)
        while not depth[token]:
            depth[token], token = -1, signed(tokens[token]["previous"])
        if depth[token] > depth[deepest]:
            deepest = token
    return deepest


@leaf_kernel
def last_sound(network: Network, path: Ints) -> int:
    """The number of searched frames up to the last that lies in a word."""
    frame = last = 0
    for arc in path:
        frame += network.arcs[arc]["ilabel"] != 0
        if network.marks[arc] != OUTSIDE and network.marks[arc] != BREAK:
            last = frame
    return last
