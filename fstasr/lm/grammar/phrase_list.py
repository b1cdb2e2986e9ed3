"""A grammar from phrases with weights."""

import math
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, TypeAlias

from fstasr.core.errors import FstasrError, place
from fstasr.core.text import composed, fields
from fstasr.core.types import StrPath
from fstasr.lm.grammar.lists import read_list
from fstasr.lm.grammar.network import Network, checked_word

_Phrase: TypeAlias = tuple[str, float, str]
"""The text, its weight and its place."""


def read_phrases(path: StrPath) -> Network:
    rows = read_list(path, "the weight")
    return _tree(((t, 1.0 if n is None else n, where) for where, t, n, _ in rows), place(path))


def listed_phrases(phrases: Iterable[Any]) -> Network:
    return _tree(_items(phrases), "the list of phrases")


def _items(phrases: Iterable[Any]) -> Iterator[_Phrase]:
    pairs = phrases.items() if isinstance(phrases, Mapping) else ((p, 1.0) for p in phrases)
    for number, (text, weight) in enumerate(pairs, 1):
        where = f"phrase {number}"
        if not isinstance(text, str) or not isinstance(weight, Real):
            found = weight if isinstance(text, str) else text
            raise FstasrError(
                f"{where}: found {found!r:.60}; give strings, or a mapping from them to numbers"
            )
        yield composed(" ".join(text.splitlines())), float(weight), where


def _tree(phrases: Iterable[_Phrase], name: str) -> Network:
    network = Network(name)
    children: dict[tuple[int, str], int] = {}
    weights: dict[int, float] = {}
    for text, weight, where in phrases:
        if not 0 <= weight < 1e300:
            raise FstasrError(f"{where}: the weight is {weight:g}; give a number from 0 to 1e300")
        state = 0
        for word in fields(text):
            if (state, word) not in children:
                children[state, word] = network.add_state()
                network.add_arc(state, checked_word(word, where), 0.0, children[state, word])
            state = children[state, word]
        weights[state] = weights.get(state, 0.0) + weight
    network.final = {state: -math.log(weight) for state, weight in weights.items() if weight}
    network = network.trimmed()
    network.normalize_paths()
    return network
