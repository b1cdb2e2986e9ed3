"""From the links that a search kept to a lattice with a node for each token."""

from collections.abc import Sequence

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.jit import leaf_kernel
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
        first_pass=first_pass_of(graph),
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


def _sorted(links: Records, frames: Ints) -> tuple[Ints, Ints]:
    """Number the nodes so that links lead to higher ones, by Kahn's algorithm.

    Returns the nodes' frames, and the links in order of their sources; none if there is a cycle.
    """
    nodes, order = np.zeros((3, len(frames)), np.int32), np.empty(len(links), np.int64)
    if not _renumber(links, *grouped(links["source"], len(frames)), nodes, order):
        return frames, order[:0]
    return frames.take(nodes[0]), order


@leaf_kernel
def _renumber(links: Records, first: Ints, by_source: Ints, by_node: Ints, order: Ints) -> bool:
    nodes, number, waiting = by_node[0], by_node[1], by_node[2]
    for i in range(len(links)):
        waiting[links[i]["target"]] += 1
    waiting[-1] += 1  # so that the end comes last, even after a node that leads nowhere
    nodes[-1] = number[-1] = len(nodes) - 1
    count, size = 1, 0
    for place in range(len(nodes) - 1):
        if place == count or waiting[0]:
            return False
        for i in range(first[nodes[place]], first[nodes[place] + 1]):
            target, order[size], size = links[by_source[i]]["target"], by_source[i], size + 1
            waiting[target] -= 1
            if not waiting[target]:
                nodes[count], number[target], count = target, count, count + 1
    for i in range(len(links)):
        link = links[i]
        link["source"], link["target"] = number[link["source"]], number[link["target"]]
    return True


def _best_links(links: Records, costs: Floats, most: int) -> tuple[float, Bools]:
    """The beam that about `most` links fill, and those links."""
    times = np.zeros(links["target"].max() + 1)
    behind = slack(Dag(times, np.zeros(0, np.int64), links), costs)
    beam = max(0.0, float(np.partition(behind, most)[most]) - 2e-3)
    return beam, behind <= beam + 1e-6


def first_pass_of(graph: GraphData) -> FirstPass | None:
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


def kept_links(
    network: Network, language: Language, buffers: Buffers, options: Options, final_cost: Floats
) -> tuple[RawLinks, Ints, Bools, Ints]:
    """The links, each node's frame, which links are their target's best, and the columns they read.

    Node 0 is the start, and the last node follows every final token.
    """
    frontier, tokens = buffers.frontier[0], buffers.tokens
    first, end = int(frontier["first"]), int(frontier["end"])
    behind = tokens["cost"][first:end] + final_cost
    with np.errstate(invalid="ignore"):  # the caller reports that no cost is finite
        behind -= behind.min()
    kept = links_within_beam(buffers, options, behind)[1:]  # the first leads to the start
    finals = (behind <= float(options.lattice_beam) + 1e-3).nonzero()[0]
    steps, searched = buffers.links.take(kept), buffers.frames[: frontier["frames"] + 1]

    size, arcs = len(kept) + len(finals), network.arcs.take(steps["arc"])
    links, marks, is_best = np.zeros(size, LINK), np.zeros(size, np.uint8), np.zeros(size, np.bool_)
    links["graph_cost"][: len(kept)] = arcs["cost"]
    marks[: len(kept)] = network.marks.take(steps["arc"])
    if language.is_used:
        _add_word_costs(language, buffers.contexts.take(steps["source"]), arcs, links)
    node, frames = np.full(end, -1, np.int32), np.zeros(size + 2, np.int64)
    read = np.full((2, size), -1, np.int32)
    given = kept, steps, arcs, tokens, searched, options.acoustic_scale, options.word_penalty
    last = _describe(*given, links, is_best, read, node, frames)
    endings, frames[last] = links[len(kept) :], searched["end"][-1]
    endings["source"], endings["target"] = node[first:].take(finals), last
    endings["graph_cost"] = final_cost.take(finals)
    return RawLinks(links, marks, read[1]), frames[: last + 1], is_best, read[0]


@leaf_kernel
def _add_word_costs(language: Language, contexts: Ints, arcs: Records, links: Records) -> None:
    for i in range(len(arcs)):
        if arcs[i]["olabel"] != 0:
            links[i]["graph_cost"] += word_step(language, contexts[i], arcs[i]["olabel"])[0]


@leaf_kernel
def _describe(
    kept: Ints,
    steps: Records,
    arcs: Records,
    tokens: Records,
    searched: Records,
    acoustic_scale: np.float32,
    word_penalty: np.float32,
    links: Records,
    is_best: Bools,
    read: Ints,
    node: Ints,
    frames: Ints,
) -> int:
    """Make a link of each step and a node of each token, and return the number of nodes.

    `read` gets each link's column, and in its second row those that begin a token of the model's.
    """
    node[1], num_nodes, frame = 0, 1, 0
    for i in range(len(kept)):
        while frame + 1 < len(searched) and kept[i] >= searched[frame + 1]["first_link"]:
            frame += 1
        step, arc, link = steps[i], arcs[i], links[i]
        for token in (step["source"], step["target"]):
            if node[token] < 0:
                node[token], frames[num_nodes] = num_nodes, searched[frame]["end"]
                num_nodes += 1
        left, arrived = tokens[step["source"]], tokens[step["target"]]
        link["source"], link["target"] = node[step["source"]], node[step["target"]]
        link["word"] = arc["olabel"]
        if arc["ilabel"] != 0:
            read[0, i], link["unit"] = arc["ilabel"] - 1, step["arc"] + 1
            read[1, i] = read[0, i] if arc["target"] != left["state"] else -1
            before = np.float64(left["cost"]) - searched[frame]["shift"]
            penalty = word_penalty * (arc["olabel"] != 0)
            scaled = step["cost"] - before - link["graph_cost"] - penalty
            link["acoustic_cost"] = scaled / acoustic_scale
        is_best[i] = arrived["previous"] == step["source"] and arrived["arc"] == step["arc"]
    return num_nodes
