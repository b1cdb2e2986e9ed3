"""From the links that a search kept to a lattice with a node for each token."""

from collections.abc import Sequence

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.graph.data.network import Network
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import LINK, Dag, grouped, link_costs, slack, topological_order
from fstasr.lattice.data import ExtendedWords, FirstPass, LatticeData
from fstasr.lattice.word_starts import align_words
from fstasr.search.frame.buffers import Buffers
from fstasr.search.frame.collection import links_within_beam
from fstasr.search.frame.oov import RawLinks, name_oov_words
from fstasr.search.frame.pruning import Options
from fstasr.search.language import Language, word_step

_OOV_LINKS_A_FRAME = 60


def raw_lattice(
    graph: GraphData,
    language: Language,
    buffers: Buffers,
    options: Options,
    final_cost: Floats,
    reached_final: bool,
) -> LatticeData:
    """Each word's label stands on the link where the word begins. `final_cost` is by live token."""
    raw, given_frames, is_best, _ = kept_links(
        graph.network, language, buffers, options, final_cost
    )
    if not len(raw.links):
        raise FstasrError("no path has a finite cost; check the graph's weights, or build it again")
    arcs = raw.links["unit"]
    arcs[:] = 0 if graph.transition_ids is None else graph.transition_ids[arcs - 1] * (arcs > 0)
    frames, order = _sorted(raw.links, given_frames)
    if not len(order):
        kept = is_best | ~_closes_cycle(raw.links["source"], raw.links["target"], is_best)
        raw = RawLinks(*(column[kept] for column in raw))
        frames, order = _sorted(raw.links, given_frames)
    raw, times = RawLinks(*(x.take(order) for x in raw)), (frames * graph.frame_shift).round(6)
    scale, penalty = round(float(options.acoustic_scale), 7), round(float(options.word_penalty), 6)

    beam, own = None, list[int]()
    links, marks, _ = raw
    words: Sequence[str] = graph.words
    if graph.oov_label >= 0:
        costs, most = link_costs(links, scale, penalty), _OOV_LINKS_A_FRAME * (frames[-1] + 50)
        if len(links) > most:  # noise can offer millions of spellings
            beam, kept = _best_links(links, costs, most)
            raw, costs = RawLinks(*(column[kept] for column in raw)), costs[kept]
        width = float(options.lattice_beam) if beam is None else beam
        links, marks, texts = name_oov_words(graph, raw, times, costs, width)
        first: dict[str, int] = {}
        own = [
            graph.label_of.get(t) or first.setdefault(t, n) for n, t in enumerate(texts, len(words))
        ]
        words = ExtendedWords(words, texts) if texts else words
    dag = align_words(times, links, marks, is_complete=reached_final)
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


@kernel
def _sorted(links: Records, frames: Ints) -> tuple[Ints, Ints]:
    """Number the nodes so that links lead to higher ones, by Kahn's algorithm.

    Returns the nodes' frames, and the links in order of their sources; none if there is a cycle.
    """
    first, by_source = grouped(links["source"].copy(), len(frames))
    waiting, number = np.zeros(len(frames), np.int32), np.zeros(len(frames), np.int32)
    for link in links:
        waiting[link["target"]] += 1
    waiting[-1] += 1  # so that the end comes last, even after a node that leads nowhere
    nodes, order, count, size = np.zeros_like(frames), np.empty(len(links), np.int64), 1, 0
    nodes[-1] = number[-1] = len(frames) - 1
    for place in range(len(frames) - 1):
        if place == count or waiting[0]:
            return frames, order[:0]
        for i in by_source[first[nodes[place]] : first[nodes[place] + 1]]:
            target, order[size], size = links[i]["target"], i, size + 1
            waiting[target] -= 1
            if not waiting[target]:
                nodes[count], number[target], count = target, count, count + 1
    for link in links:
        link["source"], link["target"] = number[link["source"]], number[link["target"]]
    return frames[nodes], order


def _best_links(links: Records, costs: Floats, most: int) -> tuple[float, Bools]:
    """The beam that about `most` links fill, and those links."""
    times = np.zeros(links["target"].max() + 1)
    behind = slack(Dag(times, np.zeros(0, np.int64), links), costs)
    beam = max(0.0, float(np.partition(behind, most)[most]) - 2e-3)
    return beam, behind <= beam + 1e-6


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
    handicap = np.full(frontier["end"], np.inf, np.float32)
    handicap[frontier["first"] :] = behind
    kept = links_within_beam(buffers, options, handicap)[1:]  # the first leads to the start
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
