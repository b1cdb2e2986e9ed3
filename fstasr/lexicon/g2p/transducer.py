"""A joint-sequence model as a transducer from letters to phones."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Ints
from fstasr.fst.arrays import assemble, make_arcs, offsets
from fstasr.fst.openfst import import_pynini, to_pynini
from fstasr.fst.symbols import EPSILON
from fstasr.lexicon.g2p.align import Pair
from fstasr.lm.corpus import EOS_ID, MARKERS
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.scorers import advance_all

if TYPE_CHECKING:
    import pynini

_MOST_EXACT_ARCS = 20_000_000


def pair_transducer(pairs: Sequence[Pair], model: NgramModel, *, exact: bool) -> "pynini.Fst":
    """`pairs` has one for each word of the model. A history is a state; a long pair is a chain."""
    trie, histories = model.trie, len(model.trie.backoff_cost)
    states = np.arange(histories)
    if not exact:
        is_pair = trie.word >= len(MARKERS)
        source, pair = model.parents()[is_pair].astype(np.int64), trie.word[is_pair]
    elif histories * len(pairs) <= _MOST_EXACT_ARCS:
        source, pair = np.divmod(np.arange(histories * len(pairs)), len(pairs))
        source, pair = source[pair >= len(MARKERS)], pair[pair >= len(MARKERS)]
    else:
        raise FstasrError(
            f"the exact transducer would have {histories * len(pairs):,} arcs, and the limit is "
            f"{_MOST_EXACT_ARCS:,}; leave out exact=True, or train with a lower order"
        )
    cost, target = advance_all(trie, source, pair.astype(np.int64))
    letters, ilabels = _labels([pair.letters for pair in pairs])
    phones, olabels = _labels([pair.phones for pair in pairs])
    sizes = np.array([max(len(pair.letters), len(pair.phones)) for pair in pairs])[pair]

    first_inner = histories + offsets(sizes - 1)
    parts = []
    for step in range(sizes.max()):
        at = np.flatnonzero(sizes > step)
        inner = first_inner[at] + step
        arcs = make_arcs(
            ilabels[pair[at], step] if step < ilabels.shape[1] else 0,
            olabels[pair[at], step] if step < olabels.shape[1] else 0,
            0 if step else cost[at],
            np.where(sizes[at] == step + 1, target[at], inner),
        )
        parts.append((inner - 1 if step else source, arcs))
    if not exact:
        parts.append((states[1:], make_arcs(0, 0, trie.backoff_cost[1:], trie.suffix[1:histories])))
    final = np.full(first_inner[-1], np.inf)
    final[:histories] = advance_all(trie, states, np.full(histories, EOS_ID))[0]

    fst = to_pynini(assemble(model.start_state, final, *parts))
    fst.set_input_symbols(_symbol_table(letters))
    fst.set_output_symbols(_symbol_table(phones))
    return fst.connect().arcsort("ilabel")


def _labels(strings: Sequence[Sequence[str]]) -> tuple[list[str], Ints]:
    """The symbols, and a row of labels for each string, padded with epsilon."""
    symbols = [EPSILON, *sorted({symbol for string in strings for symbol in string})]
    ids = {symbol: label for label, symbol in enumerate(symbols)}
    width = max(map(len, strings))
    return symbols, np.array([[*map(ids.get, s), *[0] * (width - len(s))] for s in strings])


def _symbol_table(symbols: Sequence[str]) -> "pynini.SymbolTable":
    table = import_pynini().SymbolTable()
    for label, symbol in enumerate(symbols):
        table.add_symbol(symbol, label)
    return table
