"""Contextual biasing for label models: the frame search's automaton, over bytes in place of words.

So a hotword earns its boost letter by letter, whichever tokens write it, and needs no graph.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from fstasr.core.intrinsics import signed
from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Floats, Ints
from fstasr.graph.data.settings import LABEL_HOTWORD_FACTOR
from fstasr.lm.ngram.trie import ROOT, Trie, advance, back_off
from fstasr.search.biasing import automaton
from fstasr.search.hotwords import Factors, Phrase
from fstasr.search.label.writing import SPACE, Strings, hotword_symbols
from fstasr.search.phrasing import is_discouraged
from fstasr.text.spoken import readings
from fstasr.text.words import is_unspaced, joined

_MOST_READINGS = 24
_ONE_SPACE = Strings.of([b" "])


class Boosted(NamedTuple):
    """For each of several tokens."""

    cost: Floats
    state: Ints
    completed: Ints
    """The arc by which it completed a favoured hotword, or 0. Many such lead to one state."""
    gain: Floats
    """That hotword's whole boost."""


class LabelHotwords:
    """Costs are in the model's own nats."""

    def __init__(self, factors: Factors, language: str) -> None:
        self._written: dict[bytes, Phrase] = {}
        boosts = {}
        for phrase, factor in factors.items():
            for key in filter(None, map(_key, _forms(phrase, language))):
                text = key.decode(errors="ignore")
                before, after = (b" " * (not is_unspaced(c)) for c in (text[:1], text[-1:]))
                boosts[tuple(before + key + after)] = math.log(factor or LABEL_HOTWORD_FACTOR)
                if not is_discouraged(factor) and (key == _key(phrase) or key not in self._written):
                    self._written[key] = phrase
        self._trie = automaton(boosts, 256)
        self._most_words = max((key.count(SPACE) + 1 for key in self._written), default=0)
        self.most_boost = max([0.0, *boosts.values()])
        self.start: tuple[float, int] = advance(self._trie, ROOT, SPACE)
        """The cost and the state before the first word."""

    def step(self, states: Ints, strings: Strings, tokens: Ints) -> Boosted:
        size = len(tokens)
        found = Boosted(np.zeros(size), states.copy(), np.zeros(size, np.int64), np.zeros(size))
        _step(self._trie, strings, tokens, found)
        return found

    def end(self, states: Ints) -> Boosted:
        """The last word is complete, and an unfinished hotword gives its boost back."""
        found = self.step(states, _ONE_SPACE, np.zeros(len(states), np.int64))
        found.cost[:] += [back_off(self._trie, state, 0)[0] for state in found.state.tolist()]
        return found

    def matches(self, words: Sequence[str]) -> Iterator[tuple[int, int, Phrase]]:
        """Each favoured hotword as its user wrote it, with its first word and its end."""
        first = 0
        while first < len(words):
            for end in range(min(first + self._most_words, len(words)), first, -1):
                if phrase := self._written.get(_key(words[first:end])):
                    yield first, end, phrase
                    first = end - 1
                    break
            first += 1


def _forms(phrase: Phrase, language: str) -> Iterator[Sequence[str]]:
    """As it is written, and as it is read."""
    said = readings(phrase, language)
    choices = ([word, *map(" ".join, ways)] for word, ways in zip(phrase, said, strict=True))
    return islice(product(*choices), _MOST_READINGS)


def _key(words: Sequence[str]) -> bytes:
    return b" ".join(hotword_symbols(joined(words).encode()).split())


@leaf_kernel
def _step(trie: Trie, strings: Strings, tokens: Ints, found: Boosted) -> None:
    for i in range(len(tokens)):
        state = found.state[i]
        for at in range(strings.first[tokens[i]], strings.first[tokens[i] + 1]):
            symbol = signed(strings.symbols[at])
            if symbol == SPACE and trie.word[state] == SPACE:
                continue
            cost, following = advance(trie, state, symbol)
            gain = back_off(trie, state, 0)[0] - back_off(trie, signed(following), 0)[0] - cost
            if gain > 1e-3:
                found.completed[i], found.gain[i] = 256 * state + symbol, gain
            found.cost[i] += cost
            state = signed(following)
        found.state[i] = state
