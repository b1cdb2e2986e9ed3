"""From the links that a search kept to a lattice with a node for each token."""

from collections.abc import Sequence

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.graph.data.network import Network
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import LINK, link_costs, topological_order
from fstasr.lattice.data import ExtendedWords, FirstPass, LatticeData
from fstasr.lattice.word_starts import align_words
from fstasr.search.frame.buffers import Buffers
from fstasr.search.frame.collection import links_within_beam
from fstasr.search.frame.oov import RawLinks, costs_to, name_oov_words
from fstasr.search.frame.pruning import Options
from fstasr.search.language import Language, word_step

_SPELLED_LINKS_A_FRAME = 60


def raw_lattice(
    graph: GraphData,
    language: Language,
    buffers: Buffers,
    options: Options,
    final_cost: Floats,
    reached_final: bool,
) -> LatticeData:
    """Each word's label stands on the link where the word begins. `final_cost` is by live token."""
    raw, frames, is_best, _ = kept_links(graph.network, language, buffers, options, final_cost)
    arcs = raw.links["unit"]
    arcs[:] = 0 if graph.transition_ids is None else graph.transition_ids[arcs - 1] * (arcs > 0)
    if not len(raw.links):
        raise FstasrError("no path has a finite cost; check the graph's weights, or build it again")
    times = (frames * graph.frame_shift).round(6)
    source, target = raw.links["source"].copy(), raw.links["target"].copy()
    order = topological_order(source, target, times, 0)
    if len(order) < len(times):
        kept = is_best | ~_closes_cycle(source, target, is_best)
        raw = RawLinks(*(column[kept] for column in raw))
        order = topological_order(source[kept], target[kept], times, 0)
    scale, penalty = round(float(options.acoustic_scale), 7), round(float(options.word_penalty), 6)

    beam = None
    if graph.oov_label >= 0:  # noise can offer millions of spellings
        raw, beam = _narrowed(
            raw, order, scale, penalty, _SPELLED_LINKS_A_FRAME * (frames[-1] + 50)
        )
    links, marks, own = raw.links, raw.marks, list[int]()
    words: Sequence[str] = graph.words
    if (links["word"] == graph.oov_label).any():
        costs, width = link_costs(links, scale, penalty), float(options.lattice_beam)
        links, marks, texts = name_oov_words(graph, raw, times, order, costs, width)
        first: dict[str, int] = {}
        own = [
            graph.label_of.get(t) or first.setdefault(t, n) for n, t in enumerate(texts, len(words))
        ]
        words = ExtendedWords(words, texts)
    dag = align_words(times, links, marks, order, is_complete=reached_final)
    _look_up(dag.links, graph.labels, np.array(own, np.int32), graph.oov_label)
    return LatticeData(
        words=words,
        acoustic_scale=scale,
        word_penalty=penalty,
        beam=beam,
        reached_final=reached_final,
        dag=dag,
        first_pass=_first_pass(graph),
        has_lm_costs=graph.config is not None and graph.graph_lm is None,  # a grammar has none
        slots=graph.slots,
        spoken=graph.vocabulary_lm.words if graph.vocabulary_lm else (),
        calibration=graph.calibration,
    )


@leaf_kernel
def _look_up(links: Records, labels: Records, oov_words: Ints, oov_label: int) -> None:
    """Replace each label by its word and role. The labels past the table's are OOV words."""
    for link in links:
        label = link["word"]
        is_oov = label >= len(labels)
        link["word"] = oov_words[label - len(labels)] if is_oov else labels[label]["word"]
        link["role"] = labels[oov_label if is_oov else label]["role"]


def _narrowed(
    raw: RawLinks, order: Ints, scale: float, penalty: float, most: int
) -> tuple[RawLinks, float | None]:
    """About the best `most` links, and the beam that they fill if any were dropped."""
    if len(raw.links) <= most:
        return raw, None
    source, target = raw.links["source"].copy(), raw.links["target"].copy()
    costs = link_costs(raw.links, scale, penalty)
    to_end = costs_to(len(order) - 1, source, target, costs, order[::-1].copy())
    slack = costs_to(0, target, source, costs, order)[source] + costs + to_end[target] - to_end[0]
    beam = max(0.0, float(np.partition(slack, most)[most]) - 1e-3)
    return RawLinks(*(column[slack <= beam + 1e-6] for column in raw)), beam


def _first_pass(graph: GraphData) -> FirstPass | None:
    if graph.is_on_the_fly and graph.full_lm:
        return FirstPass(graph.classes or graph.full_lm, is_exact=True)
    return FirstPass(graph.graph_lm, is_exact=False) if graph.graph_lm else None


def _closes_cycle(source: Ints, target: Ints, is_best: Bools) -> Bools:
    """Links that go back within a cycle of epsilon arcs, in the order of the best links' tree."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = target.max() + 1
    arcs = coo_array((np.ones(len(source)), (source, target)), (size, size))
    _, cycle = connected_components(arcs, connection="strong")
    rank = np.zeros(size, np.int64)
    tree = topological_order(source[is_best], target[is_best], np.zeros(size), 0)
    rank[tree] = np.arange(len(tree))
    return np.asarray((cycle[source] == cycle[target]) & (rank[source] >= rank[target]))


@kernel
def kept_links(
    network: Network, language: Language, buffers: Buffers, options: Options, final_cost: Floats
) -> tuple[RawLinks, Ints, Bools, Ints]:
    """The links, each node's frame, which links are their target's best, and the columns they read.

    Node 0 is the start, and the last node follows every final token.
    """
    frontier, tokens = buffers.frontier[0], buffers.tokens
    live = tokens[frontier["first"] : frontier["end"]]
    behind = live["cost"] + final_cost
    behind -= behind.min()
    slack = np.full(frontier["end"], np.inf, np.float32)
    slack[frontier["first"] :] = behind
    kept = links_within_beam(buffers, options, slack)[1:]  # the first leads to the start
    finals = np.flatnonzero(behind <= options.lattice_beam + 1e-3)

    size = len(kept) + len(finals)
    links, marks, is_best = np.zeros(size, LINK), np.zeros(size, np.uint8), np.zeros(size, np.bool_)
    node, frames = np.full(frontier["end"], -1, np.int32), np.zeros(size + 2, np.int64)
    begun, columns = np.full(size, -1, np.int32), np.full(size, -1, np.int32)
    node[1], num_nodes, frame = 0, 1, 0
    for i in range(len(kept)):
        while frame < frontier["frames"] and kept[i] >= buffers.frames[frame + 1]["first_link"]:
            frame += 1
        step, link = buffers.links[kept[i]], links[i]
        for token in (step["source"], step["target"]):
            if node[token] < 0:
                node[token], frames[num_nodes] = num_nodes, buffers.frames[frame]["end"]
                num_nodes += 1
        arc, arrived = network.arcs[step["arc"]], tokens[step["target"]]
        link["source"], link["target"] = node[step["source"]], node[step["target"]]
        link["word"], link["graph_cost"] = arc["olabel"], arc["cost"]
        if language.is_used and arc["olabel"] != 0:
            link["graph_cost"] += word_step(
                language, buffers.contexts[step["source"]], arc["olabel"]
            )[0]
        if arc["ilabel"] != 0:
            columns[i], link["unit"] = arc["ilabel"] - 1, step["arc"] + 1
            begun[i] = columns[i] if arc["target"] != tokens[step["source"]]["state"] else -1
            before = np.float64(tokens[step["source"]]["cost"]) - buffers.frames[frame]["shift"]
            scaled = (
                step["cost"]
                - before
                - link["graph_cost"]
                - options.word_penalty * (arc["olabel"] != 0)
            )
            link["acoustic_cost"] = scaled / options.acoustic_scale
        marks[i] = network.marks[step["arc"]]
        is_best[i] = arrived["previous"] == step["source"] and arrived["arc"] == step["arc"]
    for i, final in enumerate(finals):
        link = links[len(kept) + i]
        link["source"], link["target"] = node[frontier["first"] + final], num_nodes
        link["graph_cost"] = final_cost[final]
    frames[num_nodes] = buffers.frames[frontier["frames"]]["end"]
    return RawLinks(links, marks, begun), frames[: num_nodes + 1], is_best, columns
