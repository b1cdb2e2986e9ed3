"""From words to phones or tokens, for graphs, lattices, transcripts and phrases alike.

A word is looked up as it is written, then ever more loosely, and then in its parts. Without a
lexicon, a CTC model's tokens spell it. What is still missing may go to G2P, unless it is a tag,
whose letters nobody says.
"""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, cast

from fstasr.acoustic.ctc.spelling import Spelling, spell_words
from fstasr.acoustic.ctc.tokens import is_special
from fstasr.acoustic.units import CtcUnits, HmmUnits, LabelUnits, Units
from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.text import composed
from fstasr.core.types import StrPath
from fstasr.graph.building.conventions import Folding
from fstasr.graph.building.lexicon import Entry, joined_silence
from fstasr.graph.data.labels import symbol_names
from fstasr.lexicon.g2p.guesser import Guesser, cached_guesser
from fstasr.lexicon.lexicon import Lexicon, Pronunciation, unstressed
from fstasr.lexicon.read import read_lexicon
from fstasr.lm.ngram.trie import UNK
from fstasr.text.spoken import Reading, readings
from fstasr.text.tokens import Speech, Token, tokens, unspaced_words
from fstasr.text.words import (
    CASE,
    Caseless,
    compounds,
    dotless,
    fitted,
    is_tag,
    is_unspaced,
    parts,
    plain,
    unpunctuated,
)

__all__ = ["Pronounced", "Pronouncer", "Speech", "Symbols", "Written", "without_entries"]

_TRANSCRIPT_G2P_VARIANTS = 3
_MOST_JOINED = 8  # pronunciations of a compound
_LOADING_G2P = threading.Lock()  # not a member, as a graph with its pronouncer may be pickled


class Pronounced(NamedTuple):
    """A transcript's word. The label of `entries[i]` is i + 1, and its phones are `variants[i]`."""

    text: str
    entries: tuple[Entry, ...]
    variants: tuple[tuple[str, ...], ...]


class Written(NamedTuple):
    """A transcript's word as it is written, which is `composed(text)[start:end]`."""

    text: str
    start: int
    end: int
    ways: tuple[tuple[Pronounced, ...], ...]
    """Each reading's spoken words, the likeliest reading first; none if it cannot be pronounced."""
    speech: Speech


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
        folding: Folding | None = None,
    ) -> None:
        self._folding = folding if folding and any(folding.conventions) else None
        self.units, self.symbols = units, Symbols(units)
        self.lexicon = lexicon or (None if source is None else read_lexicon(source))
        self.source = self.lexicon.source if self.lexicon else "the model's tokens"
        self._listed = Caseless(self.lexicon.entries if self.lexicon else {})
        self._noises = Caseless(units.fillers if isinstance(units, HmmUnits) else {})
        self._g2p_source = source if guess else None
        self._guesser: Guesser | None = None

    def lookup(self, words: Mapping[int, str]) -> list[Entry]:
        """Entries for words by label, without G2P; none for an OOV word."""
        entries = self.whole(words)
        apart = {label: compounds(word) for label, word in without_entries(words, entries).items()}
        known = self._known(part for ways in apart.values() for way in ways for part in way)
        for label, ways in apart.items():
            entries += self.joined(label, _pronounced(ways, known))
        return entries

    def whole(self, words: Mapping[int, str]) -> list[Entry]:
        """`lookup` for words that must not be taken apart."""
        if self.lexicon is None:
            return self._spelled({label: word for label, word in words.items() if word != UNK})
        return [
            entry
            for label, word in words.items()
            for entry in self._entries(label, word, self._listed.find(word) or ())
        ]

    def joined(self, label: int, ways: Iterable[Sequence[Pronounced]]) -> list[Entry]:
        """Entries that say all the words of a way as one."""
        delimiter = self.units.delimiter if isinstance(self.units, CtcUnits) else None
        runs_on = self._folding is not None and self._folding.conventions.is_unspaced
        found: dict[tuple[int, ...], Entry] = {}
        for way in ways:
            best = [Entry(label, e.symbols, e.cost, silence=e.silence) for e in way[0].entries]
            for before, word in pairwise(way):
                is_tight = runs_on and is_unspaced(before.text[-1:])  # L allows a delimiter there
                gap = () if delimiter is None or is_tight else (delimiter,)
                longer = (
                    Entry(
                        label,
                        a.symbols + gap + b.symbols,
                        a.cost + b.cost,
                        silence=joined_silence(a, b),
                    )
                    for a in best
                    for b in word.entries
                )
                best = sorted(longer, key=lambda entry: entry.cost)[:_MOST_JOINED]
            for entry in best:
                found.setdefault(entry.symbols, entry)
        return list(found.values())

    def entries(self, words: Mapping[int, str], given: Lexicon | None = None) -> list[Entry]:
        """For a graph's words: as `given`, or as looked up, or else by G2P's best, at no cost.

        Words that get none are the caller's to report.
        """
        entries = (
            Pronouncer(self.units, lexicon=given, folding=self._folding).whole(words)
            if given
            else []
        )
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

    def read(self, text: str, language: str = "en") -> list[Written]:
        """A transcript as people write it, with every way in which each word may be said.

        G2P gives several weighted variants, as the audio can choose.
        """
        found = tokens(composed(text), self._is_listed)
        spoken = iter(readings([token.said for token in found if token.said], language))
        keys = [(token, next(spoken) if token.said else ()) for token in found]
        options = [self._options(token, said, language) for token, said in keys]
        known = self._known(word for each in options for way in each for word in way)
        guessed: dict[str, bool] = {}
        written = []
        for (token, said), each in zip(keys, options, strict=True):
            ways = _pronounced(each, known)
            if self.lexicon is not None and not said:
                del ways[1:]  # the closest match wins
            # That a name could be spelled out does not spare it G2P.
            if self.lexicon and (not ways or (said and not self.headword(token.said))):
                likeliest = self._parts(" ".join(said[0]) if said else token.said)
                ways = self._guessed(likeliest, known, guessed) + ways
            written.append(Written(*token[:3], _distinct(ways), _speech(token, bool(ways))))
        if oov := [word for word, is_pronounced in guessed.items() if is_pronounced]:
            warn(
                f"{self.source} lacks these words, so their phones are guessed: {examples(oov, 20)}"
            )
        return written

    def headword(self, word: str) -> str | None:
        """The lexicon's form of a transcript's word."""
        return self._headwords.find(word) or self._headwords.find(unpunctuated(word))

    def sound(self, word: str, variant: Pronunciation) -> tuple[int, ...]:
        """A variant in the model's phones or tokens."""
        return self.symbols.of(word, variant, self.source)

    @cached_property
    def _headwords(self) -> Caseless[str]:
        return Caseless({word: word for word in (self.lexicon.entries if self.lexicon else ())})

    def _entries(self, label: int, word: str, variants: Iterable[Pronunciation]) -> list[Entry]:
        best = self.symbols.likeliest(word, variants, self.source)
        if self._folding:
            best = {own: p for sound, p in best.items() if (own := self._folding.canonical(sound))}
        return [
            Entry(label, sound, -math.log(p.probability), silence=p.silence)
            for sound, p in best.items()
        ]

    def _is_listed(self, word: str) -> bool:
        return self.lexicon is not None and self._listed.find(word) is not None

    def _parts(self, word: str) -> list[str]:
        if self.lexicon is None:
            return parts(word)
        return [each for part in parts(word) for each in unspaced_words(part, self._is_listed)]

    def _options(self, token: Token, said: Sequence[Reading], language: str) -> list[Reading]:
        """The sequences of words to try for a token, the closest to its spelling first."""
        if not token.said:  # a note is only heard as a noise that has this very name
            tag = token.text.rstrip(".,;:!?")
            return [(tag,)] if is_tag(tag) and self.lexicon is not None else []
        forms = dict.fromkeys([dotless(token.said, language), token.said])
        options: list[Reading] = [(w,) for form in forms for w in (form, unpunctuated(form))]
        for reading in said:
            options += [reading, tuple(self._parts(" ".join(reading)))]
        if not said or self.lexicon is None:
            options += [tuple(self._parts(token.said)), *map(tuple, compounds(token.said))]
        return list(dict.fromkeys(options))

    def _guessed(
        self, words: Sequence[str], known: dict[str, Pronounced], guessed: dict[str, bool]
    ) -> list[tuple[Pronounced, ...]]:
        """One way, if G2P can complete it. `guessed` notes whether it could pronounce a word."""
        for word in words:
            if word not in known and word not in guessed:
                pronounced = self._numbered(word, self._g2p(word, _TRANSCRIPT_G2P_VARIANTS))
                guessed[word] = pronounced is not None
                known |= {word: pronounced} if pronounced else {}
        return _pronounced([words], known)

    def _known(self, words: Iterable[str]) -> dict[str, Pronounced]:
        """Those of the words that need no G2P."""
        distinct = list(dict.fromkeys(words))
        if self.lexicon is not None:
            found = (self._numbered(word, self._variants(word)) for word in distinct)
            return {each.text: each for each in found if each}
        known: dict[str, Pronounced] = {}
        for entry in self._spelled(dict(enumerate(distinct))):
            word, names = distinct[entry.word], tuple(self.symbols.names[i] for i in entry.symbols)
            _, entries, variants = known.get(word) or (word, (), ())
            entries += (entry._replace(word=len(entries) + 1),)
            known[word] = Pronounced(word, entries, (*variants, names))
        return known

    def _variants(self, word: str) -> Sequence[Pronunciation]:
        noise = self._noises.find(word)
        return self._listed.find(word) or ([Pronunciation(noise)] if noise else [])

    def _numbered(self, word: str, variants: Iterable[Pronunciation]) -> Pronounced | None:
        """The likeliest first."""
        ranked = sorted(variants, key=lambda variant: -variant.probability)
        best = self.symbols.likeliest(word, ranked, self.source)
        entries = tuple(
            Entry(label, sound, -math.log(variant.probability), silence=variant.silence)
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
        """Each word in the first of several forms that the tokens allow."""
        assert isinstance(self.units, CtcUnits)
        is_plain = isinstance(self.units, LabelUnits)  # whose bytes would spell any capital
        entries, left = [], {n: plain(word) if is_plain else word for n, word in words.items()}
        for respell in (str, str.lower, str.upper, self._fitted, self._fitted_lower):
            forms = ((label, respell(word)) for label, word in left.items())
            recased = {n: form for n, form in forms if respell is str or form != left[n]}
            if not recased:
                continue
            spelled = self._spellings(self.units, list(recased.values()))
            for label, spellings in zip(recased, spelled, strict=True):
                if spellings:
                    entries += [Entry(label, *spelling) for spelling in spellings.items()]
                    del left[label]
        return entries

    def _spellings(self, units: CtcUnits, words: Sequence[str]) -> list[dict[Spelling, float]]:
        if self._folding:
            return self._folding.spell(words)
        return [dict.fromkeys(spellings, 0.0) for spellings in spell_words(units, words)]

    def _fitted(self, word: str) -> str:
        return word if is_tag(word) else fitted(word, self._alphabet)

    def _fitted_lower(self, word: str) -> str:
        return self._fitted(plain(word))

    @cached_property
    def _alphabet(self) -> set[str]:
        assert isinstance(self.units, CtcUnits)
        return set("".join(token for token in self.units.tokens if not is_special(token)))


def _pronounced(
    ways: Iterable[Sequence[str]], known: Mapping[str, Pronounced]
) -> list[tuple[Pronounced, ...]]:
    """The ways whose words are all known."""
    return [tuple(known[w] for w in way) for way in ways if way and all(w in known for w in way)]


def _speech(token: Token, is_pronounced: bool) -> Speech:
    if not token.said:
        return Speech.yes if is_pronounced else Speech.no
    if any(map(str.isalnum, token.said)):
        return token.speech
    return token.speech if is_pronounced else Speech.no  # an arrow or an emoji


def _distinct(ways: Iterable[tuple[Pronounced, ...]]) -> tuple[tuple[Pronounced, ...], ...]:
    first: dict[object, tuple[Pronounced, ...]] = {}
    for way in ways:
        first.setdefault(tuple(word.entries for word in way), way)
    return tuple(first.values())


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
        if (ids := tuple(map(self._plain.get, pronunciation.phones))) and None not in ids:
            return cast(tuple[int, ...], ids)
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
