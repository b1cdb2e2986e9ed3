"""How well a lexicon fits a language model, a text and an acoustic model."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import median

import numpy as np

from fstasr.acoustic.load import load_units
from fstasr.acoustic.units import Units
from fstasr.core.builtin import BUILTIN
from fstasr.core.types import StrPath
from fstasr.graph.building.pronouncer import Symbols
from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lexicon.read import read_lexicon
from fstasr.lm.corpus import read_corpus
from fstasr.lm.load import load_ngram_model
from fstasr.lm.ngram.trie import BOS, EOS, UNK
from fstasr.text.words import Caseless, compounds

_RARE_ONE_IN = 2000
_RARE_MOST_USES = 2
_MANY_VARIANTS = 12
_TOO_SHORT, _TOO_LONG = 0.34, 3.0
"""Times the phones that a word of its length usually has."""
_SHORTEST_JUDGED = 5
"""Letters. Shorter words may be abbreviations."""


@dataclass(frozen=True)
class Coverage:
    words: int
    """Distinct words, covered or not."""
    missing: tuple[str, ...]
    """Commonest first."""
    missing_share: float
    """Of a text's running words, or of a language model's unigram probability."""


@dataclass(frozen=True)
class Suspect:
    word: str
    line: int
    reason: str


@dataclass(frozen=True)
class LexiconReport:
    """What `check_lexicon` found."""

    words: int
    """The number of the lexicon's words."""
    pronunciations: int
    """The number of their variants."""
    phones: int
    """The number of distinct phones."""
    lm: Coverage | None
    """The language model's `words`, those `missing`, and their `missing_share`."""
    text: Coverage | None
    """The same for the text."""
    unknown_phones: dict[str, int]
    """The phones that the model lacks, each with the first line that has it."""
    suspects: tuple[Suspect, ...]
    """Entries that may be mistakes, each with its `word`, `line` and `reason`."""


def check_lexicon(
    lexicon: StrPath = BUILTIN,
    *,
    lm: StrPath | None = None,
    text: StrPath | None = None,
    model: StrPath | None = None,
) -> LexiconReport:
    """Case and stress are set aside as they are when a graph is compiled."""
    known = read_lexicon(lexicon)
    ways = [way for ways in known.entries.values() for way in ways]
    uses = Counter(phone for way in ways for phone in way.phones)
    return LexiconReport(
        len(known.entries),
        len(ways),
        len(uses),
        None if lm is None else _coverage(known, _unigrams(lm)),
        None if text is None else _coverage(known, _counts(text)),
        {} if model is None else _unknown_phones(ways, load_units(model)[0]),
        tuple(_suspects(known, uses)),
    )


def _unigrams(source: StrPath) -> dict[str, float]:
    lm = load_ngram_model(source)
    probabilities = np.exp(-lm.trie.cost[1 : len(lm.words) + 1]).tolist()
    return {word: probabilities[i] for i, word in enumerate(lm.words) if i not in lm.phrases}


def _counts(text: StrPath) -> dict[str, float]:
    corpus = read_corpus(text)
    return {w: n for w, n in zip(corpus.words, corpus.counts().tolist(), strict=True) if n}


def _coverage(lexicon: Lexicon, weights: Mapping[str, float]) -> Coverage:
    known = Caseless(lexicon.entries)

    def is_covered(word: str) -> bool:
        return any(way and all(map(known.find, way)) for way in [[word], *compounds(word)])

    words = {word: weight for word, weight in weights.items() if word not in (BOS, EOS, UNK)}
    missing = sorted((w for w in words if not is_covered(w)), key=lambda w: (-words[w], w))
    share = sum(words[word] for word in missing) / (sum(words.values()) or 1)
    return Coverage(len(words), tuple(missing), share)


def _unknown_phones(ways: list[Pronunciation], units: Units) -> dict[str, int]:
    symbols = Symbols(units)
    lines: dict[str, int] = {}
    for way in sorted(ways, key=lambda way: way.line):
        for phone in way.phones:
            lines.setdefault(phone, way.line)
    return {phone: line for phone, line in lines.items() if symbols.find(phone) < 0}


def _suspects(lexicon: Lexicon, uses: Counter[str]) -> Iterator[Suspect]:
    most_uses = min(_RARE_MOST_USES, uses.total() // _RARE_ONE_IN)
    rare = {phone for phone, count in uses.items() if count <= most_uses}
    usual = median(len(ways[0].phones) / len(word) for word, ways in lexicon.entries.items())
    for word, ways in lexicon.entries.items():
        if len(ways) > _MANY_VARIANTS:
            yield Suspect(word, ways[0].line, f"has {len(ways)} pronunciations")
        judged = len(word) >= _SHORTEST_JUDGED and word.isalpha() and word not in lexicon.fillers
        for phones, _, line in ways:
            for phone in sorted(rare.intersection(phones)):
                yield Suspect(word, line, f"has the rare phone {phone!r}")
            if any(phone[0] in "{[" and phone[1:2].isupper() for phone in phones):
                yield Suspect(word, line, "has a bracket in a phone; graphs need a .pron file")
            if any(a == b == c for a, b, c in zip(phones, phones[1:], phones[2:], strict=False)):
                yield Suspect(word, line, "has one phone three times running")
            if judged and not _TOO_SHORT < len(phones) / len(word) / usual < _TOO_LONG:
                yield Suspect(word, line, f"has {len(word)} letters and {len(phones)} phones")
