"""The cheapest edit path between two word networks, with sclite's costs and its choice in ties."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fstasr.core.jit import kernel
from fstasr.core.types import Bools

NONE = -1
GAP_COST = 3.0
OPTIONAL_GAP_COST = 2.0
EMPTY_BRANCH_COST = 0.001
SUBSTITUTION_COST = 4

# How a cell was reached. Where a state joins two branches, the move names the branch instead.
BOTH, REFERENCE_ONLY, HYPOTHESIS_ONLY = 0, 1, 2
_PREVIOUS, _OTHER = 0, 1


class Network(NamedTuple):
    """States in topological order, from the start (0) to the end (the last).

    A state reads one word or none after `previous`, or it joins `previous` and `other`.
    """

    previous: NDArray[np.int32]
    other: NDArray[np.int32]  # NONE unless the state is a join
    word: NDArray[np.int32]  # equal words have equal numbers; NONE for no word
    gap_cost: NDArray[np.float32]  # of passing the state while the other side stands still


def cheapest_path(
    reference: Network, hypothesis: Network, also_equal: Bools
) -> list[tuple[int, int]]:
    """Pairs of states in order, with NONE for the side that stands still.

    `also_equal[reference word, hypothesis word]` adds matches; it may be empty.
    The table takes two bits for each pair of states.
    """
    rows = _cost_rows(reference)
    # Single precision rounds sums of EMPTY_BRANCH_COST as sclite does, which decides some ties.
    costs = np.zeros((max(rows) + 1, len(hypothesis.word)), np.float32)
    moves = np.zeros((len(reference.word), len(hypothesis.word) // 4 + 1), np.uint8)
    _fill(reference, hypothesis, also_equal, np.array(rows, np.int32), costs, moves)
    return _trace(reference, hypothesis, moves)


def _cost_rows(reference: Network) -> list[int]:
    """A row of costs for each state. A row is used again once its last reader has passed."""
    sources = list(zip(reference.previous.tolist(), reference.other.tolist(), strict=True))
    last_reader = {source: state for state, pair in enumerate(sources) for source in pair}
    rows: list[int] = []
    free = list(reversed(range(len(sources))))
    for state, pair in enumerate(sources):
        rows.append(free.pop())
        free += [rows[source] for source in pair if source != NONE and last_reader[source] == state]
    return rows


@kernel
def _fill(
    reference: Network,
    hypothesis: Network,
    also_equal: Bools,
    rows: NDArray[np.int32],
    costs: NDArray[np.float32],
    moves: NDArray[np.uint8],
) -> None:
    never, mismatch = np.float32(np.inf), np.float32(SUBSTITUTION_COST)
    for i in range(len(rows)):
        row, above = costs[rows[i]], costs[rows[max(reference.previous[i], 0)]]
        word, gap_cost, other = reference.word[i], reference.gap_cost[i], reference.other[i]
        for j in range(0 if i else 1, len(row)):
            left = hypothesis.previous[j]
            if other != NONE:
                cost, move = above[j], _PREVIOUS
                if costs[rows[other], j] < cost:
                    cost, move = costs[rows[other], j], _OTHER
            elif hypothesis.other[j] != NONE:
                cost, move = row[left], _PREVIOUS
                if row[hypothesis.other[j]] < cost:
                    cost, move = row[hypothesis.other[j]], _OTHER
            else:
                cost, move, heard = never, BOTH, hypothesis.word[j]
                if word != NONE and heard != NONE:
                    same = word == heard or (len(also_equal) > 0 and also_equal[word, heard])
                    cost = above[left] if same else above[left] + mismatch
                if j and row[left] + hypothesis.gap_cost[j] < cost:
                    cost, move = row[left] + hypothesis.gap_cost[j], HYPOTHESIS_ONLY
                if i and above[j] + gap_cost < cost:
                    cost, move = above[j] + gap_cost, REFERENCE_ONLY
            row[j] = cost
            moves[i, j >> 2] |= move << 2 * (j & 3)


def _trace(
    reference: Network, hypothesis: Network, moves: NDArray[np.uint8]
) -> list[tuple[int, int]]:
    path = []
    i, j = len(reference.word) - 1, len(hypothesis.word) - 1
    while i or j:
        move = moves.item(i, j >> 2) >> 2 * (j & 3) & 3
        if reference.other[i] != NONE:
            i = (reference.other if move == _OTHER else reference.previous).item(i)
        elif hypothesis.other[j] != NONE:
            j = (hypothesis.other if move == _OTHER else hypothesis.previous).item(j)
        else:
            said, heard = move != HYPOTHESIS_ONLY, move != REFERENCE_ONLY
            path.append((i if said else NONE, j if heard else NONE))
            i = reference.previous.item(i) if said else i
            j = hypothesis.previous.item(j) if heard else j
    return path[::-1]
