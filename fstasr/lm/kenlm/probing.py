"""List the n-grams of KenLM's probing layouts, which hold only their hashes.

After the header come a hash table of the words, the unigrams, and a hash table for each higher
order. A key of 0 marks an empty bucket.
"""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fstasr.core.errors import place, warn
from fstasr.core.types import Bools, Ints
from fstasr.lm.kenlm.header import Header, Layout, checked_costs, unreadable
from fstasr.lm.kenlm.unhash import Joins, split_bigrams
from fstasr.lm.ngram.binary import Source
from fstasr.lm.ngram.build import Ngrams

_log = logging.getLogger(__name__)

_KEY, _PROB, _BACKOFF = ("key", "<u8"), ("log10_prob", "<f4"), ("log10_backoff", "<f4")
_WORD_ENTRY = np.dtype([_KEY, ("id", "<u4")])
_NEGATIVE_ZERO = 0x80000000
_MANY_PAIRS = 10**10
_MOST_LOST = 1e-6
"""Among 10**12 pairs a few collide with another n-gram's key, which hides what extends that."""

_Records = NDArray[Any]


def read_tables(source: Source, header: Header) -> list[_Records]:
    """The unigrams by word id, and then the buckets of each order."""
    version, size = source.take("<u4", 2).tolist()
    if version != 0:
        raise unreadable(source, f"with version {version} of the vocabulary")
    counts = header.counts
    source.require(0 < size <= counts[0] + 1)

    def table(entry: np.dtype[Any], count: int) -> _Records:
        buckets = int(np.float32(header.probing_multiplier) * np.float32(count))
        return source.take(entry, max(count + 1, buckets))

    values = [_PROB, _BACKOFF] + [("rest", "<f4")] * (header.layout is Layout.REST_PROBING)
    table(_WORD_ENTRY, counts[0])
    return [
        source.take(np.dtype(values), counts[0] + 1)[:size],
        *(table(np.dtype([_KEY, *values]), count) for count in counts[1:-1]),
        table(np.dtype([_KEY, _PROB]), counts[-1]),
    ]


def list_ngrams(source: Source, header: Header, tables: list[_Records], bos: int) -> list[Ngrams]:
    """Each key must be explained, and each order must have as many as the header says, or more.

    More are the suffixes that pruning had removed, which KenLM adds with their backed-off values.
    """
    row_of: Ints = np.arange(len(tables[0]), dtype=np.int32)  # a bucket's row among its Ngrams
    orders = [_ngrams(source, row_of[:, None], tables[0], row_of)]
    rarity = orders[0].cost.copy()
    rarity[bos] = 0
    joins = None
    for order, table in enumerate(tables[1:], 2):
        keys = table["key"].astype(np.uint64)
        count = np.count_nonzero(keys)
        source.require(header.counts[order - 1] <= count < len(keys))
        if joins is not None and len(joins) > _MANY_PAIRS:
            _log.info(f"finding its {count:,} {order}-grams among {len(joins):,} candidates")
        links = split_bigrams(keys, np.argsort(rarity)) if joins is None else joins.find_in(keys)
        if links is None:
            raise source.damaged()
        found = np.flatnonzero(links.context >= 0)
        if lost := count - len(found):
            source.require(lost <= _MOST_LOST * count)
            warn(f"{place(source.path)}: {order}-grams of unknown words, left out: {lost:,}")
        below = orders[-1].words
        words = np.empty((len(found), order), np.int32)
        words[:, :-1] = below.take(row_of[links.context[found]], axis=0)
        words[:, -1] = below[row_of[links.suffix[found]], -1]
        orders.append(_ngrams(source, words, table, found))
        if order < len(tables):
            row_of, oldest = np.zeros((2, len(keys)), np.int32)
            row_of[found], oldest[found] = np.arange(len(found)), words[:, 0]
            joins = Joins(keys, links, oldest, *_extensible(table))
    return orders


def _extensible(table: _Records) -> tuple[Bools, Bools]:
    """Which n-grams may be a context, and which a suffix. KenLM notes both in sign bits."""
    is_context = table["log10_backoff"].view("<u4") != _NEGATIVE_ZERO
    return is_context, ~np.signbit(table["log10_prob"])


def _ngrams(source: Source, words: Ints, table: _Records, buckets: Ints) -> Ngrams:
    cost = checked_costs(source, -np.abs(table["log10_prob"][buckets]))
    if "log10_backoff" not in (table.dtype.names or ()):
        return Ngrams(words, cost, np.zeros_like(cost))
    return Ngrams(words, cost, checked_costs(source, table["log10_backoff"][buckets]))
