"""From words to phones or tokens, for graphs, lattices, transcripts and phrases alike.

A word is looked up as it is written, and then in any case. Without a lexicon, a CTC model's tokens
spell it. What is still missing may go to G2P, unless it is a tag, whose letters nobody says.
"""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, cast

from fstasr.acoustic.ctc.spelling import spell_words
from fstasr.acoustic.units import CtcUnits, HmmUnits, Units
from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.text import composed
from fstasr.core.types import StrPath
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.data.labels import symbol_names
from fstasr.lexicon.g2p.guesser import Guesser, cached_guesser
from fstasr.lexicon.lexicon import Lexicon, Pronunciation, unstressed
from fstasr.lexicon.read import read_lexicon
from fstasr.lm.ngram.trie import UNK
from fstasr.text.words import CASE, Caseless, is_tag, unpunctuated

_TRANSCRIPT_G2P_VARIANTS = 3
_LOADING_G2P = threading.Lock()  # not a member, as a graph with its pronouncer may be pickled


class Pronounced(NamedTuple):
    """A transcript's word. The label of `entries[i]` is i + 1, and its phones are `variants[i]`."""

    text: str
    entries: tuple[Entry, ...]
    variants: tuple[tuple[str, ...], ...]


class Pronouncer:
    """Threads may share one.

    `source` names the lexicon, which is read unless it is given as `lexicon`. With `guess`, G2P
    learns from `source`.
    """

    def __init__(
        self,
        units: Units,
        source: StrPath | None = None,
        *,
        guess: bool = False,
        lexicon: Lexicon | None = None,
    ) -> None:
        self.units, self.symbols = units, Symbols(units)
        self.lexicon = lexicon or (None if source is None else read_lexicon(source))
        self.source = self.lexicon.source if self.lexicon else "the model's tokens"
        self._listed = Caseless(self.lexicon.entries if self.lexicon else {})
        self._noises = Caseless(units.fillers if isinstance(units, HmmUnits) else {})
        self._g2p_source = source if guess else None
        self._guesser: Guesser | None = None

    def lookup(self, words: Mapping[int, str]) -> list[Entry]:
        """Entries for words by label, without G2P; none for an OOV word."""
        if self.lexicon is None:
            return self._spelled({label: word for label, word in words.items() if word != UNK})
        return [
            entry
            for label, word in words.items()
            for entry in self._entries(label, word, self._listed.find(word) or ())
        ]

    def entries(self, words: Mapping[int, str], given: Lexicon | None = None) -> list[Entry]:
        """For a graph's words: as `given`, or as looked up, or else by G2P's best, at no cost.

        Words that get none are the caller's to report.
        """
        entries = Pronouncer(self.units, lexicon=given).lookup(words) if given else []
        entries += self.lookup(without_entries(words, entries))
        guessed = {}
        for label, word in without_entries(words, entries).items():
            for best in self._g2p(word, 1):
                guessed[word] = label
                entries += self._entries(label, word, [Pronunciation(best.phones)])
        if guessed:
            warn(
                f"{len(guessed):,} words are not in {Path(self._g2p_source or '').name}, so their "
                f"pronunciations are guessed: {examples(guessed)}"
            )
        return entries

    def all_entries(self, words: Mapping[int, str], given: Lexicon | None = None) -> list[Entry]:
        """`entries`, which every word must have."""
        entries = self.entries(words, given)
        if missing := without_entries(words, entries):
            raise FstasrError(
                f"{len(missing):,} words cannot be pronounced or spelled: "
                f"{examples(missing.values())}; give their pronunciations, or write them as spoken"
            )
        return entries

    def pronounce(self, text: str) -> list[Pronounced]:
        """For a transcript, which may hold punctuation and the model's noise words.

        Punctuation that stands alone and has no pronunciation is left out. G2P gives several
        weighted variants, as the audio can choose.
        """
        words = composed(text).split()
        found = {
            word: self._known(word) or self._known(unpunctuated(word))
            for word in dict.fromkeys(words)
        }
        oov = {w: plain for w in words if not found[w] and (plain := unpunctuated(w))}
        for word, plain in oov.items():
            found[word] = self._numbered(plain, self._g2p(plain, _TRANSCRIPT_G2P_VARIANTS))
        source = self.source
        if missing := [word for word in oov if not found[word]]:
            raise FstasrError(
                f"{len(missing):,} of the transcript's words cannot be pronounced with {source} "
                f"({examples(missing, 20)}); write them out in words, or add them to a lexicon"
            )
        if oov:
            warn(f"{source} lacks these words, so their phones are guessed: {examples(oov, 20)}")
        return [each._replace(text=word) for word in words if (each := found[word])]

    def headword(self, word: str) -> str | None:
        """The lexicon's form of a transcript's word."""
        return self._headwords.find(word) or self._headwords.find(unpunctuated(word))

    @cached_property
    def _headwords(self) -> Caseless[str]:
        return Caseless({word: word for word in (self.lexicon.entries if self.lexicon else ())})

    def _entries(self, label: int, word: str, variants: Iterable[Pronunciation]) -> list[Entry]:
        best = self.symbols.likeliest(word, variants, self.source)
        return [Entry(label, sound, -math.log(p.probability)) for sound, p in best.items()]

    def _known(self, word: str) -> Pronounced | None:
        if self.lexicon is None:
            spellings = (entry.symbols for entry in self._spelled({1: word}))
            entries = tuple(Entry(n, tokens, 0.0) for n, tokens in enumerate(spellings, 1))
            names = tuple(tuple(self.symbols.names[i] for i in e.symbols) for e in entries)
            return Pronounced(word, entries, names) if entries else None
        noise = self._noises.find(word)
        variants = self._listed.find(word) or ([Pronunciation(noise)] if noise else [])
        return self._numbered(word, variants)

    def _numbered(self, word: str, variants: Iterable[Pronunciation]) -> Pronounced | None:
        """The likeliest first."""
        ranked = sorted(variants, key=lambda variant: -variant.probability)
        best = self.symbols.likeliest(word, ranked, self.source)
        entries = tuple(
            Entry(label, sound, -math.log(variant.probability))
            for label, (sound, variant) in enumerate(best.items(), 1)
        )
        return Pronounced(word, entries, tuple(p.phones for p in best.values())) if best else None

    def _g2p(self, word: str, n: int) -> list[Pronunciation]:
        if self._g2p_source is None or is_tag(word):
            return []
        with _LOADING_G2P:
            self._guesser = self._guesser or cached_guesser(self._g2p_source)
        return self._guesser.guess(word, n)

    def _spelled(self, words: Mapping[int, str]) -> list[Entry]:
        """Each word in the first of several cases that the tokens allow."""
        assert isinstance(self.units, CtcUnits)
        entries, left = [], dict(words)
        for recase in (str, str.lower, str.upper):
            recased = {
                label: recase(word)
                for label, word in left.items()
                if recase is str or recase(word) != word
            }
            spelled = spell_words(self.units, list(recased.values()))
            for label, spellings in zip(recased, spelled, strict=True):
                if spellings:
                    entries += [Entry(label, spelling, 0.0) for spelling in spellings]
                    del left[label]
        return entries


def without_entries(words: Mapping[int, str], entries: Sequence[Entry]) -> dict[int, str]:
    covered = {entry.word for entry in entries}
    return {label: word for label, word in words.items() if label not in covered}


class Symbols:
    """Finds a lexicon's phones among a model's, setting case and stress aside where it must."""

    def __init__(self, units: Units) -> None:
        self.names = symbol_names(units)
        self._ignored = (units.blank, units.delimiter) if isinstance(units, CtcUnits) else ()
        self._ids = Caseless({name: i for i, name in reversed(list(enumerate(self.names)))}, CASE)
        self._plain = {n: i for n in self.names if (i := self.find(n)) not in self._ignored}

    def of(self, word: str, pronunciation: Pronunciation, source: str) -> tuple[int, ...]:
        if (plain := tuple(map(self._plain.get, pronunciation.phones))) and None not in plain:
            return cast(tuple[int, ...], plain)
        phones, where = pronunciation.phones, place(source, pronunciation.line or None)
        if -1 in (symbols := [self.find(phone) for phone in phones]):
            raise FstasrError(
                f"{where}: {word!r} has the phone {phones[symbols.index(-1)]!r}, which the model "
                f"lacks; use a lexicon in the model's phones ({examples(self.names, 50)})"
            )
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

    def find(self, phone: str) -> int:
        """-1 if the model lacks it."""
        found = self._ids.find(phone)
        if found is None:
            found = self._ids.find(unstressed(phone))
        return -1 if found is None else found
