"""Forward-backward over one transcript's graph.

The forward pass keeps a link for each arc that it takes within the beam, in topological order.
The backward pass reads those links in reverse, so memory follows the beam and not the graph.
"""

import math
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.units import Position
from fstasr.align.graph import AlignmentGraph
from fstasr.align.viterbi import FrameAlignment
from fstasr.core.errors import FstasrError
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints, Scores
from fstasr.graph.data import labels
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE
from fstasr.graph.data.network import Network

_BEAMS = (300.0, 1500.0, math.inf)
"""Of each try, in unscaled log-likelihood."""
_MAX_LINKS = 30_000_000
_MIN_WEIGHT = 1e-3


class Occupations(NamedTuple):
    """The posterior of score columns, sparse and ordered by frame. A frame's weights sum to 1."""

    frame: Ints
    column: Ints
    weight: Floats
    arc_counts: Floats
    """How often each arc of the network is expected to be taken."""
    log_likelihood: float
    """Of all paths together, with the graph's costs."""


class _Marks(NamedTuple):
    """An arc may read a frame only if they have the same mark."""

    arc: Ints
    frame: Ints


class _Trellis(NamedTuple):
    """A token is a state at a time. Step 0 is before the first frame; step t + 1 reads frame t."""

    forward: Floats
    """[tokens]: log probabilities."""
    final: Floats
    """The final log probability of each of the last step's tokens."""
    first_link: Ints
    """[steps + 1]"""
    source: Ints
    target: Ints
    arc: Ints


def occupations(
    graph: AlignmentGraph, scores: Scores, *, within: FrameAlignment | None = None
) -> Occupations:
    """`scores` are taken unscaled. If no path reaches the end, the beam widens.

    With `within`, only paths count whose words begin and end at the same frames as in that
    alignment. Pronunciations, and what fills a pause, stay free.
    """
    scores, network = np.ascontiguousarray(scores, np.float32), graph.network
    if scores.ndim != 2 or scores.shape[1] < graph.num_columns:
        raise FstasrError(
            f"the scores have the shape {scores.shape}; give frames by {graph.num_columns} columns"
        )
    if not scores.max(initial=0) < np.inf:
        raise FstasrError("the scores hold NaN or +inf; check the features and the model")
    marks = _marks(graph, len(scores), within)
    depth = _epsilon_depths(network)
    for beam in _BEAMS:
        trellis = _forward(network, depth, marks, scores, beam, _MAX_LINKS)
        if len(trellis.arc) > _MAX_LINKS:
            raise FstasrError(
                f"Baum-Welch would keep over {_MAX_LINKS:,} links; cut the recording into segments"
            )
        last = trellis.forward[len(trellis.forward) - len(trellis.final) :]
        total = float(np.logaddexp.reduce(last + trellis.final, initial=-np.inf))
        if total > -math.inf:
            return Occupations(*_backward(network, trellis, scores, total), total)
    raise FstasrError(
        f"no path through the transcript fits the {len(scores):,} frames; "
        "check that the audio is whole, and that the words are its own"
    )


def _marks(graph: AlignmentGraph, frames: int, within: FrameAlignment | None) -> _Marks:
    """Words come in one order, so paths that agree on these marks agree on every word's span."""
    if within is None:
        return _Marks(np.zeros(len(graph.node), np.uint8), np.zeros(frames, np.uint8))
    if len(within.word) != frames:
        raise FstasrError(
            f"the alignment has {len(within.word):,} frames and the scores {frames:,}; align again"
        )
    _, position, silent = labels.decode(graph.phones.node_label[graph.node])
    begins = (graph.link >= 0) & ((position == Position.BEGIN) | (position == Position.SINGLE))
    is_new = np.diff(np.maximum.accumulate(within.word), prepend=-1) > 0
    return _Marks(
        np.select([silent | (graph.node < 0), begins], [OUTSIDE, BEGIN], INSIDE).astype(np.uint8),
        np.select([within.word < 0, is_new], [OUTSIDE, BEGIN], INSIDE).astype(np.uint8),
    )


@kernel
def _epsilon_depths(network: Network) -> Ints:
    """The longest run of epsilons into each state. An alignment graph has no cycle of them."""
    depth, changed = np.zeros(len(network.final_cost), np.int32), True
    while changed:
        changed = False
        for state in range(len(depth)):
            for arc in range(network.bounds[2 * state], network.bounds[2 * state + 1]):
                target = network.arcs[arc]["target"]
                if depth[target] <= depth[state]:
                    depth[target], changed = depth[state] + 1, True
    return depth


@kernel
def _forward(
    network: Network, depth: Ints, marks: _Marks, scores: Scores, beam: float, max_links: int
) -> _Trellis:
    """Stops early once it has over `max_links` links."""
    states, forward, first_link = [np.int32(0)], [0.0], [0]
    sources, targets, arcs = states[:0], states[:0], states[:0]
    token_of = np.full(len(depth), -1, np.int64)
    token_of[0] = previous = first = 0
    deepest, cutoff = depth.max(), -np.inf
    for step in range(len(scores) + 1):
        # Level -1 reads the frame. Then a state's epsilons are taken once all into it have been.
        for level in range(-1, deepest):
            emits = int(level < 0)
            for token in range(previous if emits else first, first if emits else len(states)):
                state = states[token]
                if (forward[token] < cutoff) if emits else (depth[state] != level):
                    continue
                group = 2 * state + emits
                for arc in range(network.bounds[group], network.bounds[group + 1]):
                    value = forward[token] - network.arcs[arc]["cost"]
                    if emits:
                        if marks.arc[arc] != marks.frame[step - 1]:
                            continue
                        value += scores[step - 1, network.arcs[arc]["ilabel"] - 1]
                    if value == -np.inf:
                        continue
                    target = network.arcs[arc]["target"]
                    if token_of[target] < first:
                        token_of[target] = len(states)
                        states.append(np.int32(target))
                        forward.append(value)
                    else:
                        forward[token_of[target]] = _log_add(forward[token_of[target]], value)
                    sources.append(np.int32(token))
                    targets.append(np.int32(token_of[target]))
                    arcs.append(np.int32(arc))
        first_link.append(len(arcs))
        previous, first = first, len(states)
        if previous == first or len(arcs) > max_links:
            break
        cutoff = max(forward[previous:]) - beam
    final = np.array([-np.float64(network.final_cost[state]) for state in states[previous:]])
    return _Trellis(
        np.array(forward),
        final,
        np.array(first_link),
        np.array(sources),
        np.array(targets),
        np.array(arcs),
    )


@kernel
def _backward(
    network: Network, trellis: _Trellis, scores: Scores, total: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """Hands each token's posterior back to its links, by their shares of its forward sum."""
    forward = trellis.forward
    posterior, last = np.zeros(len(forward)), len(forward) - len(trellis.final)
    posterior[last:] = np.exp(forward[last:] + trellis.final - total)
    arc_counts, by_column = np.zeros(len(network.arcs)), np.zeros(scores.shape[1])
    frames, columns, weights = [0][:0], [0][:0], [0.0][:0]
    for frame in range(len(scores) - 1, -2, -1):
        seen = columns[:0]
        for link in range(trellis.first_link[frame + 2] - 1, trellis.first_link[frame + 1] - 1, -1):
            source, target, arc = trellis.source[link], trellis.target[link], trellis.arc[link]
            if posterior[target] == 0:
                continue
            column = network.arcs[arc]["ilabel"] - 1
            value = forward[source] - network.arcs[arc]["cost"]
            if column >= 0:
                value += scores[frame, column]
            share = posterior[target] * np.exp(value - forward[target])
            posterior[source] += share
            arc_counts[arc] += share
            if column >= 0 and share > 0:
                if by_column[column] == 0:
                    seen.append(column)
                by_column[column] += share
        if not seen:
            continue
        met = np.sort(np.array(seen))[::-1]
        # Among thousands of equal columns, none might reach the floor.
        kept = met[by_column[met] >= min(_MIN_WEIGHT, by_column[met].max())]
        mass = by_column[kept].sum()
        for column in kept:
            frames.append(frame)
            columns.append(column)
            weights.append(by_column[column] / mass)
        by_column[met] = 0
    return np.array(frames[::-1]), np.array(columns[::-1]), np.array(weights[::-1]), arc_counts


@leaf_kernel
def _log_add(a: float, b: float) -> float:
    low, high = min(a, b), max(a, b)
    return high + math.log1p(math.exp(low - high)) if high - low < 40 else high
