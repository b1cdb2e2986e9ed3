"""Matching a language model's words to a lexicon, and the lexicon to a model's phones or tokens."""

import logging
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from fstasr.acoustic.ctc.spelling import spell_words
from fstasr.acoustic.units import CtcUnits, HmmUnits, Units
from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.types import Bools
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.phrases import phrase_entries
from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lm.ngram.model import BOS, EOS, JOINER, UNK, NgramModel

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


class Speaker:
    """Finds the ways to say words: in a lexicon, or without one in a CTC model's tokens."""

    def __init__(self, units: Units, lexicon: Lexicon | None) -> None:
        self.units, self.lexicon = units, lexicon
        self._known, self._symbols = Caseless(lexicon.entries if lexicon else {}), Symbols(units)

    def entries(self, words: Mapping[int, str]) -> list[Entry]:
        """For words by label; none for a word that cannot be said."""
        if self.lexicon is None:
            assert isinstance(self.units, CtcUnits)
            return spell_entries({n: word for n, word in words.items() if word != UNK}, self.units)
        entries = []
        for label, word in words.items():
            best = self._symbols.likeliest(word, self._known.find(word) or (), self.lexicon.source)
            entries += [Entry(label, sound, -math.log(p.probability)) for sound, p in best.items()]
        return entries


def word_entries(lm: NgramModel, speaker: Speaker, slot_tokens: Iterable[str] = ()) -> list[Entry]:
    """Every way to say each word of the model, with a report of those that have none."""
    lexicon, unspoken = speaker.lexicon, {BOS, EOS, *slot_tokens}
    words = {i + 1: word for i, word in enumerate(lm.words) if word not in unspoken}
    phrases = {phrase + 1: words.pop(phrase + 1) for phrase in lm.phrases}
    entries, source = speaker.entries(words), lexicon.source if lexicon else "the model's tokens"
    covered = {entry.word for entry in entries}
    missing = [label for label, word in words.items() if label not in covered and word != UNK]
    if not covered and (missing or not slot_tokens):
        raise FstasrError(
            f"the composition is empty: none of the language model's words "
            f"({examples(words.values())}) is covered by {source}; give a lexicon that has them"
        )
    total = len(covered) + len(missing)
    share = math.floor(1000 * len(covered) / max(total, 1)) / 10
    _log.info(f"{len(covered):,} of the LM's {total:,} words ({share}%) are covered by {source}")
    if missing:
        missing.sort(key=lambda label: lm.trie.cost[label])  # the commonest make the best examples
        warn(
            f"{len(missing):,} of the language model's {total:,} words cannot be "
            f"{'spelled with' if lexicon is None else 'found in'} {source} and are left out: "
            f"{examples(words[label] for label in missing)}"
        )
    reduced: list[Entry] = []
    if lexicon is not None and phrases:
        underscored = {label: phrase.replace(JOINER, "_") for label, phrase in phrases.items()}
        reduced = speaker.entries(phrases) + speaker.entries(underscored)
    return entries + phrase_entries(lm, speaker.units, entries, reduced)


def filler_entries(
    units: Units,
    lexicon: Lexicon | None,
    fillers: Iterable[str],
    *,
    silence_probability: float,
    filler_probability: float,
) -> list[Entry]:
    """Silence and fillers, which may stand before, between and after words.

    The fillers are the model's own, those that the lexicon marks, and the words in `fillers`.
    """
    sounds: list[tuple[int, ...]] = []
    symbols = Symbols(units)
    if isinstance(units, HmmUnits):
        sounds += [tuple(map(units.phones.index, phones)) for phones in units.fillers.values()]
    known = Caseless(lexicon.entries if lexicon else {})
    for word in (*fillers, *sorted(lexicon.fillers if lexicon else ())):
        pronunciations = known.find(word)
        if lexicon is None or pronunciations is None:
            raise FstasrError(f"the filler {word!r} is not in the lexicon; add its pronunciation")
        sounds += [symbols.of(word, p, lexicon.source) for p in pronunciations]
    probabilities = dict.fromkeys(sounds, filler_probability)
    if isinstance(units, HmmUnits):
        probabilities[(units.silence,)] = silence_probability
    return [Entry(0, sound, -math.log(p)) for sound, p in probabilities.items() if p > 0]


def covered_words(entries: Iterable[Entry], lm: NgramModel) -> Bools:
    covered = np.zeros(len(lm.words) + 1, bool)
    covered[[entry.word for entry in entries]] = True
    return covered[1:]


class Caseless(Generic[_T]):
    """Looks a name up as it is written, and then in any case."""

    def __init__(self, exact: Mapping[str, _T]) -> None:
        self._exact = exact

    @cached_property
    def _folded(self) -> dict[str, _T]:
        return {name.casefold(): value for name, value in reversed(list(self._exact.items()))}

    def find(self, name: str) -> _T | None:
        found = self._exact.get(name)
        return self._folded.get(name.casefold()) if found is None else found


class Symbols:
    """Finds a lexicon's phones among a model's, setting case and stress aside where it must."""

    def __init__(self, units: Units) -> None:
        self._names = units.tokens if isinstance(units, CtcUnits) else units.phones
        self._ignored = (units.blank, units.delimiter) if isinstance(units, CtcUnits) else ()
        self._ids = Caseless({name: i for i, name in reversed(list(enumerate(self._names)))})

    def of(self, word: str, pronunciation: Pronunciation, source: str) -> tuple[int, ...]:
        where = place(source, pronunciation.line or None)
        symbols = [self._find(phone, word, where) for phone in pronunciation.phones]
        # Flashlight's lexicons end each word in the delimiter, which L adds by itself.
        while symbols and symbols[-1] in self._ignored:
            symbols.pop()
        while symbols and symbols[0] in self._ignored:
            symbols.pop(0)
        if not symbols or (self._ignored and self._ignored[0] in symbols):
            raise FstasrError(
                f"{where}: {word!r} holds the blank, or delimiters only; spell it in other tokens"
            )
        return tuple(symbols)

    def likeliest(
        self, word: str, variants: Iterable[Pronunciation], source: str
    ) -> dict[tuple[int, ...], Pronunciation]:
        """The likeliest possible variant of each sound, as variants may differ in stress alone."""
        best: dict[tuple[int, ...], Pronunciation] = {}
        for variant in variants:
            sound = self.of(word, variant, source)
            if sound not in best or variant.probability > best[sound].probability:
                best[sound] = variant
        return {sound: variant for sound, variant in best.items() if variant.probability > 0}

    def _find(self, phone: str, word: str, where: str) -> int:
        found = self._ids.find(phone)
        if found is None and phone[-1] in "012":
            found = self._ids.find(phone[:-1]) if phone[:-1] else None
        if found is None:
            raise FstasrError(
                f"{where}: {word!r} has the phone {phone!r}, which the model lacks; "
                f"use a lexicon in the model's phones ({examples(self._names, 50)})"
            )
        return found


def spell_entries(words: Mapping[int, str], units: CtcUnits) -> list[Entry]:
    """Spell each word in the first of several cases that the tokens allow."""
    entries, left = [], dict(words)
    for recase in (str, str.lower, str.upper):
        spelled = spell_words(units, [recase(word) for word in left.values()])
        for label, spellings in zip(list(left), spelled, strict=True):
            entries += [Entry(label, spelling, 0.0) for spelling in spellings]
            if spellings:
                del left[label]
    return entries
