"""Phrases in a graph: their ways through L, and their words on the output side.

A phrase keeps one label while the graph is optimised, so that determinization can tell it from
the same words said singly. Only then is the label replaced by those of its words.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from fstasr.acoustic.units import CtcUnits, Units
from fstasr.core.errors import examples, warn
from fstasr.core.types import Ints
from fstasr.fst.arrays import Fst, make_arcs, offsets
from fstasr.graph.building.lexicon import Entry, joined_silence
from fstasr.graph.data.marks import OUTSIDE
from fstasr.lm.ngram.model import NgramModel

_MOST_JOINED = 16
"""The most pronunciations that a phrase takes from its words; the likeliest are kept."""


def phrase_entries(
    lm: NgramModel, units: Units, singles: Iterable[Entry], reduced: Iterable[Entry]
) -> list[Entry]:
    """Each phrase's words said in turn, and the lexicon's `reduced` entries for whole phrases."""
    if not lm.phrases:
        return []
    ways: defaultdict[int, list[Entry]] = defaultdict(list)
    for entry in singles:
        ways[entry.word - 1].append(entry)
    gap = (units.delimiter,) if isinstance(units, CtcUnits) and units.delimiter is not None else ()
    entries, too_short = [], []
    for phrase, parts in lm.phrases.items():
        entries += _joined(phrase + 1, [ways[part] for part in parts], gap)
    for entry in reduced:
        parts = lm.phrases[entry.word - 1]
        if sum(symbol not in gap for symbol in entry.symbols) < len(parts):
            too_short.append(lm.words[entry.word - 1])
        else:
            lengths = [len(ways[p][0].symbols if ways[p] else lm.words[p]) for p in parts]
            entries.append(_divided(entry, lengths, gap))
    if too_short:
        warn(f"pronunciations with fewer phones than words are left out: {examples(too_short)}")
    cheapest_last = sorted(entries, key=lambda entry: -entry.cost)
    return list({(entry.word, entry.symbols): entry for entry in cheapest_last}.values())


def _joined(label: int, parts: Sequence[list[Entry]], gap: tuple[int, ...]) -> list[Entry]:
    entries = [entry._replace(word=label) for entry in parts[0]]
    for ways in parts[1:]:
        longer = (
            Entry(
                label,
                a.symbols + gap + b.symbols,
                a.cost + b.cost,
                (*a.joins, len(a.symbols)),
                silence=joined_silence(a, b),
            )
            for a in entries
            for b in ways
        )
        entries = sorted(longer, key=lambda entry: entry.cost)[:_MOST_JOINED]
    return entries


def _divided(entry: Entry, lengths: Sequence[int], gap: tuple[int, ...]) -> Entry:
    """At its delimiters, or else in proportion to the words' lengths, with a symbol for each."""
    joins = [at for at, symbol in enumerate(entry.symbols) if symbol in gap]
    if len(joins) != len(lengths) - 1 or 1 in np.diff(joins):
        entry = entry._replace(symbols=tuple(s for s in entry.symbols if s not in gap))
        size, joins = len(entry.symbols), []
        for n in range(1, len(lengths)):
            ideal = round(size * sum(lengths[:n]) / sum(lengths))
            joins.append(min(max(ideal, joins[-1] + 1 if joins else 1), size - len(lengths) + n))
    return entry._replace(joins=tuple(joins))


def split_phrases(fst: Fst, marks: Ints, lm: NgramModel) -> tuple[Fst, Ints]:
    """Give a phrase's arc its first word, and lead it through epsilons that output the others."""
    if not lm.phrases:
        return fst, marks
    arcs = fst.arcs.copy()
    at = np.flatnonzero(np.isin(arcs["olabel"] - 1, list(lm.phrases)))
    keys = (arcs["olabel"][at] - 1) * np.int64(fst.num_states) + arcs["target"][at]
    chains, chain = np.unique(keys, return_inverse=True)
    phrase, target = np.divmod(chains, fst.num_states)
    parts = [lm.phrases[number] for number in phrase.tolist()]
    bounds = offsets([len(words) - 1 for words in parts])
    following = fst.num_states + 1 + np.arange(bounds[-1])
    following[bounds[1:] - 1] = target
    later = np.array([word for words in parts for word in words[1:]], np.int64)
    arcs["olabel"][at] = np.array([words[0] for words in parts], np.int64)[chain] + 1
    arcs["target"][at] = fst.num_states + bounds[chain]
    added = np.arange(1, len(later) + 1, dtype=fst.first_arc.dtype)
    result = fst._replace(
        arcs=np.concatenate([arcs, make_arcs(0, later + 1, 0, following)]),
        first_arc=np.concatenate([fst.first_arc, fst.first_arc[-1] + added]),
        final_cost=np.pad(fst.final_cost, (0, len(later)), constant_values=np.inf),
    )
    return result, np.pad(marks, (0, len(later)), constant_values=OUTSIDE)
