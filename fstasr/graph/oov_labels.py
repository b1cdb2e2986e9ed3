"""Giving some OOV words labels of their own, so that hotwords can tell them from the rest.

The open vocabulary has one label for all its words. Its network is composed with a prefix tree of
the chosen words, and used twice: for every other word as before, and for the chosen ones with
their label at the end. No path's cost changes. With an LM over tokens, the network holds many
words in turn, and each of them has the choice.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fstasr.acoustic.ctc.spelling import piece_bytes
from fstasr.acoustic.units import CtcUnits
from fstasr.core.types import Ints, Records
from fstasr.fst.arrays import Fst, assemble, make_arcs
from fstasr.fst.product import product
from fstasr.graph.data.marks import BEGIN, BREAK, INSIDE, OUTSIDE
from fstasr.graph.data.network import Network, lay_out
from fstasr.graph.data.slots import splice
from fstasr.graph.graph_data import GraphData
from fstasr.transcript.slot import SPELLED

_OFF_TREE, _ROOT = 0, 1


def label_spelled_words(graph: GraphData, words: Sequence[str]) -> GraphData:
    """`words` are matched in any letter case. A closed vocabulary is returned as it is."""
    generic = graph.oov_label
    if generic < 0 or graph.speller is None or not words:
        return graph
    units, case = graph.speller
    words = [{"lower": w.lower(), "upper": w.upper()}.get(case, w) for w in words]
    ports = graph.ports[graph.ports["slot"] == [slot.name for slot in graph.slots].index(SPELLED)]
    filling, marks = _filling(graph.network, ports[0])
    steps, word_at = _prefix_tree(units, words)

    # The product must know each arc, so the output label is its number for now.
    numbered = filling.arcs.copy()
    numbered["olabel"] = np.arange(len(numbered))
    column = filling.arcs["ilabel"] - 1
    spells = np.isin(marks, (BEGIN, INSIDE)) & (filling.arcs["target"] != filling.sources())

    def step(tag: Ints, arcs: Records) -> Ints:
        following, arc = tag.copy(), arcs["olabel"]
        at = np.flatnonzero(spells[arc] & (tag != _OFF_TREE))
        pairs = zip(tag[at].tolist(), column[arc[at]].tolist(), strict=True)
        following[at] = [steps.get(pair, _OFF_TREE) for pair in pairs]
        following[marks[arc] == BREAK] = _ROOT
        return following

    tree = product(filling._replace(arcs=numbered), step, start_tag=_ROOT, num_tags=len(word_at))
    fst, tag = tree.fst, tree.tag
    origin, sources, size = fst.arcs["olabel"].copy(), fst.sources(), fst.num_states
    fst.arcs["olabel"] = filling.arcs["olabel"][origin]
    marks, word = marks[origin], word_at[tag]
    breaks, is_chosen = marks == BREAK, word[sources] >= 0
    on_tree = (tag[fst.arcs["target"]] != _OFF_TREE) & ~breaks
    kept, left = ~(breaks & is_chosen), breaks & is_chosen
    copied = fst.arcs[on_tree]
    copied["olabel"], copied["target"] = 0, copied["target"] + size
    # A chosen word leaves the copy by its label: to the end, or to a break before the next word.
    ends, end = np.flatnonzero((word >= 0) & (fst.final_cost < np.inf)), 2 * size
    between, first = end + 1 + np.arange(left.sum()), len(graph.words)
    parts = [
        (sources[kept], fst.arcs[kept]),
        (sources[on_tree] + size * (marks[on_tree] != BEGIN), copied),
        (between, fst.arcs[left]),
        (sources[left] + size, make_arcs(0, first + word[sources[left]], 0, between)),
        (ends + size, make_arcs(0, first + word[ends], fst.final_cost[ends], end)),
    ]
    start, final_cost = fst.start, np.full(end + 1 + len(between), np.inf)
    final_cost[:size], final_cost[ends], final_cost[end] = fst.final_cost, np.inf, 0
    marks = np.r_[marks[kept], marks[on_tree], marks[left]]
    marks = np.pad(marks, (0, len(between) + len(ends)), constant_values=OUTSIDE)
    order = np.argsort(np.concatenate([source for source, _ in parts]), kind="stable")
    both = lay_out(assemble(start, final_cost, *parts), marks[order])

    table = np.repeat(graph.labels[[generic]], len(words))
    table["word"] = [graph.label_of.get(w, n) for n, w in enumerate(words, len(graph.words))]
    return replace(
        graph,
        words=(*graph.words, *words),
        labels=np.concatenate([graph.labels, table]),
        network=splice(graph.network, ports, both, keep=False),
    )


def _filling(network: Network, port: Records) -> tuple[Fst, Ints]:
    """What `splice` put behind a port, and its marks. States that it cannot reach may follow."""
    door = int(network.arcs["target"][port["arc"]])
    first_arc = network.bounds[2 * door :: 2].astype(np.int64)
    tail = Fst(0, first_arc - first_arc[0], network.arcs[first_arc[0] :], network.final_cost[door:])
    arcs, sources, final_cost = tail.arcs.copy(), tail.sources(), np.full(tail.num_states, np.inf)
    exits = arcs["target"] < door
    final_cost[sources[exits]] = arcs["cost"][exits]
    arcs["target"][~exits] -= door
    inner = assemble(0, final_cost, (sources[~exits], arcs[~exits]))
    return inner, network.marks[first_arc[0] :][~exits]


def _prefix_tree(units: CtcUnits, words: Sequence[str]) -> tuple[dict[tuple[int, int], int], Ints]:
    """The node after each node and column, and each node's place in `words`, or -1."""
    columns = defaultdict(list)
    for column in range(units.num_columns):
        text = piece_bytes(units, column).decode(errors="surrogateescape")
        columns[_folded(text)].append(column)
    nodes, steps = {b"": _ROOT}, {}
    for word in map(_folded, words):
        for end in range(len(word) + 1):
            node = nodes.setdefault(word[:end], len(nodes) + 1)
            for start in range(end + 1):
                for column in columns.get(word[start:end], ()):
                    steps[nodes[word[:start]], column] = node
    word_at = np.full(len(nodes) + 1, -1)
    word_at[[nodes[_folded(word)] for word in words]] = np.arange(len(words))
    return steps, word_at


def _folded(text: str) -> bytes:
    """Bytes, since a token may hold part of a character."""
    return "".join(text.split()).casefold().encode(errors="surrogateescape")
