"""From an acyclic graph of words to a network for the search, which outputs the graph's arcs."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from fstasr.acoustic.units import CtcUnits, Position, Units
from fstasr.align.graph import AlignmentGraph
from fstasr.core.types import Ints
from fstasr.fst.arrays import Fst, assemble, make_arcs, offsets, ranges
from fstasr.graph.building.lexicon import Entry, word_labels
from fstasr.graph.data import labels
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE
from fstasr.graph.data.network import Network, lay_out


def word_graph_fst(
    words: Fst, entries: Sequence[Sequence[Entry]], fillers: Sequence[Entry], units: Units
) -> Fst:
    """L ∘ `words`, whose input label i is said by `entries[i - 1]`. Output labels are kept.

    Arcs with the same word and target share their phones, behind an epsilon each. Their common
    cost is spread over the phones: paid at once, a rare word's would put it outside the beam.
    """
    delimiter = units.delimiter if isinstance(units, CtcUnits) else None
    size, states = words.num_states, np.arange(words.num_states)
    # With a delimiter, entries end in `after + state`.
    after = 0 if delimiter is None else size
    pairs = words.arcs["ilabel"].astype(np.int64) * size + words.arcs["target"]
    pairs, pair = np.unique(pairs, return_inverse=True)
    doors = after + size + np.arange(len(pairs))
    shared = np.full(len(pairs), np.inf)
    np.minimum.at(shared, pair, words.arcs["cost"])
    entering = make_arcs(0, words.arcs["olabel"], words.arcs["cost"] - shared[pair], doors[pair])

    # The fillers count as word 0, which leads from each state back to it.
    word, target = np.divmod(np.append(states, pairs), size)
    ways = list(chain(fillers, *entries))
    first_way = offsets([len(each) for each in (fillers, *entries)])
    owner, way = ranges(first_way[word], first_way[word + 1])
    strings = [word_labels(entry, units) for entry in ways]
    first_label = offsets([len(string) for string in strings])
    copy, place = ranges(first_label[way], first_label[way + 1])
    is_first, is_last = place == first_label[way[copy]], place + 1 == first_label[way[copy] + 1]
    inner = after + size + len(pairs) + np.arange(len(place))  # each phone's source, but the first
    sources = np.where(is_first, np.append(states, doors)[owner[copy]], inner)
    share = np.append(np.zeros(size), shared)[owner] / np.diff(first_label)[way]
    phones = make_arcs(
        np.fromiter(chain(*strings), np.int32)[place],
        0,
        np.array([entry.cost for entry in ways])[way[copy]] * is_first + share[copy],
        np.where(is_last, after + target[owner[copy]], inner + 1),
    )

    parts = [(words.sources(), entering), (sources, phones)]
    final_cost = np.full(after + size + len(pairs) + len(place), np.inf)
    final_cost[states] = final_cost[after + states] = words.final_cost
    if delimiter is not None:
        gaps = make_arcs(labels.encode(delimiter, Position.INSIDE, silent=True), 0, 0, states)
        parts += [(states, gaps), (after + states, gaps)]
    return assemble(words.start, final_cost, *parts)


def with_outputs(graph: AlignmentGraph) -> Network:
    """The network, with marks, and with the output labels of the FST that it was made from."""
    fst, marks = graph.network.as_fst(), _marks(graph)
    arcs = fst.arcs.copy()
    entering = np.flatnonzero(graph.link >= 0)
    last, *earlier = _outputs_of_links(graph)
    arcs["olabel"][entering] = last[graph.link[entering]]
    if not earlier:
        return graph.network._replace(arcs=arcs, marks=marks)
    # Rules can put several labels between two phones. The others get epsilon arcs before it.
    sources, size, at = fst.sources(), fst.num_states, entering
    for outputs in earlier:
        label = outputs[graph.link[entering]]
        entering, at, label = entering[label > 0], at[label > 0], label[label > 0]
        between, added = size + np.arange(len(at)), len(arcs) + np.arange(len(at))
        arcs = np.concatenate([arcs, make_arcs(0, label, 0, between)])
        sources = np.append(sources, sources[at])
        sources[at], at, size = between, added, size + len(at)
    final_cost = np.pad(fst.final_cost, (0, size - fst.num_states), constant_values=np.inf)
    marks = np.pad(marks, (0, len(arcs) - len(marks)), constant_values=OUTSIDE)
    by_source = np.argsort(sources, kind="stable")
    return lay_out(assemble(0, final_cost, (sources, arcs)), marks[by_source])


def _outputs_of_links(graph: AlignmentGraph) -> list[Ints]:
    """Each link's last output label, then the one before, and so on; 0 where there is none."""
    phones = graph.phones
    output = np.append(phones.arcs["olabel"], 0)  # arc -1 has none
    found, count = [output[phones.node_arc[phones.target]]], np.zeros(len(phones.target), np.int64)
    count += found[0] > 0
    link = np.flatnonzero(phones.trail >= 0)
    step = phones.trail[link]
    while len(link):
        label, step = output[phones.steps[step, 0]], phones.steps[step, 1]
        if count[link[label > 0]].max(initial=0) == len(found):
            found.append(np.zeros_like(found[0]))
        for depth, row in enumerate(found):
            here = (label > 0) & (count[link] == depth)
            row[link[here]] = label[here]
        count[link] += label > 0
        link, step = link[step >= 0], step[step >= 0]
    return found


def _marks(graph: AlignmentGraph) -> Ints:
    label = graph.phones.node_label
    _, position, silent = labels.decode(label)
    sounds = ~silent & (label > 0)
    begins = sounds & ((position == Position.BEGIN) | (position == Position.SINGLE))
    # Node -1 is the end, which has no sound.
    marks = np.where(sounds[graph.node] & (graph.to_state >= 0), INSIDE, OUTSIDE).astype(np.uint8)
    marks[begins[graph.node] & (graph.link >= 0)] = BEGIN
    return marks
