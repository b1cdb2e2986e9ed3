"""Following tokens back to the best path's words."""

import numpy as np

from fstasr.core.intrinsics import signed
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints
from fstasr.graph.data.marks import BEGIN, BREAK, INSIDE, LETTER, OUTSIDE
from fstasr.graph.data.network import Network
from fstasr.search.frame.buffers import NONE, Buffers
from fstasr.search.language import Language, end_cost


@kernel
def final_costs(network: Network, language: Language, buffers: Buffers) -> Floats:
    """What ending would cost each live token."""
    frontier = buffers.frontier[0]
    costs = np.empty(frontier["end"] - frontier["first"])
    for i in range(len(costs)):
        token = frontier["first"] + i
        costs[i] = network.final_cost[buffers.tokens[token]["state"]]
        if language.is_used and costs[i] < np.inf:
            costs[i] += end_cost(language, buffers.contexts[token])
    return costs


@kernel
def path_to(buffers: Buffers, token: int) -> Ints:
    """The arcs from the start to a token."""
    tokens = buffers.tokens
    length, at = 0, token
    while tokens[at]["previous"] != NONE and length < len(tokens):
        length, at = length + 1, tokens[at]["previous"]
    path = np.empty(length, np.uint32)
    for i in range(length - 1, -1, -1):
        path[i], token = tokens[token]["arc"], tokens[token]["previous"]
    return path


@kernel
def timed_words(network: Network, path: Ints, complete: bool) -> Ints:
    """[words, 3]: each word's label, first frame and end frame."""
    words = np.zeros((len(path), 3), np.int64)
    num_labels = 0
    for arc in path:
        words[num_labels, 0] = network.arcs[arc]["olabel"]
        num_labels += words[num_labels, 0] != 0
    num_spans = _find_spans(network, path, words, False)
    if complete and num_spans != num_labels:  # another tool's graph, with other ideas of a word
        num_spans = _find_spans(network, path, words, True)
    return words[: min(num_labels, num_spans)]


@leaf_kernel
def _find_spans(network: Network, path: Ints, words: Ints, at_labels: bool) -> int:
    count = frame = 0
    is_open = False
    for arc in path:
        mark = network.marks[arc]
        if at_labels and network.arcs[arc]["olabel"] != 0:
            mark = BEGIN
        elif at_labels and mark != OUTSIDE:
            mark = INSIDE
        if mark == BEGIN or (mark == LETTER and not is_open):
            words[count, 1] = frame
            count, is_open = count + 1, True
        frame += network.arcs[arc]["ilabel"] != 0
        if mark == BREAK:
            is_open = False
        elif mark != OUTSIDE and is_open:
            words[count - 1, 2] = frame
    return count


@kernel
def common_ancestor(buffers: Buffers) -> int:
    """The latest token that lies on the way to every live one."""
    frontier, tokens = buffers.frontier[0], buffers.tokens
    path = [signed(frontier["best"])]
    while tokens[path[-1]]["previous"] != NONE:
        path.append(signed(tokens[path[-1]]["previous"]))
    depth = {token: number for number, token in enumerate(path)}
    deepest = 0
    for live in range(frontier["first"], frontier["end"]):
        token = signed(live)
        while token not in depth:
            depth[token], token = 0, signed(tokens[token]["previous"])
        deepest = max(deepest, depth[token])
    return path[deepest]


@leaf_kernel
def last_sound(network: Network, path: Ints) -> int:
    """The number of searched frames up to the last that lies in a word."""
    frame = last = 0
    for arc in path:
        frame += network.arcs[arc]["ilabel"] != 0
        if network.marks[arc] != OUTSIDE and network.marks[arc] != BREAK:
            last = frame
    return last
