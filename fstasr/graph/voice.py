"""How a graph says words. A graph keeps this, so that words can be added to it later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from fstasr.acoustic.load import load_units
from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.units import HmmUnits, Position, Units
from fstasr.graph.build import Builder
from fstasr.graph.lexicon import Entry
from fstasr.graph.vocabulary import Speaker, filler_entries
from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules import read_rules

PHONES = "<phones>"
"""As a lexicon: each of the model's phones is a word."""


@dataclass(frozen=True, kw_only=True)
class Voice:
    """Files are named so that they are found from any folder."""

    model: str
    lexicon: str | None
    rules: str | None
    fillers: tuple[str, ...]
    silence_probability: float
    filler_probability: float
    transition_scale: float
    blank: int | None = None
    """Its column, if the user named it."""
    tokens: Sequence[str] = ()
    """The tokens, if they came as a list and `model` names no file."""

    @cached_property
    def units(self) -> Units:
        return load_units(self.tokens or self.model, self.blank)[0]

    @cached_property
    def speaker(self) -> Speaker:
        return Speaker(self.units, self.listed)

    @cached_property
    def listed(self) -> Lexicon | None:
        if self.lexicon is None:
            return None
        if self.lexicon == PHONES:
            return _phone_lexicon(self.units)
        exists = Path(self.lexicon).is_file()
        return _read_lexicon(self.lexicon, Path(self.lexicon).stat().st_mtime_ns if exists else 0)

    @cached_property
    def builder(self) -> Builder:
        rules = None if self.rules is None else read_rules(self.rules)
        units = self.units
        if self.lexicon == PHONES and isinstance(units, HmmUnits):
            tying = units.tying  # most phones lie inside a word, though here each is a word itself
            units = replace(
                units, tying=lambda windows, at: tying(windows, np.full_like(at, Position.INSIDE))
            )
        return Builder(units, self.transition_scale, rules)

    @cached_property
    def pauses(self) -> list[Entry]:
        return filler_entries(
            self.units,
            self.listed,
            self.fillers,
            silence_probability=self.silence_probability,
            filler_probability=self.filler_probability,
        )

    def say(self, words: Mapping[int, str], given: Lexicon | None = None) -> list[Entry]:
        """Entries for words by label: as `given`, or from the lexicon or tokens, or else guessed.

        Words that get none are the caller's to report.
        """
        entries = Speaker(self.units, given).entries(words) if given else []
        entries += self.speaker.entries(unsaid(words, entries))
        if self.lexicon is not None and (missing := unsaid(words, entries)):
            from fstasr.lexicon.guess.guesser import cached_guesser

            guesser = cached_guesser(self.lexicon)
            found = {word: tuple(guesser.guess(word)) for word in missing.values()}
            guessed = {word: _certain(ways) for word, ways in found.items() if ways}
            if guessed:
                warn(
                    f"{len(guessed):,} words are not in {Path(self.lexicon).name}, so their "
                    f"pronunciations are guessed: {examples(guessed)}"
                )
            entries += Speaker(self.units, Lexicon(guessed, "the guesses")).entries(missing)
        return entries

    def say_all(self, words: Mapping[int, str], given: Lexicon | None = None) -> list[Entry]:
        entries = self.say(words, given)
        if missing := unsaid(words, entries):
            raise FstasrError(
                f"{len(missing):,} words cannot be pronounced or spelled: "
                f"{examples(missing.values())}; give their pronunciations, or write them as spoken"
            )
        return entries


def unsaid(words: Mapping[int, str], entries: Sequence[Entry]) -> dict[int, str]:
    said = {entry.word for entry in entries}
    return {label: word for label, word in words.items() if label not in said}


def _phone_lexicon(units: Units) -> Lexicon:
    if not isinstance(units, HmmUnits):
        raise FstasrError("a CTC model has no phones to loop over; give an HMM")
    noises = {units.phones[units.silence], *(p for sound in units.fillers.values() for p in sound)}
    phones = (phone for phone in units.phones if phone not in noises and phone != "<garbage>")
    return Lexicon({phone: (Pronunciation((phone,)),) for phone in phones}, "the model's phones")


def _certain(ways: Sequence[Pronunciation]) -> tuple[Pronunciation, ...]:
    return tuple(Pronunciation(way.phones) for way in ways)


@lru_cache(maxsize=2)
def _read_lexicon(source: str, _changed: int) -> Lexicon:
    return read_lexicon(source)
