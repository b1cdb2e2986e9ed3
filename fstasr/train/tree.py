"""Growing a decision tree by likelihood (Young, Odell and Woodland 1994), best split first."""

import heapq
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.gmm.tree import STATES, Tree
from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints
from fstasr.train.questions import (
    clustered_questions,
    read_questions,
    tone_families,
    tone_questions,
)

__all__ = ["grow_tree", "read_questions"]

_LEAST_GAIN_PER_FRAME = 1e-7
"""Less is rounding error."""
_LEAST_VARIANCE = 1e-20


class _Data(NamedTuple):
    contexts: Ints
    counts: Floats
    sums: Floats
    squares: Floats
    floor: Floats
    least_count: float


class _Questions(NamedTuple):
    members: Bools
    """[questions, values]: those about the word position, then those about phones."""
    first_about_phones: int


@dataclass
class _Node:
    rows: Ints
    codebook: int = -1
    column: int = -1
    question: int = -1
    children: tuple[int, ...] = ()


def grow_tree(
    contexts: Ints,
    counts: Floats,
    sums: Floats,
    squares: Floats,
    *,
    phones: Sequence[str],
    context_free: Collection[int],
    context: int,
    leaves: int,
    codebooks: int | None = None,
    questions: Sequence[Sequence[int]] | None = None,
    variance_floor: Floats,
    least_count: float = 50,
) -> Tree:
    """Tie states into at most `leaves`, though never fewer than one for each root.

    A row of `contexts` is 2 * `context` + 1 phones, a `Position` and a state, and has the count,
    sums and sums of squares of its frames. No split leaves fewer than `least_count` on a side.
    Tones share a root, so a tone without data borrows from the others. Leaves split after there
    are `codebooks` of them share their codebook, as in Finke and Rogina (1997).
    """
    data = _Data(
        np.ascontiguousarray(contexts, np.int32),
        np.ascontiguousarray(counts, np.float64),
        np.ascontiguousarray(sums, np.float64),
        np.ascontiguousarray(squares, np.float64),
        np.maximum(variance_floor, np.full(sums.shape[1], _LEAST_VARIANCE)),
        max(float(least_count), 1e-6),
    )
    _check(data, len(phones), context)
    families = tone_families(phones, context_free)
    centres, states = data.contexts[:, context], data.contexts[:, -1]
    by_state = [np.flatnonzero((states == state) & (data.counts > 0)) for state in range(STATES)]
    if questions is None:
        size = max(len(phones), len(Position))
        pooled = [_pooled(data, rows, size)[context, : len(phones)] for rows in by_state]
        questions = clustered_questions(np.stack(pooled, 1), families, data.floor)
    asked = _question_table([*tone_questions(phones, families), *questions], len(phones))
    growth = _Growth(data, asked)
    roots = np.empty((len(phones), STATES), np.int32)
    for family in families:
        for state, rows in enumerate(by_state):
            own = rows[:0] if family[0] in context_free else rows[np.isin(centres[rows], family)]
            roots[family, state] = growth.add(own)
    growth.grow(leaves if codebooks is None else min(codebooks, leaves))
    for codebook, node in enumerate(node for node in growth.nodes if not node.children):
        node.codebook = codebook
    growth.grow(leaves)
    return growth.tree(roots, context)


class _Growth:
    """The nodes so far, and a queue of each leaf's best split."""

    def __init__(self, data: _Data, questions: _Questions) -> None:
        self.data, self.questions = data, questions
        self.nodes: list[_Node] = []
        self.queue: list[tuple[float, int]] = []
        self.splits = 0

    def add(self, rows: Ints, codebook: int = -1) -> int:
        pooled = _pooled(self.data, rows, self.questions.members.shape[1])
        gain, column, question = _best_split(self.data, pooled, self.questions)
        if question >= 0:
            heapq.heappush(self.queue, (-gain, len(self.nodes)))
        self.nodes.append(_Node(rows, codebook, column, question))
        return len(self.nodes) - 1

    def grow(self, leaves: int) -> None:
        while self.queue and len(self.nodes) - self.splits < leaves:
            node = self.nodes[heapq.heappop(self.queue)[1]]
            yes = self.questions.members[node.question, self.data.contexts[node.rows, node.column]]
            node.children = tuple(self.add(node.rows[side], node.codebook) for side in (~yes, yes))
            node.rows = np.zeros(0, np.int64)
            self.splits += 1

    def tree(self, roots: Ints, context: int) -> Tree:
        """Number the leaves by codebook, so that those which share one are adjacent."""
        inner = [index for index, node in enumerate(self.nodes) if node.children]
        leaves = [index for index, node in enumerate(self.nodes) if not node.children]
        leaves.sort(key=lambda index: self.nodes[index].codebook)
        links = np.empty(len(self.nodes), np.int32)
        links[inner], links[leaves] = np.arange(len(inner)), ~np.arange(len(leaves))
        splits = [self.nodes[index] for index in inner]
        return Tree(
            context,
            context,
            links[roots],
            np.array([node.column for node in splits], np.int32),
            self.questions.members[[node.question for node in splits]],
            links[np.array([node.children for node in splits], np.int32).reshape(-1, 2)],
            np.array([self.nodes[index].codebook for index in leaves], np.int32),
        )


def _check(data: _Data, num_phones: int, context: int) -> None:
    ends = [num_phones] * (2 * context + 1) + [len(Position), STATES]
    if not (
        data.contexts.shape == (len(data.counts), len(ends))
        and data.sums.shape == data.squares.shape == (len(data.counts), len(data.floor))
        and ((data.contexts >= 0) & (data.contexts < ends)).all()
        and all(np.isfinite(part).all() for part in (data.counts, data.sums, data.squares))
    ):
        raise FstasrError(
            "the tree's statistics are out of range or differ in shape; give finite ones for "
            f"each row of {2 * context + 1} phones, a word position and a state"
        )


def _question_table(phone_sets: Sequence[Sequence[int]], num_phones: int) -> _Questions:
    positions = [pair for size in (1, 2) for pair in combinations(range(len(Position)), size)]
    sets = [*positions, *dict.fromkeys(tuple(sorted(phones)) for phones in phone_sets)]
    members = np.zeros((len(sets), max(num_phones, len(Position))), np.bool_)
    for row, values in zip(members, sets, strict=True):
        row[list(values)] = True
    return _Questions(members, len(positions))


@kernel
def _pooled(data: _Data, rows: Ints, values: int) -> Floats:
    """The count, sums and squares of the rows, for each value of each column but the state."""
    dimension = len(data.floor)
    pooled = np.zeros((data.contexts.shape[1] - 1, values, 1 + 2 * dimension))
    own = np.empty(1 + 2 * dimension)
    for row in rows:
        own[0] = data.counts[row]
        for d in range(dimension):
            own[1 + d], own[1 + dimension + d] = data.sums[row, d], data.squares[row, d]
        for column in range(len(pooled)):
            value = data.contexts[row, column]
            for d in range(len(own)):
                pooled[column, value, d] += own[d]
    return pooled


@kernel
def _best_split(data: _Data, pooled: Floats, questions: _Questions) -> tuple[float, int, int]:
    """The gain, column and question of the best split; the question is -1 if none gains."""
    members, first = questions
    total = pooled[0].sum(axis=0)
    best, best_column, best_question = _LEAST_GAIN_PER_FRAME * total[0], -1, -1
    if total[0] < 2 * data.least_count:
        return best, best_column, best_question
    unsplit = _log_likelihood(total, data.floor)
    yes, no = np.empty_like(total), np.empty_like(total)
    for column in range(len(pooled)):
        seen = np.flatnonzero(pooled[column, :, 0])
        start, end = (0, first) if column == len(pooled) - 1 else (first, len(members))
        for question in range(start, end):
            count = 0.0
            for value in seen:
                count += pooled[column, value, 0] * members[question, value]
            if min(count, total[0] - count) < data.least_count:
                continue
            yes[:] = 0
            for value in seen:
                if members[question, value]:
                    for d in range(len(yes)):
                        yes[d] += pooled[column, value, d]
            for d in range(len(yes)):
                no[d] = total[d] - yes[d]
            gain = _log_likelihood(yes, data.floor) + _log_likelihood(no, data.floor) - unsplit
            if gain > best * (1 + 1e-9):  # of equal questions the first wins, whatever the rounding
                best, best_column, best_question = gain, column, question
    return best, best_column, best_question


@leaf_kernel
def _log_likelihood(statistics: Floats, floor: Floats) -> float:
    """Of frames under their own Gaussian, less a constant for each frame."""
    dimension, share = len(floor), 1 / statistics[0]
    total, product = 0.0, 1.0
    for d in range(dimension):
        variance = statistics[1 + dimension + d] * share - (statistics[1 + d] * share) ** 2
        total += 1.0 if variance >= floor[d] else variance / floor[d]
        product *= max(variance, floor[d])
        if not 1e-100 < product < 1e100:  # a logarithm for each dimension would be most of the work
            total, product = total + math.log(product), 1.0
    return float(-0.5 * statistics[0] * (total + math.log(product)))
