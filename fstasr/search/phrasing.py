"""Hotwords in a graph's own words: folded, split and read aloud."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

from fstasr.core.errors import warn
from fstasr.graph.graph_data import GraphData
from fstasr.graph.kaldi.config import over_hcl
from fstasr.graph.word_forms import MOST_WAYS, Knows, Way, in_turn, segmentations, ways_to_say
from fstasr.search.hotwords import Factors, Phrase
from fstasr.text.spoken import readings
from fstasr.text.words import (
    fitted,
    fold,
    is_syllabic,
    is_tag,
    is_unspaced,
    joined,
    parts,
    plain,
    unpunctuated,
)

Phrasings = dict[Phrase, list[Phrase]]

_PRICE = re.compile(r"[$¢-¥₠-₿]([\d,]+)|([\d,]+)[$¢-¥₠-₿]")


def is_discouraged(factor: float | None) -> bool:
    return factor is not None and factor < 1


def phrasings(graph: GraphData, factors: Factors) -> Phrasings:
    """The word strings that count as each hotword. They may have words that the graph lacks."""
    return {
        phrase: _phrasings(graph, phrase, is_discouraged(factor))
        for phrase, factor in factors.items()
    }


def _phrasings(graph: GraphData, phrase: Phrase, discouraged: bool) -> list[Phrase]:
    said = _readings(phrase, graph.text_language)
    is_plain = not any(said) and not any(map(is_unspaced, phrase))
    if is_plain and all(w.isalpha() and w.casefold() in graph.labels_in_use for w in phrase):
        return [phrase]

    def knows(word: str) -> bool:
        is_spelled_alone = graph.is_all_spelled and len(word) == 1 and is_syllabic(word)
        return is_spelled_alone or _graph_word(graph, word) is not None

    each = [_ways(graph, *pair, knows, discouraged) for pair in zip(phrase, said, strict=True)]
    if math.prod(map(len, each)) > MOST_WAYS:
        warn(f"only {MOST_WAYS:,} readings of {' '.join(phrase)!r} count; write it as spoken")
    found = in_turn(each)
    if is_unspaced(text := joined(phrase)):  # the graph may cut it elsewhere than its writer did
        runs = text.split()
        found += in_turn([segmentations(r, knows) if is_unspaced(r) else [(r,)] for r in runs])
    named = {
        w: _graph_word(graph, w) or _new_word(graph, w, discouraged) for w in set().union(*found)
    }
    return _shortest([tuple(named[word] for word in way) for way in found if way])


def _ways(
    graph: GraphData, word: str, said: Sequence[Way], knows: Knows, discouraged: bool
) -> list[Way]:
    ways, bare = ways_to_say(word, said, knows), word if is_tag(word) else unpunctuated(word)
    if not said or ("-" in bare and list(said) == [tuple(parts(plain(bare)))]):
        is_new = not (discouraged or (graph.is_all_spelled and is_unspaced(word))) and not any(
            all(map(knows, way)) for way in ways
        )
        return [(bare,)] if is_new else ways  # "Jean-Luc" is added whole
    if not discouraged:  # G2P would make junk of "viii"
        ways = [way for way in ways if way != (plain(bare),) or knows(bare)] or ways
    has_digits = graph.speller and any(map(str.isdecimal, bare))
    if has_digits and graph.config and graph.config.pronouncer.lookup({1: bare}):
        ways.append((bare,))  # the model writes digits itself
    return ways


@lru_cache(maxsize=1 << 16)
def _readings(phrase: Phrase, language: str) -> Sequence[Sequence[Way]]:
    """A decoder's own hotwords come again with those of each call."""
    said = readings(phrase, language)
    if len(phrase) == 1 and (price := _PRICE.fullmatch(phrase[0])):  # not every "five" is "$5"
        bare = readings([price[1] or price[2]], language)[0]
        return [tuple(way for way in said[0] if way not in bare) or said[0]]
    return said


def _graph_word(graph: GraphData, word: str) -> str | None:
    """An accent counts where the model or the lexicon tells it apart."""
    if word.casefold() in graph.labels_in_use:
        return word
    found = graph.vocabulary.find(word.casefold())
    if found is None or graph.config is None or plain(word) in (plain(found), fold(word)):
        return found
    entries = over_hcl(graph.config).pronouncer.lookup({1: word, 2: found})
    own, other = ({entry.symbols for entry in entries if entry.word == n} for n in (1, 2))
    return found if not own or own & other else None


def _new_word(graph: GraphData, word: str, discouraged: bool) -> str:
    """A discouraged one is as the open vocabulary would spell it."""
    if not (discouraged and graph.speller):
        return word
    return fitted(plain(word), set("".join(graph.speller[0].tokens).lower()))


def _shortest(ways: list[Phrase]) -> list[Phrase]:
    """Without those that begin or end in another, which would earn the factor twice."""
    unique = {tuple(word.casefold() for word in way): way for way in ways}
    return [
        way
        for key, way in unique.items()
        if not any(key[:n] in unique or key[n:] in unique for n in range(1, len(key)))
    ]
