"""L: from phones or tokens to words."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.units import CtcUnits, Position, Units
from fstasr.fst.arrays import Fst, assemble, make_arcs, offsets
from fstasr.graph.data import labels

_BEFORE_WORD, _AFTER_WORD = 0, 1


class Entry(NamedTuple):
    """One way through L."""

    word: int
    """G's label, or 0 for silence and fillers, which G does not see."""
    symbols: tuple[int, ...]
    """Phones or token columns."""
    cost: float
    joins: tuple[int, ...] = ()
    """In a phrase, where in `symbols` each word but the last ends."""


def lexicon_fst(
    entries: Sequence[Entry], units: Units, backoff_label: int, num_slots: int = 0
) -> Fst:
    """A loop over the entries, with the labels of `fstasr.graph.data.labels` on its input side.

    With a CTC delimiter, one or more of them separate words and any number pad the ends. G's labels
    for back-off, choice and each slot, from `backoff_label` on, become auxiliary labels.
    """
    disambiguator = labels.first_disambiguator(units)
    delimiter = units.delimiter if isinstance(units, CtcUnits) else None
    strings = [_label_string(entry, units) for entry in entries]
    strings = _disambiguate(
        strings, disambiguator + labels.FIRST_CALL + num_slots - 1, prefixes=delimiter is None
    )

    bounds = offsets([len(string) for string in strings])
    first, last = bounds[:-1], bounds[1:] - 1
    # Arc i leads to state i + 2; the states after the last arcs of entries stay unused.
    arcs = make_arcs([x for string in strings for x in string], 0, 0, np.arange(bounds[-1]) + 2)
    sources = np.arange(bounds[-1]) + 1
    sources[first] = _BEFORE_WORD
    arcs["olabel"][first] = [entry.word for entry in entries]
    arcs["cost"][first] = [entry.cost for entry in entries]
    arcs["target"][last] = _BEFORE_WORD if delimiter is None else _AFTER_WORD

    final_cost = np.full(len(arcs) + 2, np.inf)
    final_cost[[_BEFORE_WORD, _AFTER_WORD]] = 0
    auxiliary = np.array([labels.BACKOFF, labels.CHOICE, *labels.FIRST_CALL + np.arange(num_slots)])
    passed = make_arcs(disambiguator + auxiliary, backoff_label + np.arange(len(auxiliary)), 0, 0)
    passed["target"][2:] = _BEFORE_WORD if delimiter is None else _AFTER_WORD
    parts = [(sources, arcs), (np.array([_BEFORE_WORD]), passed)]
    if delimiter is not None:
        gap = labels.encode(delimiter, Position.INSIDE, silent=True)
        parts.append((np.array([_BEFORE_WORD, _AFTER_WORD]), make_arcs([gap, gap], 0, 0, 0)))
    return assemble(_BEFORE_WORD, final_cost, *parts)


def _label_string(entry: Entry, units: Units) -> tuple[int, ...]:
    """#1 joins the words of a phrase, which tells it from the same words said singly."""
    if not entry.joins:
        return word_labels(entry, units)
    string: list[int] = []
    for first, end in pairwise((0, *entry.joins, len(entry.symbols))):
        symbols = entry.symbols[first:end]
        if isinstance(units, CtcUnits) and symbols[0] == units.delimiter:
            string.append(labels.encode(symbols[0], Position.INSIDE, silent=True))
            symbols = symbols[1:]
        string += word_labels(entry._replace(symbols=symbols), units)
        string.append(labels.first_disambiguator(units) + labels.JOIN)
    return tuple(string[:-1])


def word_labels(entry: Entry, units: Units) -> tuple[int, ...]:
    positions = [Position.BEGIN] + [Position.INSIDE] * (len(entry.symbols) - 1)
    # A token sounds the same at a word's end, and marking it there would split shared prefixes.
    if not isinstance(units, CtcUnits):
        positions[-1] = Position.END if len(positions) > 1 else Position.SINGLE
    silent = entry.word == 0
    pairs = zip(entry.symbols, positions, strict=True)
    return tuple([labels.encode(symbol, position, silent=silent) for symbol, position in pairs])


def _disambiguate(
    strings: list[tuple[int, ...]], disambiguator: int, *, prefixes: bool
) -> list[tuple[int, ...]]:
    """End homophones, and if asked the prefixes of other entries, in the labels after this one."""
    counts = Counter(strings)
    unclear = {string for string, count in counts.items() if count > 1}
    if prefixes:
        ordered = sorted(counts)
        unclear.update(a for a, b in pairwise(ordered) if b[: len(a)] == a)
    seen: Counter[tuple[int, ...]] = Counter()
    result = []
    for string in strings:
        seen[string] += 1
        result.append((*string, disambiguator + seen[string]) if string in unclear else string)
    return result
