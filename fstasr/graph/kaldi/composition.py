"""HCL ∘ G, for an HCL that is given: with label look-ahead, and with G's costs paid early.

C. Allauzen, M. Riley and J. Schalkwyk, "A generalized composition algorithm for weighted
finite-state transducers", 2009. A pair of states is made only if G has an arc for a word that HCL
can still reach, so a small grammar meets little of a large HCL.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.jit import leaf_kernel
from fstasr.core.memory import needing_memory
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.fst.arrays import ARC, Fst, assemble, make_arcs, offsets, ranges
from fstasr.fst.product import reachable
from fstasr.graph.building.builder import Builder
from fstasr.graph.building.grammar import Grammar
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.data.marks import BEGIN, INSIDE
from fstasr.graph.data.slots import CALL
from fstasr.graph.kaldi.hcl import Hcl
from fstasr.graph.kaldi.lookahead import can_reach, least_ahead

_EVEN, _BEGUN, _NAMED, _CONTINUED = range(4)
"""A word's first frame may come before its label or after it. A state is between words; or has
passed the frame; or the label of a word; or that of one which continues the word before."""
_TAGS = 4
_BATCH = 1 << 16


@dataclass(frozen=True, kw_only=True)
class HclBuilder(Builder):
    """For entries whose symbols are HCL's words."""

    hcl: Hcl

    def from_words(self, entries: Sequence[Entry], grammar: Grammar) -> tuple[Fst, Ints]:
        self.done("G", grammar.fst)
        with needing_memory("building HCL ∘ G", "lower --max-ngrams, or leave out --static"):
            fst, marks = _Composition(self.hcl, _over_hcl(entries, grammar, self.hcl)).result()
        return self.done("HCL ∘ G", fst), marks


class _G(NamedTuple):
    """G with HCL's output labels as its input labels, by which each state's arcs are sorted."""

    fst: Fst
    continues: Bools
    """By arc: whether it is timed as part of the word before it."""


def _over_hcl(entries: Sequence[Entry], grammar: Grammar, hcl: Hcl) -> _G:
    """Each arc of a word becomes a chain for each of its entries."""
    g, backoff = grammar.fst, grammar.backoff_label
    ways = sorted(entries, key=lambda entry: entry.word)
    first_way = offsets(np.bincount(np.array([e.word for e in ways], int), minlength=backoff))
    first_symbol = offsets([len(entry.symbols) for entry in ways])
    symbols = np.array([symbol for entry in ways for symbol in entry.symbols], np.int32)

    is_word = g.arcs["ilabel"] < backoff
    words, others = g.arcs[is_word], g.arcs[~is_word]
    arc, way = ranges(first_way[words["ilabel"]], first_way[words["ilabel"] + 1])
    chain, at = ranges(first_symbol[way], first_symbol[way + 1])
    arc, way = arc[chain], way[chain]
    is_first, is_last = at == first_symbol[way], at + 1 == first_symbol[way + 1]
    inner = g.num_states - 1 + np.cumsum(~is_last)
    cost = words["cost"][arc] + np.array([entry.cost for entry in ways])[way]
    target = np.where(is_last, words["target"][arc], inner)
    links = make_arcs(symbols[at], words["olabel"][arc] * is_last, cost * is_first, target)
    continues = np.array([each for entry in ways for each in _continuing(entry)], bool)[at]

    slot = others["ilabel"] - (backoff + 2)
    others["ilabel"] = np.where(slot < 0, hcl.backoff_label, hcl.edge_label)
    others["olabel"] = np.where(slot < 0, 0, CALL + slot)
    sources = np.where(is_first, g.sources()[is_word][arc], np.roll(inner, 1))
    sources, arcs = np.append(sources, g.sources()[~is_word]), np.append(links, others)
    order = np.lexsort((arcs["ilabel"], sources))
    final_cost = np.pad(g.final_cost, (0, len(links) - int(is_last.sum())), constant_values=np.inf)
    fst = assemble(g.start, final_cost, (sources[order], arcs[order]))
    return _G(fst, np.pad(continues, (0, len(others)))[order])


def _continuing(entry: Entry) -> list[bool]:
    return [entry.continues, *(n not in entry.joins for n in range(1, len(entry.symbols)))]


class _Steps(NamedTuple):
    """Arcs of the composition."""

    arcs: Records
    marks: Ints
    g_cost: Floats
    ends_word: Bools


class _Batch(NamedTuple):
    """The arcs that leave some states."""

    fan_out: Ints
    steps: _Steps
    targets: Ints
    """Keys."""


class _Composition:
    """A state's key joins its states in HCL and in G, and its tag."""

    def __init__(self, hcl: Hcl, g: _G) -> None:
        self._hcl, self._g, self._width = hcl, g, hcl.edge_label + 1
        sources, finals = g.fst.sources(), np.flatnonzero(np.isfinite(g.fst.final_cost))
        self._keys = sources.astype(np.int64) * self._width + g.fst.arcs["ilabel"]
        # HCL has the edge label wherever it can end, so ending looks ahead like any arc.
        exits = np.sort(np.append(self._keys, finals * self._width + hcl.edge_label))
        self._first_exit = np.searchsorted(exits // self._width, np.arange(g.fst.num_states + 1))
        self._exits = exits % self._width
        self._is_within = np.bincount(sources[g.continues], minlength=g.fst.num_states) > 0
        self._columns = np.append(0, hcl.system.transitions.pdf + 1).astype(np.int32)

    def result(self) -> tuple[Fst, Ints]:
        """The FST, with score column + 1 as its input label, and its marks."""
        fst, steps, g_end = self._expanded()
        ahead = least_ahead(fst, steps.g_cost, steps.ends_word, g_end)
        if np.isinf(ahead[fst.start]):
            raise FstasrError("the composition is empty: the model has no word that may come first")
        ahead[fst.start] = 0
        size = _push(fst, steps.marks, ahead)
        return fst._replace(arcs=fst.arcs[:size]), steps.marks[:size]

    def _expanded(self) -> tuple[Fst, _Steps, Floats]:
        """With G's part of each final cost. The arcs are counted first, to be held only once."""
        sizes = []

        def successors(keys: Ints) -> Ints:
            targets = np.concatenate([batch.targets for batch in self._batches(keys)])
            sizes.append(len(targets))
            return targets

        start = self._key(np.array([self._hcl.fst.start]), np.array([self._g.fst.start]), _EVEN)
        keys = reachable(start, successors)
        in_hcl, in_g = self._parts(keys)[:2]
        own_end, g_end = self._hcl.fst.final_cost[in_hcl], self._g.fst.final_cost[in_g]
        g_end[np.isinf(own_end)] = np.inf
        del in_hcl, in_g

        whole = _Steps(*(np.empty(sum(sizes), t) for t in (ARC, np.uint8, np.float32, bool)))
        first_arc, done = np.zeros(len(keys) + 1, np.int64), 0
        for fan_out, steps, targets in self._batches(keys):
            steps.arcs["target"] = np.searchsorted(keys, targets)
            for column, part in zip(whole, steps, strict=True):
                column[first_arc[done] :][: len(part)] = part
            first_arc[done:][: len(fan_out) + 1] = first_arc[done] + offsets(fan_out)
            done += len(fan_out)
        fst = Fst(int(np.searchsorted(keys, start[0])), first_arc, whole.arcs, own_end + g_end)
        return fst, whole, g_end

    def _key(self, in_hcl: Ints, in_g: Ints, tag: Ints | int) -> Ints:
        return np.asarray((in_g.astype(np.int64) * self._hcl.fst.num_states + in_hcl) * _TAGS + tag)

    def _parts(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        in_g, in_hcl = np.divmod(keys // _TAGS, self._hcl.fst.num_states)
        return in_hcl, in_g, keys % _TAGS

    def _batches(self, keys: Ints) -> Iterator[_Batch]:
        for some in np.split(keys, range(_BATCH, len(keys), _BATCH)):
            in_hcl, first_arc = self._parts(some)[0], self._hcl.fst.first_arc
            tried = np.cumsum(first_arc[in_hcl + 1] - first_arc[in_hcl])
            cuts = np.searchsorted(tried, np.arange(_BATCH, tried[-1], _BATCH))
            yield from map(self._follow, np.split(some, cuts))

    def _follow(self, keys: Ints) -> _Batch:
        hcl, g, (in_hcl, in_g, tags) = self._hcl, self._g, self._parts(keys)
        source, arc = ranges(hcl.fst.first_arc[in_hcl], hcl.fst.first_arc[in_hcl + 1])
        label = hcl.fst.arcs["olabel"][arc]
        begin, end = np.full(len(arc), -1), np.zeros(len(arc), np.int64)  # G stays where it is
        wanted = (in_g[source] * self._width + label)[label > 0]
        begin[label > 0] = np.searchsorted(self._keys, wanted)
        end[label > 0] = np.searchsorted(self._keys, wanted, "right")
        pair, g_arc = ranges(begin, end)
        source, arc, moves = source[pair], arc[pair], g_arc >= 0
        arcs, g_arcs = hcl.fst.arcs.take(arc), g.fst.arcs.take(g_arc)
        g_target = np.where(moves, g_arcs["target"], in_g[source])

        is_word = moves & (arcs["olabel"] < hcl.backoff_label)
        marks, tag = hcl.marks[arc], tags[source]
        begins, is_named = marks == BEGIN, tag >= _NAMED
        marks[begins & np.where(is_named, tag == _CONTINUED, self._is_within[in_g[source]])] = (
            INSIDE
        )
        tag = np.where(begins, np.where(is_named, _EVEN, _BEGUN), tag)
        tag = np.where(is_word, np.where(tag == _BEGUN, _EVEN, _NAMED + g.continues[g_arc]), tag)

        ends_word = moves & (arcs["olabel"] != hcl.backoff_label)
        g_cost = np.where(moves, g_arcs["cost"], np.float32(0))
        arcs["ilabel"], arcs["olabel"] = self._columns[arcs["ilabel"]], g_arcs["olabel"] * moves
        arcs["cost"] += g_cost
        target = self._key(arcs["target"], g_target, tag)
        exits = self._first_exit[g_target], self._first_exit[g_target + 1]
        kept = can_reach(hcl.intervals, arcs["target"], self._exits, *exits)
        steps = _Steps(*(column.compress(kept) for column in (arcs, marks, g_cost, ends_word)))
        return _Batch(np.bincount(source[kept], minlength=len(keys)), steps, target[kept])


@leaf_kernel
def _push(fst: Fst, marks: Ints, ahead: Floats) -> int:
    """Pay what is `ahead` early, and drop the arcs of dead ends, in place. Returns those left."""
    arcs, size, first = fst.arcs, 0, 0
    for state in range(len(ahead)):
        end = fst.first_arc[state + 1]
        if ahead[state] < np.inf:
            fst.final_cost[state] -= ahead[state]
            for arc in range(first, end):
                later = ahead[arcs[arc]["target"]]
                if later < np.inf:
                    arcs[size], marks[size] = arcs[arc], marks[arc]
                    pushed = arcs[size]
                    pushed["cost"] += later - ahead[state]
                    size += 1
        first, fst.first_arc[state + 1] = end, size
    return size
