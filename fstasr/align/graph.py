"""One transcript's phone graph, expanded to a model's frames.

It allows the paths of a decoding graph for that sentence, at the same costs. But nothing is
determinized, so each arc still knows its phone and its HMM state.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fstasr.acoustic.units import CtcUnits, HmmUnits, Units
from fstasr.align.phone_graph import PhoneGraph, check_size, phone_graph
from fstasr.core.types import Ints
from fstasr.fst.arrays import Fst, make_arcs, offsets, ranges
from fstasr.graph.building.hmm import hmm_costs
from fstasr.graph.building.phonology import apply_rules
from fstasr.graph.data import labels
from fstasr.graph.data.network import Network
from fstasr.lexicon.rules.read import Rules


@dataclass(frozen=True, eq=False)
class AlignmentGraph:
    """A network for the search, with int32 side arrays by arc. Its arcs have no output labels.

    Every HMM state is a state of the network, and is left for the next phone by an epsilon.
    """

    phones: PhoneGraph
    network: Network
    num_columns: int
    node: Ints
    """The arc's node in `phones`; -1 for a CTC blank and for the epsilons at either end."""
    link: Ints
    """The link of `phones` on an arc that enters a node, or else -1."""
    to_state: Ints
    """The HMM state that emits the arc's frame; -1 on epsilons and blanks, and 0 on CTC tokens."""


def alignment_graph(
    words: Fst, units: Units, rules: Rules | None, transition_scale: float
) -> AlignmentGraph:
    """From a `transcript_fst` or the like."""
    return expand(phones_after_rules(words, units, rules), units, transition_scale=transition_scale)


def phones_after_rules(
    words: Fst, units: Units, rules: Rules | None, *, count_sites: bool = False
) -> PhoneGraph:
    """`count_sites` is as for `apply_rules`."""
    if rules is not None:
        first = labels.first_disambiguator(units)
        words = apply_rules(words, rules, units, first_marker=first, count_sites=count_sites)
    return phone_graph(words, units)


def expand(phones: PhoneGraph, units: Units, *, transition_scale: float) -> AlignmentGraph:
    if isinstance(units, CtcUnits):
        return _with_blanks(phones, units)
    return _with_hmms(phones, units, transition_scale)


class _Arcs:
    """Collects arcs with their side arrays, and lays them out for the search."""

    def __init__(self) -> None:
        self._parts: list[list[ArrayLike]] = []
        self._sizes: list[int] = []

    def add(
        self,
        source: Ints,
        target: ArrayLike,
        cost: ArrayLike = 0,
        *,
        column: ArrayLike = -1,
        node: ArrayLike = -1,
        link: ArrayLike = -1,
        to_state: ArrayLike = -1,
    ) -> None:
        self._parts.append([cost, source, target, column, node, link, to_state])
        self._sizes.append(len(source))

    def graph(self, phones: PhoneGraph, units: Units, final: int, size: int) -> AlignmentGraph:
        bounds = offsets(self._sizes)
        cost, table = np.empty(bounds[-1], np.float32), np.empty((6, bounds[-1]), np.int32)
        for first, end, part in zip(bounds, bounds[1:], self._parts, strict=False):
            for row, values in zip((cost, *table), part, strict=True):
                row[first:end] = values
        group = 2 * table[0] + (table[2] >= 0)
        order = np.argsort(group, kind="stable")
        target, column, *sides = table[1:].take(order, axis=1)
        final_cost = np.full(size, np.inf, np.float32)
        final_cost[final] = 0
        network = Network(
            offsets(np.bincount(group, minlength=2 * size)).astype(np.uint32),
            make_arcs(column + 1, 0, cost[order], target),
            final_cost,
            np.zeros(len(order), np.uint8),
        )
        return AlignmentGraph(phones, network, units.num_columns, *sides)


def _with_hmms(phones: PhoneGraph, units: HmmUnits, transition_scale: float) -> AlignmentGraph:
    left = max(units.left_context, 1)  # a window always holds the link into its centre
    source, target, links = _walks(phones, left + units.right_context)
    num_junctions = int(source[-1]) + 1
    nodes = np.column_stack([phones.source[links[:, 0]], phones.target[links]])
    link = links[:, left - 1]
    real = phones.node_label[nodes[:, left]] > 0
    arcs = _Arcs()
    idle = ~real & (source != target)
    arcs.add(source[idle], target[idle], phones.cost[link[idle]], link=link[idle])
    source, target, link, nodes = source[real], target[real], link[real], nodes[real]

    phone, position, _ = labels.decode(phones.node_label)
    phone[phones.node_label == 0] = units.edge
    centre, nodes = nodes[:, left], nodes[:, left - units.left_context :]
    windows, positions = phone[nodes], position[nodes if units.window_positions else centre]
    example, context = _distinct_rows(*np.atleast_2d(positions.T), *windows.T)
    columns = units.tying(windows[example], positions[example])
    # Windows with the same tied states and the same future share one HMM.
    example, hmm = _distinct_rows(target, _distinct_rows(*(columns.T + 1))[1][context])
    columns, node, after = columns[context[example]], centre[example], target[example]

    depth = columns.shape[1]
    first = num_junctions + depth * np.arange(len(node))
    arcs.add(
        source,
        first[hmm],
        phones.cost[link],
        column=columns[hmm, 0],
        node=centre,
        link=link,
        to_state=0,
    )
    costs = hmm_costs(units, phone[node], position[node], columns, transition_scale)
    hmm, old, new = np.nonzero(np.isfinite(costs))
    exits = new == depth
    state = np.where(exits, -1, new)
    arcs.add(
        first[hmm] + old,
        np.where(exits, after[hmm], first[hmm] + new),
        costs[hmm, old, new],
        column=np.where(exits, -1, columns[hmm, state]),
        node=node[hmm],
        to_state=state,
    )
    return arcs.graph(phones, units, num_junctions - 1, num_junctions + depth * len(node))


def _walks(phones: PhoneGraph, length: int) -> tuple[Ints, Ints, Ints]:
    """Every walk of `length` links, as an edge between junctions: the walks one link shorter.

    Returns each walk's two junctions and its links. Junction 0 is the start, and the last the end.
    """
    source, target = phones.source, phones.target
    links: Ints = np.arange(len(source))[:, None]
    for _ in range(length - 1):
        first = offsets(np.bincount(source))
        begin, end = first[target], first[target + 1]
        check_size(int((end - begin).sum()))
        source, target = ranges(begin, end)
        links = np.column_stack([links[source], links[target, -1]])
    return source, target, links


def _distinct_rows(*columns: Ints) -> tuple[Ints, Ints]:
    """For columns of 0 or more: an example of each distinct row, and each row's kind."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if key.max(initial=0) >= 2**31:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (int(column.max(initial=0)) + 1) + column
    kinds, kind = np.unique(key, return_inverse=True)
    example = np.empty(len(kinds), np.int64)
    example[kind] = np.arange(len(kind))
    return example, kind


def _with_blanks(phones: PhoneGraph, units: CtcUnits) -> AlignmentGraph:
    """State 2n + 1 emits node n's token, and state 2n the blanks that follow it."""
    token = labels.decode(phones.node_label)[0]  # -1 where a node reads no frame
    end = len(token) - 1
    node, link = np.flatnonzero(token >= 0), np.arange(1, len(phones.source) - 1)
    arcs, blanks = _Arcs(), 2 * np.append(0, node)
    arcs.add(blanks, blanks, column=units.blank)
    arcs.add(2 * node + 1, 2 * node + 1, column=token[node], node=node, to_state=0)
    arcs.add(2 * node + 1, 2 * node, column=units.blank)
    source, target = phones.source[link], phones.target[link]
    needs_no_blank = (source > 0) & ((token[source] != token[target]) | (token[source] < 0))
    for side, taken in enumerate((link, link[needs_no_blank])):
        entered = phones.target[taken]
        arcs.add(
            2 * phones.source[taken] + side,
            2 * entered + 1,
            phones.cost[taken],
            column=token[entered],
            node=np.where(token[entered] < 0, -1, entered),
            link=taken,
            to_state=np.where(token[entered] < 0, -1, 0),
        )
    return arcs.graph(phones, units, 2 * end + 1, 2 * end + 2)
