"""Forced alignment: the search on one transcript's graph, and what its path says of each frame."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain

import numpy as np

from fstasr.align.graph import AlignmentGraph
from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools, Ints, Records, Scores
from fstasr.fst.symbols import EPSILON
from fstasr.graph.data import labels
from fstasr.graph.data.label_table import plain_labels
from fstasr.graph.data.network import Network
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.graph_data import GraphData
from fstasr.search.beam_search import BeamSearch, Idle
from fstasr.search.frame.search import Search

WIDE_BEAM = 200.0
_ATTEMPTS = ((40.0, 2_000), (WIDE_BEAM, 10_000), (math.inf, 50_000))
"""The beam and max_active of each try."""


@dataclass(frozen=True, eq=False)
class FrameAlignment:
    """A best path. The arrays from `column` on have one value a frame, and -1 for none."""

    cost: float
    path: Ints
    """The arcs of the alignment graph, epsilons too."""
    spoken: Records
    """The arcs of the transcript's FST: phones and rule markers in, and entries' labels out."""
    column: Ints
    state: Ints
    phone: Ints
    position: Ints
    segment: Ints
    """Counts the phones said, silence among them."""
    word: Ints
    """The place in the transcript."""

    @property
    def variants(self) -> Ints:
        """For each word, the label of the entry that was chosen."""
        chosen: Ints = self.spoken["olabel"][self.spoken["olabel"] > 0]
        return chosen


def force_align(
    graph: AlignmentGraph,
    blocks: Iterable[Scores],
    *,
    acoustic_scale: float,
    beam: float | None = None,
) -> FrameAlignment:
    """`beam` is that of the first try."""
    beam = beam or _ATTEMPTS[0][0]
    max_active = next(most for widest, most in _ATTEMPTS if beam <= widest)
    first = SearchSettings(beam=beam, max_active=max_active, acoustic_scale=acoustic_scale)
    searchable = bare_graph(graph.network, graph.num_columns)
    with widened_search(searchable, first, blocks, "the transcript") as (_, path, cost):
        return _frames_of(graph, path, cost)


@contextmanager
def widened_search(
    graph: GraphData,
    first: SearchSettings,
    blocks: Iterable[Scores],
    name: str,
    *,
    keep_links: bool = False,
    idle: Idle | None = None,
) -> Iterator[tuple[Search, Ints, float]]:
    """A search that has reached the graph's end, with its best path and that path's cost.

    Until one does, the beam widens and `blocks` is iterated again. Errors call the graph `name`.
    """
    wider = (
        first.override(beam=max(beam, first.beam), max_active=max(most, first.max_active))
        for beam, most in _ATTEMPTS
        if beam > first.beam or most > first.max_active
    )
    for settings in chain([first], wider):
        with BeamSearch(graph, settings, idle=idle).run(blocks, keep_links=keep_links) as search:
            frames = search.frames_given
            path, cost, is_final = search.best_path()
            if is_final:
                yield search, path, cost
                return
        if settings is first and frames < (needed := _fewest_frames(graph.network)) < math.inf:
            raise FstasrError(
                f"has {frames:,} frames, but {name} needs at least {needed:,}; "
                "check that the audio is whole, not silent, and that the words are its own"
            )
    raise FstasrError(
        f"no path through {name} fits the audio, even with the widest beam; "
        "check that the words are its own, or cut it into segments"
    )


def spans(numbers: Ints) -> Ints:
    """The first frame and the end of each number, where they ascend and -1 stands for none."""
    frames = np.flatnonzero(numbers >= 0)
    first = frames[np.diff(numbers[frames], prepend=-1) != 0]
    last = frames[np.diff(numbers[frames], append=-1) != 0]
    return np.column_stack([first, last + 1])


def bare_graph(network: Network, num_columns: int) -> GraphData:
    """A graph with no words and no model."""
    return GraphData(
        words=(EPSILON,),
        model=None,
        frame_shift=1.0,
        settings=SearchSettings(),
        num_columns=num_columns,
        is_ctc=False,
        network=network,
        labels=plain_labels(1),
    )


def _frames_of(graph: AlignmentGraph, path: Ints, cost: float) -> FrameAlignment:
    links, column = graph.link[path], graph.network.arcs["ilabel"][path] - 1
    arcs = path[column >= 0]
    node, enters = graph.node[arcs], graph.link[arcs] >= 0
    label, blank = graph.phones.node_label[node], node < 0
    phone, position, silent = labels.decode(label)
    begins = enters & labels.begins_word(label)
    return FrameAlignment(
        cost=float(cost),
        path=path,
        spoken=graph.phones.arcs_along(links[links >= 0]),
        column=column[column >= 0],
        state=graph.to_state[arcs],
        phone=np.where(blank, -1, phone),
        position=np.where(blank, -1, position),
        segment=np.where(blank, -1, np.cumsum(enters) - 1),
        word=np.where(blank | silent, -1, np.cumsum(begins) - 1),
    )


def _fewest_frames(network: Network) -> float:
    """Breadth first, where epsilons are free."""
    bounds, target = network.bounds.tolist(), network.arcs["target"].tolist()
    seen, queue = set(), deque([(0, 0)])
    while queue:
        state, frames = queue.popleft()
        if state in seen:
            continue
        if network.final_cost[state] < math.inf:
            return frames
        seen.add(state)
        first, emitting, end = bounds[2 * state : 2 * state + 3]
        queue.extendleft((following, frames) for following in target[first:emitting])
        queue.extend((following, frames + 1) for following in target[emitting:end])
    return math.inf


def silences_around(words: Ints, is_silence: Bools) -> Bools:
    """Whether any frame is silence before each of these spans, and after the last."""
    gaps = np.r_[0, words.ravel(), len(is_silence)].reshape(-1, 2)
    frames: Ints = np.diff(np.append(0, np.cumsum(is_silence))[gaps]).ravel()
    return frames > 0
