"""An alignment graph as a network for the search, which outputs the arcs of its word acceptor."""

import numpy as np

from fstasr.align.graph import AlignmentGraph
from fstasr.core.types import Ints
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.graph.data import labels
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE
from fstasr.graph.data.network import Network, lay_out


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
    sounds, begins = ~labels.decode(label)[2] & (label > 0), labels.begins_word(label)
    # Node -1 is the end, which has no sound.
    marks = np.where(sounds[graph.node] & (graph.to_state >= 0), INSIDE, OUTSIDE).astype(np.uint8)
    marks[begins[graph.node] & (graph.link >= 0)] = BEGIN
    return marks
