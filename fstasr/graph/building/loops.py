"""Sub-grammars made of bare tokens or phones: the spelling of OOV words, and garbage."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from fstasr.acoustic.ctc.spelling import piece_roles
from fstasr.acoustic.units import CtcUnits, LabelUnits, Position, Units
from fstasr.core.errors import collected_warnings
from fstasr.core.formats import Smoothing
from fstasr.core.types import Ints, Records
from fstasr.fst.arrays import Fst, assemble, make_arcs
from fstasr.fst.product import product
from fstasr.graph.building.grammar import ngram_grammar
from fstasr.graph.data import labels
from fstasr.lm.corpus import BOS_ID, EOS_ID, MARKERS, Corpus
from fstasr.lm.train.counts import count_ngrams
from fstasr.lm.train.smoothing import estimate

_MOST_CHARACTERS = 128
_CHARACTER_ORDER, _PIECE_ORDER = 4, 2
_MOST_NGRAMS = 30_000
_BEFORE, _INSIDE, _MAY_END, _DEAD = range(4)


def spelling_fst(
    units: CtcUnits, spellings: Sequence[Sequence[int]], word: int, *, is_unspaced: bool = False
) -> Fst:
    """One word of any tokens, with L's input labels, weighted by an n-gram of these spellings."""
    shift = len(MARKERS)
    between = EOS_ID - shift, BOS_ID - shift
    columns = np.fromiter(chain.from_iterable((*s, *between) for s in spellings), np.int32)
    corpus = Corpus((*MARKERS, *map(str, range(units.num_columns))), np.roll(columns + shift, 1))
    is_by_character = units.num_columns <= _MOST_CHARACTERS or isinstance(units, LabelUnits)
    order = _CHARACTER_ORDER if is_by_character else _PIECE_ORDER
    with collected_warnings():  # and dropped: a small vocabulary is no fault
        lm = estimate(corpus.words, count_ngrams(corpus, order), Smoothing.kneser_ney, [0] * order)
    grammar = ngram_grammar(lm.prune(max_ngrams=_MOST_NGRAMS))
    may_begin, may_follow, may_end = (np.pad(x, (shift + 1, 1)) for x in piece_roles(units))
    if is_unspaced and units.word_prefix:
        may_begin |= may_follow

    def step(tag: Ints, arcs: Records) -> Ints:
        label = arcs["ilabel"]
        fits = np.where(tag == _BEFORE, may_begin[label], may_follow[label] & (tag != _DEAD))
        after = np.where(fits, np.where(may_end[label], _MAY_END, _INSIDE), _DEAD)
        is_closed = (tag == _MAY_END) & (units.continuation == "@@")
        return np.where(label == grammar.backoff_label, tag, np.where(is_closed, _DEAD, after))

    spelled = product(grammar.fst, step, start_tag=_BEFORE, num_tags=_DEAD + 1)
    sources, arcs = spelled.fst.sources(), spelled.fst.arcs
    is_token, is_first = arcs["ilabel"] != grammar.backoff_label, spelled.tag[sources] == _BEFORE
    begin, inside = (
        labels.encode(arcs["ilabel"] - shift - 1, position, silent=False)
        for position in (Position.BEGIN, Position.INSIDE)
    )
    arcs["ilabel"] = np.where(is_first, begin, inside) * is_token
    arcs["olabel"] = word * (is_first & is_token)
    alive = spelled.tag[arcs["target"]] != _DEAD
    final_cost = np.where(spelled.tag == _MAY_END, spelled.fst.final_cost, np.inf)
    return assemble(spelled.fst.start, final_cost, (sources[alive], arcs[alive]))


def garbage_fst(units: Units, word: int, cost: float) -> Fst:
    """One word of any tokens or phones, pauses included, at `cost` for each."""
    if isinstance(units, CtcUnits):
        symbols, pause = np.delete(np.arange(units.num_columns), units.blank), units.delimiter
    else:
        symbols, pause = np.arange(len(units.phones)), units.silence
    first = labels.encode(symbols[symbols != pause], Position.BEGIN, silent=False)
    later = labels.encode(symbols, Position.INSIDE, silent=False)
    parts = (0, make_arcs(first, word, cost, 1)), (1, make_arcs(later, 0, cost, 1))
    return assemble(0, [np.inf, 0], *parts)
