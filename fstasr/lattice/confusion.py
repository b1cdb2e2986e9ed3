"""Confusion networks: made from a lattice or from slots, decoded, and turned back into a lattice.

A lattice becomes one by merging vertices and splitting edges (LIMSI). Nodes that follow each other
in time merge, except across the middle of a word that would otherwise begin and end in one vertex;
the likeliest words draw these lines first. That leaves a row of vertices with a slot between each
two. A link that spans several slots is split: its word goes to the slot where it fits best, and "no
word" to the others. Words on one path thus keep their order and never share a slot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.fst.symbols import EPSILON
from fstasr.lattice.confidence import confidences
from fstasr.lattice.dag import Dag, make_dag, make_links, sweep, word_spans
from fstasr.lattice.data import ENTRY, Alternative, ConfusionData, LatticeData, assemble_lattice
from fstasr.transcript.heard import as_heard
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.slot import slot_name
from fstasr.transcript.word import Word

_SAME_WORD = 10.0
"""How much more a link is drawn to its own word than to a competitor at the same time."""
_TINY = 1e-300


class _Spoken(NamedTuple):
    """[links]: when each link's word is said, and how likely that is."""

    start: Floats
    end: Floats
    posterior: Floats
    likeliest_first: Ints


class _Choices(NamedTuple):
    """Each slot's words as a linked list. A word goes by the number of its likeliest link."""

    first: Ints
    """[slots]: -1 for none, as in `following`."""
    following: Ints
    posterior: Floats
    """[links]: summed over the word's links in the slot."""
    skipping: Ints
    """[slots]: the number of links that pass without a word."""


def confusion_network(lattice: LatticeData) -> ConfusionData:
    dag, posteriors = lattice.dag, lattice.posteriors()
    has_times = np.count_nonzero(dag.times) > 0
    if not has_times:
        dag, posteriors = _timed_by_position(dag, posteriors)
    spoken = _Spoken(*word_spans(dag), posteriors, (-posteriors).argsort(kind="stable"))
    times = _node_times(dag.links, dag.times, spoken)
    vertex = np.zeros(len(times), np.int64)
    _merge_nodes(dag.links, times, spoken, vertex)
    size, slots = len(dag.links), vertex[-1]
    choices = _Choices(
        np.empty(slots, int), np.empty(size, int), np.zeros(size), np.zeros(slots, int)
    )
    _place_words(dag.links, times, vertex, spoken, choices, np.empty(slots))
    most = np.count_nonzero(choices.posterior) + slots
    entries, roles, waiting = np.zeros(most, ENTRY), np.zeros(most, np.int32), np.empty(most, int)
    entries = entries[: _list_entries(dag.links, spoken, choices, entries, roles, waiting)]
    if not has_times:
        entries["start"] = entries["end"] = 0
    return ConfusionData(
        words=lattice.words,
        reached_final=lattice.reached_final,
        entries=entries,
        cost=float(sweep(lattice.dag, lattice.costs, False)[0][-1]),
        slot_of={i: slot_name(lattice.slots, roles[i]) for i in roles.nonzero()[0].tolist()},
        calibration=lattice.calibration,
        heard=lattice.heard,
    )


def network_from_slots(slots: Sequence[Sequence[Alternative]]) -> ConfusionData:
    """Each slot's posteriors must sum to one, and its words be distinct."""
    labels: dict[str | None, int] = {None: 0}
    rows = [
        (number, labels.setdefault(a.word, len(labels)), a.posterior, a.start, a.end)
        for number, slot in enumerate(slots)
        for a in sorted(slot, key=lambda a: -a.posterior)
    ]
    return ConfusionData(words=tuple(w or EPSILON for w in labels), entries=np.array(rows, ENTRY))


def consensus(network: ConfusionData) -> Hypothesis:
    """See `ConfusionNetwork.best`."""
    entries, size = network.entries, len(network.entries)
    places, starts, ends = np.empty(size, int), np.empty(size), np.empty(size)
    count, own_cost = _winners(entries, places, starts, ends)
    places, sure = places[:count], confidences(entries, network.calibration)
    columns = places, entries["word"].take(places), starts[:count], ends[:count], sure
    words = [
        Word(network.words[label], start, end, sure, network.slot_of.get(place))
        for place, label, start, end, sure in zip(*[x.tolist() for x in columns], strict=True)
    ]
    cost = own_cost if network.cost is None else network.cost
    return Hypothesis(as_heard(words, network.heard), float(cost), network.reached_final)


def linear_lattice(network: ConfusionData) -> LatticeData:
    """All words of a slot start where its likeliest one does."""
    entries, slot = network.entries, network.entries["slot"]
    winners = entries[network.bounds[:-1]]
    # A slot that "no word" wins must not delay the next word.
    starts = np.where(winners["word"] != 0, winners["start"], np.inf)
    starts = np.append(starts, entries["end"].max(initial=0))
    latest = np.minimum.accumulate(starts[::-1])[::-1]
    times = np.maximum.accumulate(np.minimum(latest, np.append(winners["start"], np.inf)))
    duration = np.minimum(entries["end"], times[slot + 1]) - times[slot]
    links = make_links(
        slot, slot + 1, word=entries["word"], duration=duration, graph_cost=network.costs
    )
    if not len(links):
        times, links = np.zeros(2), make_links(0, 1)
    names = "words", "reached_final", "calibration", "heard"
    kept = {name: getattr(network, name) for name in names}
    return assemble_lattice("the confusion network", times, links, 0, len(times) - 1, **kept)


def _timed_by_position(dag: Dag, posteriors: Floats) -> tuple[Dag, Floats]:
    """Let each word last a second, counted along the likeliest way to each node."""
    links = dag.links.copy()
    links["duration"], links["graph_cost"] = links["word"] != 0, posteriors
    arriving = np.bincount(links["target"], posteriors, len(dag.times))
    unlikely = -np.log(np.maximum(posteriors, _TINY) / np.maximum(arriving[links["target"]], _TINY))
    heavy = 1e4  # so that the way is chosen by likelihood alone
    counted, _ = sweep(dag, heavy * unlikely + links["duration"], False)
    times = np.round(counted - sweep(dag, heavy * unlikely, False)[0], 3)
    timed = make_dag(times, links, 0, len(times) - 1)
    return timed, timed.links["graph_cost"].copy()


def _node_times(links: Records, times: Floats, spoken: _Spoken) -> Floats:
    """When the words into each node end on average, as its own time is that of one path only."""
    target, share = links["target"], spoken.posterior * (links["word"] != 0)
    weight = np.bincount(target, share, len(times))
    total = np.bincount(target, share * spoken.end, len(times))
    return np.maximum.accumulate(np.divide(total, weight, out=times.copy(), where=weight != 0))


@leaf_kernel
def _merge_nodes(links: Records, times: Floats, spoken: _Spoken, vertex: Ints) -> None:
    """Find each node's vertex, by first marking with 1 where one begins. `times` never fall."""
    for i in spoken.likeliest_first:
        source, target = links[i]["source"], links[i]["target"]
        node = source + 1
        while node <= target and not vertex[node]:
            node += 1
        if node > target and links[i]["word"]:
            node = source + 1
            while node < target and 2 * times[node] < spoken.start[i] + spoken.end[i]:
                node += 1
            vertex[node] = 1
    for node in range(1, len(vertex)):
        vertex[node] += vertex[node - 1]


@leaf_kernel
def _place_words(
    links: Records, times: Floats, vertex: Ints, spoken: _Spoken, choices: _Choices, ends_at: Floats
) -> None:
    first, following, posterior, skipping = choices
    for node in range(1, len(vertex)):
        if vertex[node] > vertex[node - 1]:
            first[vertex[node - 1]], ends_at[vertex[node - 1]] = -1, times[node]
    for i in spoken.likeliest_first:
        start, end = spoken.start[i], spoken.end[i]
        best_fit, best_slot, joined = -np.inf, -1, i
        for slot in range(vertex[links[i]["source"]], vertex[links[i]["target"]]):
            skipping[slot] += 1
            if not links[i]["word"]:
                continue
            # Among slots that draw it equally, the one nearest to the word's middle wins.
            fit, other, same = -1e-12 * abs(ends_at[slot] - (start + 3 * end) / 4), first[slot], i
            while other >= 0:
                begins, ends = spoken.start[other], spoken.end[other]
                shared = max(min(end, ends) - max(start, begins), 0.0)
                share = shared / (max(end, ends) - min(start, begins) + 1e-9)
                if links[other]["word"] == links[i]["word"]:
                    same, share = other, share * _SAME_WORD
                fit += share * posterior[other]
                other = following[other]
            if fit > best_fit:
                best_fit, best_slot, joined = fit, slot, same
        if best_slot >= 0:
            if joined == i:
                following[i], first[best_slot] = first[best_slot], i
            posterior[joined] += max(spoken.posterior[i], _TINY)
            skipping[best_slot] -= 1


@leaf_kernel
def _list_entries(
    links: Records, spoken: _Spoken, choices: _Choices, entries: Records, roles: Ints, waiting: Ints
) -> int:
    """Fill `entries` and `roles`, with "no word" where a path needs it; return their number."""
    count = number = 0
    for slot in range(len(choices.first)):
        size, rest, i = 0, 1.0, choices.first[slot]
        while i >= 0:  # an insertion sort, to rising posteriors, of a list that is nearly so
            at = size
            while at and choices.posterior[waiting[at - 1]] > choices.posterior[i]:
                waiting[at] = waiting[at - 1]
                at -= 1
            waiting[at], size, rest = i, size + 1, rest - choices.posterior[i]
            i = choices.following[i]
        if not size:
            continue
        likeliest, lacks_gap, rest = waiting[size - 1], choices.skipping[slot] > 0, max(rest, _TINY)
        while size or lacks_gap:
            entry = entries[count]
            if lacks_gap and not (size and choices.posterior[waiting[size - 1]] >= rest):
                i, lacks_gap, entry["posterior"] = likeliest, False, rest
            else:
                size -= 1
                i = waiting[size]
                entry["word"], entry["posterior"] = links[i]["word"], choices.posterior[i]
                roles[count] = links[i]["role"]
            entry["slot"], entry["start"], entry["end"] = number, spoken.start[i], spoken.end[i]
            count += 1
        number += 1
    return count


@leaf_kernel
def _winners(entries: Records, places: Ints, start: Floats, end: Floats) -> tuple[int, float]:
    """List the words that win their slots. Returns their number, and all winners' cost."""
    count, cost, latest = 0, 0.0, -np.inf
    for i in range(len(entries)):
        entry = entries[i]
        if i and entry["slot"] == entries[i - 1]["slot"]:
            continue
        cost -= np.log(entry["posterior"])
        if entry["word"]:
            latest = max(latest, entry["start"])
            places[count], start[count], end[count] = i, latest, entry["end"]
            count += 1
    _part_neighbours(start, end, count)
    return count, cost


@inner
def _part_neighbours(start: Floats, end: Floats, count: int) -> None:
    """Neighbours may come from different paths; where they overlap, they meet half way."""
    for n in range(1, count):
        overlap = max(min(end[n - 1], end[n]) - start[n], 0.0)
        start[n] = max(start[n] + overlap / 2, start[n - 1])
        end[n - 1] = min(end[n - 1], start[n])
    for n in range(count):
        start[n], end[n] = np.rint(1e5 * start[n]) / 1e5, np.rint(1e5 * max(start[n], end[n])) / 1e5
