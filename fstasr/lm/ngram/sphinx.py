"""Read the binary trie of CMU Sphinx (`.lm.bin`).

The file holds, little-endian: the magic, the order, a count for each order, tables of quantised
values, the unigrams, one bit-packed array for each higher order, and the words. Its trie runs
backwards: the children of an n-gram extend it by one older word.
"""

import math

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.files import read_bytes
from fstasr.core.store import unpack_strings
from fstasr.core.types import Floats, Ints, StrPath
from fstasr.lm.ngram.binary import Source, unpack_field
from fstasr.lm.ngram.build import Ngrams, build_model, costs_from_log10
from fstasr.lm.ngram.model import NgramModel

SPHINX_MAGIC = b"Trie Language Model"
_LOG10_BASE = math.log10(1.0001)
_VALUE_BITS = 16
_UNIGRAM = np.dtype([("log_prob", "<f4"), ("log_backoff", "<f4"), ("first_child", "<u4")])


def read_sphinx(path: StrPath) -> NgramModel:
    source = Source(path, "Sphinx language model", read_bytes(path))
    source.take(np.uint8, len(SPHINX_MAGIC))
    counts = source.take("<u4", source.take(np.uint8, 1).item()).tolist()
    source.require(len(counts) > 0)
    orders = _read_orders(source, counts)
    try:
        words = unpack_strings(source.take(np.uint8, source.take("<u4", 1).item()))
    except UnicodeDecodeError:
        raise FstasrError(
            f"{path}: the model's words are not UTF-8; "
            "write it as ARPA with `pocketsphinx_lm_convert`, and convert that with `iconv`"
        ) from None
    source.require(len(words) == counts[0] and all(words))
    return build_model(words, orders)[0]


def _costs(source: Source, log_values: Floats) -> Floats:
    source.require(np.all(log_values < math.inf))
    return costs_from_log10(log_values.astype(np.float64) * _LOG10_BASE)


def _read_orders(source: Source, counts: list[int]) -> list[Ngrams]:
    if len(counts) > 1:
        source.take("<u4", 1)  # once the kind of quantisation
    tables = [source.take("<f4", 1 << _VALUE_BITS) for _ in range(2 * len(counts) - 3)]
    unigrams = source.take(_UNIGRAM, counts[0] + 1)
    words: Ints = np.arange(counts[0], dtype=np.int32)[:, None]
    values = (_costs(source, unigrams[name][:-1]) for name in ("log_prob", "log_backoff"))
    orders = [Ngrams(words, *values)]
    first_child: Ints = unigrams["first_child"].astype(np.int64)
    for order in range(2, len(counts) + 1):
        is_top = order == len(counts)
        widths = [counts[0].bit_length(), _VALUE_BITS]
        if not is_top:
            widths += [_VALUE_BITS, counts[order].bit_length()]
        # The header sizes the array, but may overstate the count; the pointers give the true one.
        packed = source.take_packed(widths, counts[order - 1] + 1)
        count, sizes = int(first_child[-1]), np.diff(first_child)
        source.require(first_child[0] == 0 and count <= counts[order - 1] and np.all(sizes >= 0))
        columns = [unpack_field(packed, widths, n, count + 1) for n in range(len(widths))]
        source.require(np.all(columns[0][:-1] < counts[0]))
        words = np.column_stack([columns[0][:-1].astype(np.int32), np.repeat(words, sizes, axis=0)])
        cost = _costs(source, tables[2 * order - 4])[columns[1 if is_top else 2][:-1]]
        if is_top:
            backoff_cost = np.zeros_like(cost)
        else:
            backoff_cost = _costs(source, tables[2 * order - 3])[columns[1][:-1]]
            first_child = columns[3]
        orders.append(Ngrams(words, cost, backoff_cost))
    return orders
