"""Moving each word label of a raw lattice to the link where its word begins.

An optimised graph puts a label wherever its word becomes certain. The n-th label of a path belongs
to the n-th beginning that the marks show. One sweep carries early labels forward, and the same
sweep from the end carries late ones back. A node is copied for each queue of labels that passes it.
"""

from typing import NamedTuple

import numpy as np

from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.graph.data.marks import BEGIN, BREAK, INSIDE, LETTER, OUTSIDE
from fstasr.lattice.dag import Dag, grouped

_MOST_COPIES = 4096
_LARGEST_QUEUE = 1 << 61
_SCATTER = 2654435761
_BALANCED, _UNBALANCED, _UNSOUND, _FULL = range(4)

_STEP = np.dtype(
    [
        ("source", "i4"),
        ("target", "i4"),
        ("link", "i4"),  # of the input
        ("label", "i4"),  # still to be moved
        ("word", "i4"),  # in its place; -1 where a word begins whose label is still to come
        ("mark", "i4"),
    ]
)
_COPY = np.dtype([("tag", "i8"), ("origin", "i8")])
"""A copy's tag is twice its queue, plus 1 in a word. A negative queue counts labels owed."""


class _Swept(NamedTuple):
    steps: Records
    """Turned round: ready for the sweep the other way."""
    origin: Ints
    """The node that each copy is of."""
    is_sound: bool
    is_balanced: bool


def align_words(times: Floats, links: Records, marks: Ints, *, is_complete: bool) -> Dag:
    """Links lead to higher nodes. A link gets a duration if its frame is in a word."""
    steps, words = np.empty(len(links), _STEP), np.zeros(len(links) + 1, np.int32)
    words = words[: _first_steps(links, marks, steps, words, np.zeros(len(words), np.int32))]
    early = _sweep(steps, len(times), len(words), True)
    late = _sweep(early.steps, len(early.origin), len(words), False) if early.is_sound else early
    if late.is_sound and (early.is_balanced or not is_complete):
        return _assemble(late.steps, times[early.origin[late.origin]], links, words)
    # Another tool's graph, with other ideas of a word: let each begin at its label.
    steps["word"] = steps["label"]
    return _assemble(steps, times, links, words)


@leaf_kernel
def _first_steps(links: Records, marks: Ints, steps: Records, words: Ints, table: Ints) -> int:
    """Number the labels by their place in `words`, through a hash table. Returns how many."""
    count = 1
    for i in range(len(links)):
        link, step = links[i], steps[i]
        step["source"], step["target"] = link["source"], link["target"]
        step["link"], step["mark"], step["label"], step["word"] = i, marks[i], 0, 0
        if link["word"]:
            slot = link["word"] * _SCATTER % len(table)
            while table[slot] and words[table[slot]] != link["word"]:
                slot = (slot + 1) % len(table)
            if not table[slot]:
                table[slot], words[count], count = count, link["word"], count + 1
            step["label"] = table[slot]
    return count


def _sweep(steps: Records, num_nodes: int, radix: int, is_first: bool) -> _Swept:
    given = steps, *grouped(steps["target"], num_nodes), radix, is_first
    first_copy, status, room = np.zeros(num_nodes + 1, np.int64), _FULL, len(steps) + 1
    while status == _FULL:
        room *= 4
        result, copies = np.empty(room, _STEP), np.empty(room + 1, _COPY)
        status, count = _copy_nodes(*given, first_copy, copies, result)
    origin = copies["origin"][: first_copy[-1]][::-1]
    return _Swept(result[:count], origin, status != _UNSOUND, status == _BALANCED)


@leaf_kernel
def _copy_nodes(
    steps: Records,
    first: Ints,
    by_target: Ints,
    radix: int,
    is_first: bool,
    first_copy: Ints,
    copies: Records,
    result: Records,
) -> tuple[int, int]:
    """Returns a status, and the number of steps in `result`."""
    copies[0]["tag"] = copies[0]["origin"] = 0
    first_copy[1], num_copies, count, status = 1, 1, 0, _BALANCED
    for node in range(1, len(first) - 1):
        for i in range(first[node], first[node + 1]):
            step = steps[by_target[i]]
            for source in range(first_copy[step["source"]], first_copy[step["source"] + 1]):
                if count == len(result):
                    return _FULL, 0
                result[count] = step
                tag = _carry(copies[source]["tag"], result[count], radix, is_first)
                if tag > _LARGEST_QUEUE // radix or num_copies - first_copy[node] > _MOST_COPIES:
                    return _UNSOUND, 0
                if node == len(first) - 2:
                    status, tag = _UNBALANCED if tag >> 1 else status, 0
                new, copy = copies[num_copies], first_copy[node]
                new["tag"], new["origin"] = tag, node
                while copies[copy]["tag"] != tag:
                    copy += 1
                num_copies += copy == num_copies
                result[count]["source"], result[count]["target"] = copy, source
                count += 1
        first_copy[node + 1] = num_copies
    for i in range(count):
        result[i]["source"] = num_copies - 1 - result[i]["source"]
        result[i]["target"] = num_copies - 1 - result[i]["target"]
    return status, count


@inner
def _carry(tag: int, step: Records, radix: int, is_first: bool) -> int:
    """Take a step's label into the queue, and give it the oldest if a word begins on it."""
    queue, is_open = tag >> 1, tag & 1
    begins = bool(step["word"] < 0)
    if is_first:
        begins = step["mark"] == BEGIN or (step["mark"] == LETTER and not is_open)
        is_open = 1 if (is_open or begins) and step["mark"] != BREAK else 0
        step["mark"] = INSIDE if is_open and step["mark"] != OUTSIDE else OUTSIDE
    if step["label"] != 0 and queue < 0:
        queue += 1
    elif step["label"] != 0:
        place = 1
        while place <= queue:
            place *= radix
        queue, step["label"] = queue + place * step["label"], 0
    if begins and queue > 0:
        queue, step["word"] = queue // radix, queue % radix
    elif begins:  # going back, this is a word that a partial path never names
        queue, step["word"] = (queue - 1, -1) if is_first else (queue, 0)
    return 2 * queue + is_open


def _assemble(steps: Records, times: Floats, links: Records, words: Ints) -> Dag:
    first_link, by_source = grouped(steps["source"], len(times))
    result = np.empty(len(steps), links.dtype)
    _fill_links(steps, by_source, times, links, words, result)
    return Dag(times, first_link, result)


@leaf_kernel
def _fill_links(
    steps: Records, by_source: Ints, times: Floats, links: Records, words: Ints, result: Records
) -> None:
    for i in range(len(steps)):
        step = steps[by_source[i]]
        result[i] = links[step["link"]]
        link = result[i]
        link["source"], link["target"] = step["source"], step["target"]
        link["word"] = words[step["word"]]
        if step["mark"] != OUTSIDE and step["mark"] != BREAK and link["duration"] == 0:
            link["duration"] = times[step["target"]] - times[step["source"]]
