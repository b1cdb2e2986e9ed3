"""A transcript's pronunciations, as phones or tokens. It holds nothing of a model's tying."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fstasr.acoustic.units import Units
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Records
from fstasr.fst.arrays import Fst, make_arcs, ranges
from fstasr.graph.building.lexicon import Entry, compose_lexicon
from fstasr.graph.data import labels

MAX_LINKS = 20_000_000


@dataclass(frozen=True, eq=False)
class PhoneGraph:
    """Nodes are phones, and links say which may follow which.

    Node 0 is the start and the last node the end. Each of the two has a link to itself, the first
    link and the last, so that a context of any width can reach beyond the utterance.
    """

    arcs: Records
    """Those of the FST that the graph was made from."""
    node_arc: Ints
    """[nodes]: into `arcs`; -1 at the start and the end."""
    node_label: Ints
    """[nodes]: see `fstasr.graph.data.labels`; 0 where no frame is read, as at both ends."""
    source: Ints
    """[links], in ascending order."""
    target: Ints
    cost: Floats
    trail: Ints
    """[links]: the row of `steps` for the last arc without a phone that the link passes, or -1."""
    steps: Ints
    """[steps, 2]: an index into `arcs`, and the step before it or -1."""

    def arcs_along(self, links: Ints) -> Records:
        """The FST's arcs on a path of links, with those that hold only a word or a marker."""
        backwards = []
        for link in links[::-1].tolist():
            backwards.append(self.node_arc[self.target[link]])
            step = self.trail[link]
            while step >= 0:
                arc, step = self.steps[step]
                backwards.append(arc)
        path = np.array(backwards[::-1], np.int64)
        return self.arcs[path[path >= 0]]


def transcript_fst(words: Sequence[Sequence[Entry]], fillers: Sequence[Entry], units: Units) -> Fst:
    """L ∘ the transcript, given each word's entries. An entry's `word` is its output label."""
    places = np.arange(len(words) + 1)
    arcs, final_cost = (
        make_arcs(places[1:], 0, 0, places[1:]),
        np.where(places < len(words), np.inf, 0),
    )
    return compose_lexicon(
        Fst(0, np.append(places, len(words)), arcs, final_cost), words, fillers, units
    )


def phone_graph(fst: Fst, units: Units) -> PhoneGraph:
    """Make a node of each arc with a phone. The other arcs must form no cycle."""
    label, reached = fst.arcs["ilabel"], fst.arcs["target"].astype(np.int64)
    is_phone = (label > 0) & (label < labels.first_disambiguator(units))
    phones, node_of_arc = np.flatnonzero(is_phone), np.cumsum(is_phone)
    end = len(phones) + 1

    # From behind every node, walk on until a phone or a final state is met.
    node, state = np.arange(end), np.append(fst.start, reached[phones])
    cost, trail = np.zeros(end), np.full(end, -1)
    found = [(np.array([0, end]), np.array([0, end]), np.zeros(2), np.full(2, -1))]
    steps: list[Ints] = []
    num_steps = num_seen = 0
    while len(node):
        ends = np.isfinite(fst.final_cost[state])
        final = cost[ends] + fst.final_cost[state[ends]]
        found.append((node[ends], np.full(len(final), end), final, trail[ends]))
        check_size(num_seen := num_seen + int(fst.fan_out[state].sum()))
        owner, arc = ranges(fst.first_arc[state], fst.first_arc[state + 1])
        node, cost, trail = node[owner], cost[owner] + fst.arcs["cost"][arc], trail[owner]
        met = is_phone[arc]
        found.append((node[met], node_of_arc[arc[met]], cost[met], trail[met]))
        steps.append(np.column_stack([arc[~met], trail[~met]]))
        node, cost, state = node[~met], cost[~met], reached[arc[~met]]
        trail, num_steps = num_steps + np.arange(len(node)), num_steps + len(node)

    source, target, cost, trail = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(source, kind="stable")
    return PhoneGraph(
        arcs=fst.arcs,
        node_arc=np.concatenate([[-1], phones, [-1]]),
        node_label=np.concatenate([[0], label[phones], [0]]),
        source=source[order],
        target=target[order],
        cost=cost[order],
        trail=trail[order],
        steps=np.concatenate(steps),
    )


def check_size(num_links: int) -> None:
    if num_links > MAX_LINKS:
        raise FstasrError(
            f"the transcript's graph would have over {MAX_LINKS:,} arcs; "
            "cut the recording into segments, or use fewer rules"
        )
