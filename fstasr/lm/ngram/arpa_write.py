"""Writing ARPA files."""

import math
from typing import NamedTuple

import numpy as np

from fstasr.core.files import write_atomically
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Ints, StrPath
from fstasr.fst.arrays import offsets
from fstasr.lm.ngram.trie import EOS, NgramData, Trie

_BLOCK_BYTES = 1 << 22
_NUMBER_BYTES = 16
_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"


class _Spellings(NamedTuple):
    text: Ints
    first: Ints
    """Word i is `text[first[i]:first[i + 1]]`."""


def write_arpa(model: NgramData, path: StrPath) -> None:
    encoded = [word.encode() for word in model.words]
    lengths = [len(word) for word in encoded]
    spellings = _Spellings(np.frombuffer(bytearray().join(encoded), np.uint8), offsets(lengths))
    line = 2 * _NUMBER_BYTES + model.order * (max(lengths) + 1)
    block, end_word = np.empty(_BLOCK_BYTES + line, np.uint8), model.word_ids[EOS]
    with write_atomically(path) as file:
        counts = "".join(f"ngram {n}={count}\n" for n, count in enumerate(model.counts, 1))
        file.write(f"\\data\\\n{counts}".encode())
        for n in range(1, model.order + 1):
            file.write(f"\n\\{n}-grams:\n".encode())
            ngram, end = model.order_start[1 : n + 1].copy(), model.order_start[n + 1]
            while ngram[-1] < end:
                file.write(block[: _lines(model.trie, spellings, ngram, end, end_word, block)].data)
        file.write(b"\n\\end\\\n")


@kernel
def _lines(
    trie: Trie, spellings: _Spellings, ngram: Ints, end: int, end_word: int, block: Ints
) -> int:
    """Fill a block. `ngram` holds the next node after its ancestors, and moves on."""
    size = 0
    while ngram[-1] < end and size < _BLOCK_BYTES:
        node = ngram[-1]
        for depth in range(len(ngram) - 2, -1, -1):
            while trie.first_child[ngram[depth] + 1] <= ngram[depth + 1]:
                ngram[depth] += 1
        size = _number(trie.cost[node], block, size)
        for depth in range(len(ngram)):
            block[size] = _SPACE if depth else _TAB
            size += 1
            word = trie.word[ngram[depth]]
            for i in range(spellings.first[word], spellings.first[word + 1]):
                block[size] = spellings.text[i]
                size += 1
        if node < len(trie.backoff_cost) and trie.word[node] != end_word:
            block[size] = _TAB
            size = _number(trie.backoff_cost[node], block, size + 1)
        block[size] = _NEWLINE
        size, ngram[-1] = size + 1, node + 1
    return size


@leaf_kernel
def _number(cost: float, block: Ints, size: int) -> int:
    """A cost as a base-10 logarithm with up to six decimals; -99 for probability zero."""
    value = int(min(abs(cost) / math.log(10), 99.0) * 1e6 + 0.5)
    if value and cost > 0:
        block[size] = _MINUS
        size += 1
    whole, fraction = value // 1_000_000, value % 1_000_000
    if whole >= 10:
        block[size] = _ZERO + whole // 10
        size += 1
    block[size], block[size + 1] = _ZERO + whole % 10, _POINT
    if fraction == 0:
        return size + 1
    for place in range(size + 7, size + 1, -1):
        block[place], fraction = _ZERO + fraction % 10, fraction // 10
    return size + 8
