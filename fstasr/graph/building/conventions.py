"""Where a CTC model writes otherwise than the LM or grammar: in case, punctuation and spaces.

The search sums the tokens that differ only in what the LM lacks, and counts a bare mark as blank.
So a graph is no larger for them, and the result takes the model's writing from the scores.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from fstasr.acoustic.ctc.spelling import Spelling, piece_bytes, spell_words
from fstasr.acoustic.ctc.tokens import is_special, repeated_columns
from fstasr.acoustic.units import CtcUnits
from fstasr.text.words import is_mark, is_tag, is_unspaced, unmarked

JOIN_COST = 3.0
"""For a missing word mark beside a word of a script with spaces, among words without them."""
_SOME = 0.05
"""A smaller share of a vocabulary is only its stray words."""
_SENTENCE_MARKS = frozenset(",?，。？、،؟।")


class Conventions(NamedTuple):
    folds_case: bool = False
    skips_marks: bool = False
    is_unspaced: bool = False
    """Whether words may run together, as in Chinese, Japanese and Thai."""


def conventions_for(units: CtcUnits, words: Sequence[str], *, is_grammar: bool) -> Conventions:
    """A grammar's case and punctuation are its writer's, which the model need not share."""
    texts = {text.strip() for text in token_texts(units)}
    has_case = any(text != text.lower() and text.lower() in texts for text in texts)
    has_marks = not texts.isdisjoint({".", *_SENTENCE_MARKS})
    plain = [word for word in words if not is_tag(word) and word[:1] not in "$"]
    some = _SOME * len(plain)
    unspaced = sum(map(is_unspaced, plain))
    if is_grammar:  # whose slots may be filled in any script
        may_be_filled = any(word[:1] == "$" for word in words) and any(map(is_unspaced, texts))
        return Conventions(has_case, has_marks, unspaced > 0 or may_be_filled)
    cased = [word for word in plain if word.lower() != word.upper()] if has_case else []
    odd = len(cased) - max(sum(map(str.islower, cased)), sum(map(str.isupper, cased)))
    marked = [word for word in plain if is_mark(word[-1])] if has_marks else []
    # "a." is an abbreviation, and a few words may have escaped the cleaning of a large text.
    strays = sum(word[-1] in _SENTENCE_MARKS for word in marked) <= len(plain) / 1000
    is_punctuated = not strays or any(word in (".", *_SENTENCE_MARKS) for word in marked)
    return Conventions(
        has_case and odd <= _SOME * len(cased), has_marks and not is_punctuated, unspaced > some
    )


def token_texts(units: CtcUnits) -> tuple[str, ...]:
    """What each column writes, with a space for a word mark. Part of a character is left out."""
    texts = []
    for column, token in enumerate(units.tokens):
        piece = piece_bytes(units, column)
        if column == units.delimiter:
            texts.append(" ")
        elif column == units.blank or (is_special(token) and len(piece) > 1):
            texts.append("")
        else:
            is_first = bool(units.word_prefix) and token.startswith(units.word_prefix)
            texts.append(" " * is_first + piece.decode(errors="ignore"))
    return tuple(texts)


class Folding:
    """The tokens as a graph with these conventions sees them."""

    def __init__(self, units: CtcUnits, conventions: Conventions) -> None:
        self.units, self.conventions = units, conventions
        self.changes_writing = conventions.folds_case or conventions.skips_marks

    @cached_property
    def repeats(self) -> dict[int, int]:
        """For each column that another stands for, that other."""
        units, repeats = self.units, dict(repeated_columns(self.units))
        if not self.changes_writing:
            return repeats
        texts = token_texts(units)
        keys = [self._folded(text) for text in texts]
        first = {("", False): units.blank}
        for column in sorted(range(len(texts)), key=lambda column: keys[column] != texts[column]):
            token, text = units.tokens[column], texts[column]
            is_whole = text.strip().encode() == piece_bytes(units, column).strip()
            if text and is_whole and column not in repeats:
                is_joined = (
                    bool(units.continuation and keys[column]) and units.continuation in token
                )
                if (own := first.setdefault((keys[column], is_joined), column)) != column:
                    repeats[column] = own
        return {column: repeats.get(own, own) for column, own in repeats.items()}

    @property
    def writing(self) -> tuple[str, ...]:
        """Each column's text. Where the LM decides the case, "_" stands for every letter."""
        texts = token_texts(self.units)
        return texts if self.conventions.folds_case else tuple(re.sub(r"\w", "_", t) for t in texts)

    @cached_property
    def lone_prefix(self) -> int | None:
        """The column of a word prefix by itself, if it may stand between any words."""
        units = self.units
        is_free = self.conventions.is_unspaced or self.conventions.skips_marks
        if not (is_free and units.word_prefix and units.word_prefix in units.tokens):
            return None
        return units.tokens.index(units.word_prefix)

    def spell(self, words: Sequence[str]) -> list[dict[Spelling, float]]:
        """Each word's spellings with their costs, the likeliest first."""
        units, conventions = self.units, self.conventions
        found: list[dict[Spelling, float]] = [{} for _ in words]

        def add(places: Sequence[int], ways: Sequence[Sequence[Spelling]], cost: float = 0) -> None:
            for place, spellings in zip(places, ways, strict=True):
                for spelling in filter(None, map(self.canonical, spellings)):
                    found[place].setdefault(spelling, cost)

        every = range(len(words))
        add(every, spell_words(units, words))
        if conventions.folds_case:  # "▁Paris" may be one piece, where "▁paris" is three
            for recase, most in ((str.lower, None), (str.capitalize, 2), (str.upper, 1)):
                other = [n for n in every if recase(words[n]) != words[n]]
                add(
                    other, [w[:most] for w in spell_words(units, [recase(words[n]) for n in other])]
                )
        if conventions.is_unspaced and (units.word_prefix or units.continuation):
            tight = [n for n in every if is_unspaced(words[n][:1])]
            letters = list({letter for n in tight for letter in words[n]})
            for is_bare in (True, False) if units.word_prefix else (False,):
                alone = dict(zip(letters, spell_words(units, letters, bare=is_bare), strict=True))
                add(tight, [_in_turn([alone[letter] for letter in words[n]]) for n in tight])
            if units.word_prefix:
                bare = spell_words(units, words, bare=True)
                add(tight, [bare[n] for n in tight])
                add(every, [ways[:1] for ways in bare], JOIN_COST)
        return found

    def _folded(self, text: str) -> str:
        text = unmarked(text) if self.conventions.skips_marks else text
        return text.lower() if self.conventions.folds_case else text

    def canonical(self, spelling: Spelling) -> Spelling:
        """In the columns that the graph reads. Nothing is left of punctuation alone."""
        if self.changes_writing:
            columns = map(self.repeats.get, spelling, spelling)
            spelling = tuple([column for column in columns if column != self.units.blank])
        if spelling[:1] == (self.lone_prefix,) and (
            self.conventions.is_unspaced or not spelling[1:]
        ):
            return spelling[1:]
        return spelling


def _in_turn(letters: Sequence[Sequence[Spelling]]) -> list[Spelling]:
    """For models whose tokenizer saw one character at a time."""
    return [tuple(column for ways in letters for column in ways[0])] if all(letters) else []
