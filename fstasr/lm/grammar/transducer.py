"""A grammar from the output side of an FST, over word symbols or over characters."""

import math
from collections.abc import Sequence

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.text import composed
from fstasr.fst.arrays import Fst
from fstasr.lm.grammar.network import MOST_ARCS, NO_WORD, Network, checked_word
from fstasr.lm.grammar.optimize import optimized

_LONGEST_WORD = 200
_FIRST_GENERATED_LABEL = 0xF0000  # pynini's, for a "[name]" in a string


def from_symbols(fst: Fst, words: Sequence[str], name: str) -> Network:
    table = {0: NO_WORD}
    for label in np.unique(fst.arcs["olabel"]).tolist():
        if label:
            if label >= len(words) or not words[label]:
                raise FstasrError(f"{name}: label {label} has no symbol; add it to the table")
            table[label] = checked_word(composed(words[label]), name)
    return _network(fst, table, name)


def from_characters(fst: Fst, name: str) -> Network:
    """Labels are UTF-8 bytes or code points, and white space parts the words."""
    labels = [label for label in np.unique(fst.arcs["olabel"]).tolist() if label]
    for label in labels:
        if label >= _FIRST_GENERATED_LABEL or (label < ord(" ") and chr(label) not in "\t\n"):
            raise FstasrError(
                f"{name}: label {label} is no character; attach output symbols, "
                "or pass a word with square brackets through `pynini.escape`"
            )
    table = {0: NO_WORD} | {label: chr(max(label, ord(" "))) for label in labels}
    # Determinized first, so that few paths spell the same word.
    smaller, characters = optimized(_network(fst, table, name))
    spelled = _network(smaller, dict(enumerate((NO_WORD, *characters[1:]))), name)
    return _joined(spelled).trimmed()


def _network(fst: Fst, table: dict[int, str], name: str) -> Network:
    network = Network(name)
    network.arcs += [[] for _ in range(fst.num_states)]
    if fst.start >= 0:
        network.add_arc(0, NO_WORD, 0.0, fst.start + 1)
    rows = zip(fst.sources().tolist(), fst.arcs.tolist(), strict=True)
    for source, (_, label, cost, target) in rows:
        network.add_arc(source + 1, table[label], cost, target + 1)
    network.final = {s: c for s, c in enumerate(fst.final_cost.tolist(), 1) if c < math.inf}
    return network.trimmed()


def _joined(spelled: Network) -> Network:
    """An arc for each path from one space to the next."""
    result = Network(spelled.name)
    end = result.add_state()
    result.final[end] = 0.0
    number = {0: 0}
    paths = [(0, 0, "", 0.0)]
    for _ in range(5 * MOST_ARCS):
        if not paths:
            return result
        source, state, text, cost = paths.pop()
        if len(text) > _LONGEST_WORD:
            break
        if state in spelled.final:
            result.add_arc(source, _word(text, result.name), cost + spelled.final[state], end)
        for character, step, target in spelled.arcs[state]:
            if character != " ":
                paths.append((source, target, text + character, cost + step))
                continue
            if target not in number:
                number[target] = result.add_state()
                paths.append((number[target], target, "", 0.0))
            result.add_arc(source, _word(text, result.name), cost + step, number[target])
    raise FstasrError(
        f"{result.name}: spells endless or too many words, such as {text[:30]!r}; "
        "put a space between words, also in each loop"
    )


def _word(text: str, name: str) -> str:
    try:
        word = text.encode("latin-1").decode()
    except UnicodeError:  # the labels were code points
        word = text
    return checked_word(composed(word), name)
