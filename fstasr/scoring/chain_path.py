"""`edit_path`'s result for two sequences without alternations, fast enough for a whole book.

The table holds what a path saves over leaving out every token. Neighbouring cells differ by at
most 6, and those of an anti-diagonal are independent, so the differences are bytes that SIMD
updates many at a time (Suzuki and Kasahara's recurrence). Only checkpoints are kept, from which
the backtrace computes again the small triangles that it crosses.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.scoring.edit_path import (
    BOTH,
    HYPOTHESIS_ONLY,
    NONE,
    REFERENCE_ONLY,
    SUBSTITUTION_COST,
    Network,
)


class _Chain(NamedTuple):
    """The hypothesis is held reversed, so that both sides run forward along an anti-diagonal."""

    word: NDArray[np.unsignedinteger[Any]]
    gap_cost: NDArray[np.uint8]
    saving: NDArray[np.uint8]  # what the token adds, in the last computed cell of its row or column


def cheapest_chain_path(reference: Network, hypothesis: Network) -> list[list[int]]:
    """As `cheapest_path`, for networks in which every state but the first reads a word."""
    narrowest = np.min_scalar_type(max(reference.word.max(), hypothesis.word.max(), 0))
    said, heard = (
        _Chain(
            side.word[tokens].astype(narrowest),
            side.gap_cost[tokens].astype(np.uint8),
            np.zeros(len(side.word) - 1, np.uint8),
        )
        for side, tokens in ((reference, np.s_[1:]), (hypothesis, np.s_[:0:-1]))
    )
    total = len(said.word) + len(heard.word)
    interval = 4 * math.isqrt(total) + 1
    checkpoints = np.zeros((total // interval + 1, total), np.uint8)
    moves = np.zeros((interval, interval), np.uint8)
    path = np.full((total, 2), NONE, np.int32)
    length = _align(said, heard, checkpoints, moves, np.zeros(total, np.uint8), path)
    pairs: list[list[int]] = path[:length][::-1].tolist()
    return pairs


@kernel
def _align(
    said: _Chain,
    heard: _Chain,
    checkpoints: NDArray[np.uint8],
    moves: NDArray[np.uint8],
    unused_moves: NDArray[np.uint8],
    path: NDArray[np.int32],
) -> int:
    """Write the path backward, and return its length."""
    rows, columns, interval = len(said.word), len(heard.word), len(moves)
    for diagonal in range(rows + columns - 1):
        if diagonal % interval == 0:
            _copy(said.saving, checkpoints[diagonal // interval, :rows])
            _copy(heard.saving, checkpoints[diagonal // interval, rows:])
        _advance(said, heard, rows, columns, diagonal, unused_moves)

    i, j, length = rows, columns, 0
    first, width = rows + columns, columns  # the first diagonal in `moves`, and its columns
    while i or j:
        move, diagonal = REFERENCE_ONLY if i else HYPOTHESIS_ONLY, i + j - 2
        if i and j:
            if diagonal < first:
                first, width = diagonal - diagonal % interval, j
                _copy(checkpoints[first // interval, :rows], said.saving)
                _copy(checkpoints[first // interval, rows:], heard.saving)
                for again in range(first, diagonal + 1):
                    _advance(said, heard, i, j, again, moves[again - first])
            move = moves[diagonal - first, i - 1 - max(diagonal + 1 - width, 0)]
        if move != HYPOTHESIS_ONLY:
            path[length, 0], i = i, i - 1
        if move != REFERENCE_ONLY:
            path[length, 1], j = j, j - 1
        length += 1
    return length


@leaf_kernel
def _advance(
    said: _Chain, heard: _Chain, rows: int, columns: int, diagonal: int, moves: NDArray[np.uint8]
) -> None:
    """Compute one anti-diagonal of the table's first `rows` by `columns` cells."""
    row = max(diagonal + 1 - columns, 0)
    column = len(heard.word) - 1 - (diagonal - row)
    # Unsigned indices and a cast after each step let LLVM keep the loop in vectors of bytes.
    for cell in range(min(rows, diagonal + 1) - row):
        i, j = np.uint64(row + cell), np.uint64(column + cell)
        mismatch = np.uint8(0 if said.word[i] == heard.word[j] else SUBSTITUTION_COST)
        both = np.uint8(said.gap_cost[i] + heard.gap_cost[j] - mismatch)
        left, above = said.saving[i], heard.saving[j]
        best = max(both, left, above)
        said.saving[i], heard.saving[j] = best - above, best - left
        gap = np.uint8(HYPOTHESIS_ONLY if left == best else REFERENCE_ONLY)
        moves[np.uint64(cell)] = np.uint8(BOTH) if both == best else gap


@leaf_kernel
def _copy(source: NDArray[np.uint8], target: NDArray[np.uint8]) -> None:
    for n in range(len(source)):  # assigning a slice takes numba seconds to compile
        target[n] = source[n]
