"""Read a KenLM binary as a model like any other. A large one is converted once, and kept."""

import math

import numpy as np

from fstasr.core.errors import place, warn
from fstasr.core.files import read_bytes
from fstasr.core.memory import check_room, needing_memory
from fstasr.core.types import StrPath
from fstasr.lm.kenlm.header import Layout, read_header
from fstasr.lm.kenlm.probing import list_ngrams, read_tables
from fstasr.lm.kenlm.trie import read_trie
from fstasr.lm.ngram.binary import Source
from fstasr.lm.ngram.build import Ngrams, build_model
from fstasr.lm.ngram.kept import converted_once
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import BOS, UNK

KENLM_MAGIC = b"mmap lm "
_BYTES_PER_NGRAM = 60
"""The least that converting takes at its peak."""


def read_kenlm(path: StrPath) -> NgramModel:
    with needing_memory(f"{place(path)}: converting it", "give a pruned model"):
        return converted_once(path, lambda: _converted(path))


def _converted(path: StrPath) -> NgramModel:
    words, orders = _listed(path)
    for ngrams in orders:
        np.maximum(ngrams.cost, 0, out=ngrams.cost)
    # KenLM gives a model that had no <unk> an impossible one, as word 0.
    if orders[0].cost[0] == math.inf and all(ngrams.words.all() for ngrams in orders[1:]):
        words, orders[0] = words[1:], Ngrams._make(array[1:] for array in orders[0])
        for ngrams in orders:
            np.subtract(ngrams.words, 1, out=ngrams.words)
    return build_model(words, orders)[0]


def _listed(path: StrPath) -> tuple[list[str], list[Ngrams]]:
    mapped = np.memmap(path, np.uint8, "r")
    is_plain = mapped[: len(KENLM_MAGIC)].tobytes() == KENLM_MAGIC
    source = Source(path, "KenLM binary", mapped if is_plain else read_bytes(path))
    header = read_header(source)
    check_room(_BYTES_PER_NGRAM * sum(header.counts))
    if header.layout >= Layout.TRIE:
        orders = read_trie(source, header)
        return _read_words(source, len(orders[0].cost)), orders
    tables = read_tables(source, header)
    words = _read_words(source, len(tables[0]))  # so that a cut-off file fails at once
    return words, list_ngrams(source, header, tables, words.index(BOS) if BOS in words else 0)


def _read_words(source: Source, size: int) -> list[str]:
    """They end the file, in the order of their ids."""
    data = source.take_rest().tobytes()
    *words, rest = data.decode(errors="backslashreplace").split("\0")
    source.require(len(words) == size and words[0] == UNK and all(words) and not rest)
    if odd := sum(
        word.encode() != raw for word, raw in zip(words, data.split(b"\0"), strict=False)
    ):
        warn(f"{place(source.path)}: words that are not UTF-8, kept with \\x escapes: {odd:,}")
    return words
