"""Moving each word label of a raw lattice to the link where its word begins.

An optimised graph puts a label wherever its word becomes certain. The n-th label of a path belongs
to the n-th beginning that the marks show. One sweep carries early labels forward, and the same
sweep from the end carries late ones back. A node is copied for each queue of labels that passes it.
"""

from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.graph.data.marks import BEGIN, BREAK, INSIDE, LETTER, OUTSIDE
from fstasr.lattice.dag import Dag, grouped

_MOST_COPIES = 4096
_LARGEST_QUEUE = 1 << 61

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


class _Swept(NamedTuple):
    steps: Records
    """Turned round: ready for the sweep the other way."""
    origin: Ints
    """The node that each copy is of."""
    is_sound: bool
    is_balanced: bool


def align_words(times: Floats, links: Records, marks: Ints, *, is_complete: bool) -> Dag:
    """Links lead to higher nodes. A link gets a duration if its frame is in a word."""
    steps, words = _first_steps(links, marks)
    early = _sweep(steps, len(times), len(words), True)
    late = _sweep(early.steps, len(early.origin), len(words), False) if early.is_sound else early
    if late.is_sound and (early.is_balanced or not is_complete):
        return _assemble(late.steps, times[early.origin[late.origin]], links, words)
    # Another tool's graph, with other ideas of a word: let each begin at its label.
    steps["word"] = steps["label"]
    return _assemble(steps, times, links, words)


@kernel
def _first_steps(links: Records, marks: Ints) -> tuple[Records, Ints]:
    """With labels numbered by their place in a list."""
    steps, digits, words = np.zeros(len(links), _STEP), {np.int32(0): 0}, [np.int32(0)]
    for i, link in enumerate(links):
        if link["word"] and link["word"] not in digits:
            digits[link["word"]] = len(words)
            words.append(link["word"])
        step = steps[i]
        step["source"], step["target"] = link["source"], link["target"]
        step["link"], step["mark"] = i, marks[i]
        step["label"] = digits[link["word"]] if link["word"] else 0
    return steps, np.array(words)


@kernel
def _sweep(steps: Records, num_nodes: int, radix: int, is_first: bool) -> _Swept:
    """A copy's tag is twice its queue, plus 1 in a word. A negative queue counts labels owed."""
    first, by_target = grouped(steps["target"].copy(), num_nodes)
    first_copy = np.zeros(num_nodes + 1, np.int64)
    tags, origin = np.zeros(2 * num_nodes, np.int64), np.zeros(2 * num_nodes, np.int32)
    result = np.empty(2 * len(steps), _STEP)
    first_copy[1], num_copies, count, is_balanced = 1, 1, 0, True
    for node in range(1, num_nodes):
        for i in by_target[first[node] : first[node + 1]]:
            step = steps[i]
            for source in range(first_copy[step["source"]], first_copy[step["source"] + 1]):
                if count == len(result):
                    result = np.concatenate((result, result))
                if num_copies == len(tags):
                    tags, origin = np.concatenate((tags, tags)), np.concatenate((origin, origin))
                result[count] = step
                tag = _carry(tags[source], result[count], radix, is_first)
                if tag > _LARGEST_QUEUE // radix or num_copies - first_copy[node] > _MOST_COPIES:
                    return _Swept(steps, origin, False, False)
                if node == num_nodes - 1:
                    is_balanced, tag = is_balanced and tag >> 1 == 0, 0
                tags[num_copies], origin[num_copies], copy = tag, node, first_copy[node]
                while tags[copy] != tag:
                    copy += 1
                num_copies += copy == num_copies
                result[count]["source"], result[count]["target"] = copy, source
                count += 1
        first_copy[node + 1] = num_copies
    for step in result[:count]:
        step["source"], step["target"] = (
            num_copies - 1 - step["source"],
            num_copies - 1 - step["target"],
        )
    return _Swept(result[:count], origin[:num_copies][::-1].copy(), True, is_balanced)


@leaf_kernel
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


@kernel
def _assemble(steps: Records, times: Floats, links: Records, words: Ints) -> Dag:
    first_link, by_source = grouped(steps["source"].copy(), len(times))
    result = np.empty(len(steps), links.dtype)
    for i in range(len(steps)):
        step = steps[by_source[i]]
        result[i] = links[step["link"]]
        link = result[i]
        link["source"], link["target"] = step["source"], step["target"]
        link["word"] = words[step["word"]]
        if step["mark"] != OUTSIDE and step["mark"] != BREAK and link["duration"] == 0:
            link["duration"] = times[step["target"]] - times[step["source"]]
    return Dag(times, first_link, result)
