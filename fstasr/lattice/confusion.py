"""Confusion networks: made from a lattice or from slots, decoded, and turned back into a lattice.

A lattice becomes one by merging vertices and splitting edges (LIMSI). Nodes that follow each other
in time merge, except across the middle of a word that would otherwise begin and end in one vertex;
the likeliest words draw these lines first. That leaves a row of vertices with a slot between each
two. A link that spans several slots is split: its word goes to the slot where it fits best, and "no
word" to the others. Words on one path thus keep their order and never share a slot.
"""

from collections.abc import Sequence

import numpy as np

from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.fst.symbols import EPSILON
from fstasr.lattice.confidence import confidences
from fstasr.lattice.dag import Dag, make_dag, make_links, sweep
from fstasr.lattice.data import ENTRY, Alternative, ConfusionData, LatticeData, assemble_lattice
from fstasr.lattice.paths import best_path
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.slot import slot_name
from fstasr.transcript.word import Word

_SAME_WORD = 10.0
"""How much more a link is drawn to its own word than to a competitor at the same time."""
_TINY = 1e-300
_PLACED = np.dtype([*ENTRY.descr, ("role", "i8")])


def confusion_network(lattice: LatticeData) -> ConfusionData:
    dag, posteriors = lattice.dag, lattice.posteriors()
    has_times = dag.times.any()
    if not has_times:
        dag, posteriors = _timed_by_position(dag, posteriors)
    posteriors = np.maximum(posteriors, _TINY)
    words = np.flatnonzero(dag.links["word"])
    likeliest_first = words[np.argsort(-posteriors[words], kind="stable")]
    vertex = _merge_nodes(dag, np.maximum.accumulate(dag.times), likeliest_first)
    entries = np.zeros(len(words), _PLACED)
    entries, place = _place_words(dag, posteriors, vertex, likeliest_first, entries)
    entries = _with_gaps(entries, _can_be_skipped(dag, vertex, place))
    if not has_times:
        entries["start"] = entries["end"] = 0
    roles = entries["role"]
    return ConfusionData(
        words=lattice.words,
        reached_final=lattice.reached_final,
        entries=entries[list(ENTRY.names or ())].astype(ENTRY),
        cost=float(lattice.costs[best_path(lattice.dag, lattice.costs)].sum()),
        slot_of={i: slot_name(lattice.slots, roles[i]) for i in np.flatnonzero(roles).tolist()},
        calibration=lattice.calibration,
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
    winners = network.entries[network.bounds[:-1]]
    cost = -np.log(winners["posterior"]).sum() if network.cost is None else network.cost
    confidence = confidences(network.entries, network.bounds, network.calibration)
    is_word = winners["word"] != 0
    winners, places = winners[is_word], network.bounds[:-1][is_word]
    # Neighbours may come from different paths; where they overlap, they meet half way.
    start, end = np.maximum.accumulate(winners["start"]), winners["end"].copy()
    overlap = np.maximum(np.minimum(end[:-1], end[1:]) - start[1:], 0)
    start[1:] += overlap / 2
    start = np.maximum.accumulate(start)
    end[:-1] = np.minimum(end[:-1], start[1:])
    times = start.round(5), np.maximum(end, start).round(5)
    columns = (places, winners["word"], *times, confidence)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    words = tuple(
        Word(network.words[label], begin, end, sure, network.slot_of.get(place))
        for place, label, begin, end, sure in rows
    )
    return Hypothesis(words, float(cost), network.reached_final)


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
    kept = {name: getattr(network, name) for name in ("words", "reached_final", "calibration")}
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


@kernel
def _merge_nodes(dag: Dag, times: Floats, words: Ints) -> Ints:
    """Each node's vertex. `times` never fall."""
    begins_vertex = np.zeros(len(times), np.int32)
    for i in words:
        source, target = dag.links[i]["source"], dag.links[i]["target"]
        node = source + 1
        while node <= target and not begins_vertex[node]:
            node += 1
        if node > target:
            middle = np.searchsorted(times, times[source] + dag.links[i]["duration"] / 2)
            begins_vertex[min(max(middle, source + 1), target)] = 1
    return np.cumsum(begins_vertex)


@kernel
def _place_words(
    dag: Dag, posteriors: Floats, vertex: Ints, order: Ints, entries: Records
) -> tuple[Records, Ints]:
    """Fill the entries, each with the times of its likeliest link; return each link's slot too."""
    first = np.full(vertex[-1], -1, np.int32)  # each slot's entries are a linked list
    following = np.empty(len(entries), np.int32)
    place, count = np.full(len(dag.links), -1, np.int32), 0
    vertex_time = np.zeros(vertex[-1] + 1)
    for node in range(len(vertex) - 1, -1, -1):
        vertex_time[vertex[node]] = dag.times[node]
    for i in order:
        link = dag.links[i]
        start = dag.times[link["source"]]
        end = start + link["duration"]
        best_fit, best_slot, best_entry = -np.inf, 0, -1
        for slot in range(vertex[link["source"]], vertex[link["target"]]):
            # Among slots that draw it equally, the one nearest to the word's middle wins.
            fit = -1e-12 * abs(vertex_time[slot + 1] - (start + 3 * end) / 4)
            entry, same = first[slot], -1
            while entry >= 0:
                other = entries[entry]
                shared = min(end, other["end"]) - max(start, other["start"])
                share = max(shared, 0) / (
                    max(end, other["end"]) - min(start, other["start"]) + 1e-9
                )
                if other["word"] == link["word"]:
                    same, share = entry, share * _SAME_WORD
                fit += share * other["posterior"]
                entry = following[entry]
            if fit > best_fit:
                best_fit, best_slot, best_entry = fit, slot, same
        if best_entry < 0:
            best_entry, new = count, entries[count]
            new["slot"], new["word"], new["start"], new["end"] = best_slot, link["word"], start, end
            new["role"] = link["role"]
            following[count], first[best_slot] = first[best_slot], count
            count += 1
        entries[best_entry]["posterior"] += posteriors[i]
        place[i] = best_slot
    return entries[:count], place


def _can_be_skipped(dag: Dag, vertex: Ints, place: Ints) -> Ints:
    """For each slot, the number of links that pass it without a word."""
    size = vertex[-1] + 1
    entering = np.bincount(vertex[dag.links["source"]], minlength=size)
    leaving = np.bincount(vertex[dag.links["target"]], minlength=size)
    return np.asarray(
        np.cumsum(entering - leaving) - np.bincount(place[place >= 0], minlength=size)
    )


def _with_gaps(entries: Records, skipping: Ints) -> Records:
    """Add "no word" where a path needs it, drop the slots that have no word, and sort."""
    slots, first, slot = np.unique(entries["slot"], return_index=True, return_inverse=True)
    entries["slot"] = slot
    gaps = entries[first]
    gaps["word"] = 0
    gaps["posterior"] = np.maximum(1 - np.bincount(slot, entries["posterior"], len(slots)), _TINY)
    entries = np.concatenate([entries, gaps[skipping[slots] > 0]])
    return entries[np.lexsort((-entries["posterior"], entries["slot"]))]
