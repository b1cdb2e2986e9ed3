"""Lattices as HTK and Kaldi time them: a word lasts from its source to its target.

A node has one time, but the words that meet there may not agree on it. The best path decides.
"""

from typing import NamedTuple

import numpy as np

from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.lattice.dag import Dag, make_dag, make_links, slack, word_spans
from fstasr.lattice.data import LatticeData
from fstasr.lattice.paths import best_path

ROUNDING = 1e-4
"""Seconds."""


class _Timed(NamedTuple):
    times: Floats
    links: Records
    """Their delays and durations still give the words' own times."""
    ends: Floats
    """Where each link's word ends, kept between the times of its nodes."""
    best: Ints


def with_pauses_apart(lattice: LatticeData) -> Dag:
    """Every pause after a word is a link."""
    timed = _timed(lattice)
    paused = timed.ends < timed.times[timed.links["target"]] - ROUNDING
    return _split(lattice, timed, paused, np.zeros(len(paused)))


def with_one_word_a_node(lattice: LatticeData) -> Dag:
    """All links into a node carry one word, as HTK demands.

    A link is added only for each word into a node that has several, and for the best path's pauses.
    """
    times, links, ends, best = _timed(lattice)
    target, word = links["target"].astype(np.int64), links["word"]
    behind = slack(lattice.dag, lattice.costs)
    behind[best] = -1
    order = np.argsort(behind, kind="stable")
    keys = target << 32 | word
    groups, first = np.unique(keys[order], return_index=True)
    leader = order[first][np.searchsorted(groups, keys)]  # the best with its word and target
    is_mixed = np.bincount(groups >> 32)[target] > 1
    is_paused = (behind[leader] < 0) & (ends[leader] < times[target] - ROUNDING)
    ends = np.where(times[links["source"]] <= ends[leader], ends[leader], times[target])
    moved = (word != 0) & (is_mixed | is_paused)
    return _split(lattice, _Timed(times, links, ends, best), moved, word)


def _timed(lattice: LatticeData) -> _Timed:
    dag, best = lattice.dag, best_path(lattice.dag, lattice.costs)
    times, links, (starts, ends) = dag.times.copy(), dag.links.copy(), word_spans(dag)
    source, target, has_word = links["source"], links["target"], links["word"] != 0
    said, words = best[has_word[best]], lattice.hypothesis(best).words
    starts[said], ends[said] = [word.start for word in words], [word.end for word in words]
    times[target[said]] = np.maximum(times[target[said]], ends[said])
    times[source[said]] = starts[said]
    if (times[target] < times[source]).any():
        _settle(times, links, {*source[said].tolist(), 0})
    links["delay"], links["duration"] = (starts - times[source]) * has_word, ends - starts
    ends = np.clip(ends.round(5), times[source], times[target])
    return _Timed(times, links, np.where(has_word, ends, times[target]), best)


def _settle(times: Floats, links: Records, fixed: set[int]) -> None:
    """Move the other nodes until time never runs back."""
    pairs = links[["source", "target"]].tolist()
    for source, target in pairs:
        if target not in fixed:
            times[target] = max(times[target], times[source])
    for source, target in reversed(pairs):
        if source not in fixed:
            times[source] = min(times[source], times[target])


def _split(lattice: LatticeData, timed: _Timed, moved: Bools, kinds: Ints | Floats) -> Dag:
    """End some links at new nodes, one for each target, end and kind, and go on with no word."""
    times, links, ends, _ = timed
    new, index = np.unique(
        np.column_stack([links["target"], ends, kinds])[moved], axis=0, return_inverse=True
    )
    links["target"][moved] = len(times) + index.ravel()
    parts = [links, make_links(len(times) + np.arange(len(new)), new[:, 0])]
    start, end, times = 0, len(times) - 1, np.append(times, new[:, 1])
    if times[0] > lattice.dag.times[0] + ROUNDING:  # the first word is late
        start, times = len(times), np.append(times, lattice.dag.times[0])
        parts.append(make_links(start, 0))
    return make_dag(times, np.concatenate(parts), start, end)
