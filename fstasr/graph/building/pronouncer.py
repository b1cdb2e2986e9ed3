"""Finding the ways to say a transcript's words, one word at a time."""

import math
import threading
import unicodedata
from typing import NamedTuple

from fstasr.acoustic.units import CtcUnits, HmmUnits, Units
from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.text import composed
from fstasr.core.types import StrPath
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.vocabulary import Caseless, Symbols, spell_entries
from fstasr.lexicon.g2p.guesser import Guesser, cached_guesser
from fstasr.lexicon.lexicon import Pronunciation
from fstasr.lexicon.read import read_lexicon

_GUESSES = 3


class Spoken(NamedTuple):
    """A transcript's word. The label of `entries[i]` is i + 1, and its phones are `variants[i]`."""

    text: str
    entries: tuple[Entry, ...]
    variants: tuple[tuple[str, ...], ...]


class Pronouncer:
    """Looks words up as the graph compiler does, then without punctuation, and then guesses."""

    def __init__(self, units: Units, source: StrPath | None, *, guess: bool) -> None:
        self.lexicon = None if source is None else read_lexicon(source)
        self.symbols = Symbols(units)
        self._units = units
        self._guess_from = source if guess else None
        self._guesser: Guesser | None = None
        self._loading = threading.Lock()
        self._headwords = Caseless({w: w for w in (self.lexicon.entries if self.lexicon else ())})
        self._noises = Caseless(units.fillers if isinstance(units, HmmUnits) else {})

    def pronounce(self, text: str) -> list[Spoken]:
        """Punctuation that stands alone and has no pronunciation is left out."""
        words = composed(text).split()
        found = {word: self._known(word) or self._known(_plain(word)) for word in words}
        unknown = [word for word, spoken in found.items() if not spoken and _plain(word)]
        found |= {word: self._guessed(_plain(word)) for word in unknown}
        source = self.lexicon.source if self.lexicon else "the model's tokens"
        if missing := [word for word in unknown if not found[word]]:
            raise FstasrError(
                f"{len(missing):,} of the transcript's words cannot be pronounced with {source} "
                f"({examples(missing, 20)}); write them out in words, or add them to a lexicon"
            )
        if unknown:
            warn(
                f"{source} lacks these words, so their phones are guessed: {examples(unknown, 20)}"
            )
        return [spoken._replace(text=word) for word in words if (spoken := found[word])]

    def headword(self, word: str) -> str | None:
        """The lexicon's form of a transcript's word."""
        return self._headwords.find(word) or self._headwords.find(_plain(word))

    def _known(self, word: str) -> Spoken | None:
        if self.lexicon is None:
            assert isinstance(self._units, CtcUnits)
            spelled = spell_entries({1: word}, self._units)
            entries = tuple(entry._replace(word=i) for i, entry in enumerate(spelled, 1))
            tokens = tuple(tuple(self._units.tokens[i] for i in e.symbols) for e in entries)
            return Spoken(word, entries, tokens) if entries else None
        if headword := self._headwords.find(word):
            return self._spoken(word, self.lexicon.entries[headword])
        noise = self._noises.find(word)
        return self._spoken(word, (Pronunciation(noise),)) if noise else None

    def _guessed(self, word: str) -> Spoken | None:
        if self._guess_from is None:
            return None
        with self._loading:
            self._guesser = self._guesser or cached_guesser(self._guess_from)
        return self._spoken(word, tuple(self._guesser.guess(word, _GUESSES)))

    def _spoken(self, word: str, pronunciations: tuple[Pronunciation, ...]) -> Spoken | None:
        assert self.lexicon is not None
        possible = sorted(
            (p for p in pronunciations if p.probability > 0), key=lambda p: -p.probability
        )
        best = self.symbols.likeliest(word, possible, self.lexicon.source)
        entries = tuple(
            Entry(label, sound, -math.log(variant.probability))
            for label, (sound, variant) in enumerate(best.items(), 1)
        )
        return Spoken(word, entries, tuple(p.phones for p in best.values())) if best else None


def _plain(word: str) -> str:
    """Without the punctuation around it, and with a typewriter's apostrophe."""
    marks = {c for c in word if unicodedata.category(c).startswith("P") and c not in "%&#@"}
    return word.strip("".join(marks)).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
