"""The cheapest ways to spell a word with pairs: a beam search with exact back-off."""

from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints
from fstasr.lm.corpus import EOS_ID
from fstasr.lm.ngram.trie import ROOT, Trie, back_off

_NO_PHONES = 0


class PairTable(NamedTuple):
    """Pairs, by their ids in the n-gram. Those that begin with one letter are neighbours."""

    first_pair: Ints
    """int64 [letters + 1]"""
    second_letter: Ints
    """int64 [pairs]; -1 for a pair with one letter."""
    first_phone: Ints
    """int64 [pairs + 1]"""
    phones: Ints
    """int64, from 1."""


class _Paths(NamedTuple):
    """Row i has the paths that spell i letters. All but `size` are [letters + 1, width]."""

    size: Ints
    cost: Floats
    state: Ints
    sound: Ints
    """A hash of the phones so far."""
    pair: Ints
    previous: Ints
    """The column of the path that `pair` extends."""


@kernel
def best_pronunciations(
    trie: Trie, start: int, table: PairTable, letters: Ints, beam: float, width: int
) -> tuple[Floats, Ints]:
    """Distinct pronunciations with at least one phone: costs, and rows of pairs padded with 0."""
    rows = len(letters) + 1
    cells = np.zeros((4, rows, width), np.int64)
    size, cost = np.zeros(rows, np.int64), np.zeros((rows, width))
    paths = _Paths(size, cost, cells[0], cells[1], cells[2], cells[3])
    size[0], paths.state[0, 0] = 1, start
    seen = np.full(len(table.second_letter), -1, np.int64)
    for row in range(rows - 1):
        for column in range(size[row]):
            if cost[row, column] <= cost[row, 0] + beam:
                _extend(trie, table, letters, paths, row, column, beam, seen)

    costs, pairs = np.full(size[-1], np.inf), np.zeros((size[-1], len(letters)), np.int64)
    for end in range(size[-1]):
        costs[end], row, column = cost[-1, end], rows - 1, end
        while row > 0:
            pair = pairs[end, row - 1] = paths.pair[row, column]
            column = paths.previous[row, column]
            row -= 1 if table.second_letter[pair] < 0 else 2
    return costs, pairs


@leaf_kernel
def _extend(
    trie: Trie,
    table: PairTable,
    letters: Ints,
    paths: _Paths,
    row: int,
    column: int,
    beam: float,
    seen: Ints,
) -> None:
    """Back off once for all the pairs that fit. Each counts at the longest history that has it."""
    low, high = table.first_pair[letters[row]], table.first_pair[letters[row] + 1]
    following = letters[row + 1] if row + 1 < len(letters) else -1
    history, cost = paths.state[row, column], paths.cost[row, column]
    visit = row * paths.cost.shape[1] + column
    while True:
        node, end = _first_child_from(trie, history, low), trie.first_child[history + 1]
        while node < end and trie.word[node] < high:
            pair = trie.word[node]
            second = table.second_letter[pair]
            if seen[pair] != visit and (second < 0 or second == following):
                seen[pair] = visit
                to, total = row + (1 if second < 0 else 2), cost + trie.cost[node]
                if paths.size[to] == 0 or total <= paths.cost[to, 0] + beam:
                    sound = _sound_after(table, paths.sound[row, column], pair)
                    state = node if node < len(trie.backoff_cost) else trie.suffix[node]
                    if to < len(letters):
                        _insert(paths, to, total, state, sound, pair, column)
                    elif sound != _NO_PHONES:
                        total += back_off(trie, state, EOS_ID)[0]
                        _insert(paths, to, total, ROOT, sound, pair, column)
            node += 1
        if history == ROOT:
            return
        cost += trie.backoff_cost[history]
        history = trie.suffix[history]


@leaf_kernel
def _first_child_from(trie: Trie, history: int, pair: int) -> int:
    low, high = int(trie.first_child[history]), int(trie.first_child[history + 1])
    while low < high:
        middle = (low + high) >> 1
        if trie.word[middle] < pair:
            low = middle + 1
        else:
            high = middle
    return low


@leaf_kernel
def _sound_after(table: PairTable, sound: int, pair: int) -> int:
    for i in range(table.first_phone[pair], table.first_phone[pair + 1]):
        sound = (sound + table.phones[i]) * 0x5851F42D4C957F2D
        sound ^= sound >> 29
    return sound


@leaf_kernel
def _insert(
    paths: _Paths, row: int, cost: float, state: int, sound: int, pair: int, previous: int
) -> None:
    """Keep the row sorted by cost, with one path for each state and sound."""
    size, width = paths.size[row], paths.cost.shape[1]
    if size == width and cost >= paths.cost[row, size - 1]:
        return
    at = 0
    while at < size and (paths.sound[row, at] != sound or paths.state[row, at] != state):
        at += 1
    if at == size:
        at = min(size, width - 1)
        paths.size[row] = at + 1
    elif paths.cost[row, at] <= cost:
        return
    while at > 0 and paths.cost[row, at - 1] > cost:
        paths.cost[row, at] = paths.cost[row, at - 1]
        for field in (paths.state, paths.sound, paths.pair, paths.previous):
            field[row, at] = field[row, at - 1]
        at -= 1
    paths.cost[row, at], paths.state[row, at], paths.sound[row, at] = cost, state, sound
    paths.pair[row, at], paths.previous[row, at] = pair, previous
