"""Spoken words to written ones (inverse text normalisation): "twenty one dollars" is "$21".

English has rules of its own, in `inverse/`, because a grammar without context harms prose: it makes
"a 2nd" of "a second", and a time of any two numbers. Chinese and Japanese go through wetext's FSTs.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from difflib import SequenceMatcher
from functools import cache, partial
from itertools import accumulate, pairwise
from typing import TypeAlias

from fstasr.core.errors import FstasrError
from fstasr.text.inverse import amounts, calendar
from fstasr.text.inverse.numerals import Phrase, Piece, number_words, word_set
from fstasr.text.words import is_unspaced, plain

Writer: TypeAlias = Callable[[Sequence[str]], list[Piece]]
"""Takes words said without a pause. Its pieces cover them all, in order."""

_RULES = (
    calendar.month_first,
    calendar.day_first,
    calendar.time_of_day,
    calendar.year_alone,
    amounts.digit_string,
    amounts.house_number,
    amounts.rank,
    amounts.quantity,
)
_OPENERS = calendar.MONTHS | word_set("a oh o nought point minus negative double triple treble")
# The last full stop of "p.m." is part of the word.
_PUNCTUATED = re.compile(r"([\"“(]*)((?:\w\.)+|.*?)([.,;:!?\"”)]*)", re.DOTALL)


def writer(language: str = "en") -> Writer:
    """Raises at once if the language has no written forms."""
    code = re.split("[-_]", language.lower())[0]
    if code == "en":
        return _english
    if code in ("zh", "ja"):
        return partial(_unspaced, _wetext(code))
    raise FstasrError(
        f"the language is {language!r}, but numbers can be written only in en, zh and ja; "
        "leave out --written, or give another --language"
    )


def _english(words: Sequence[str]) -> list[Piece]:
    """Punctuation ends a phrase, so that no number reaches across it."""
    parts = [match.groups() for word in words if (match := _PUNCTUATED.fullmatch(word))]
    cuts = [n for n in range(1, len(words)) if parts[n - 1][2] or parts[n][0]]
    is_upper, pieces = all(word == word.upper() or word[0] in "<[" for word in words if word), []
    for first, end in pairwise([0, *cuts, len(words)]):
        for text, start, stop in _phrase([plain(core) for _, core, _ in parts[first:end]]):
            start, stop = start + first, stop + first
            if stop == start + 1 and text == plain(parts[start][1]):
                text = words[start]
            else:
                text = text.upper() if is_upper and text not in amounts.UNIT_SYMBOLS else text
                mark = parts[stop - 1][2]
                text = parts[start][0] + text + (mark.lstrip(".") if text[-1] == "." else mark)
            pieces.append(Piece(text, start, stop))
    return pieces


def _phrase(words: Sequence[str]) -> Iterator[Piece]:
    """The rules read "twenty-one" as two words, but what they leave of it stays whole."""
    numbers = number_words()
    split = [
        parts if all(part in numbers for part in parts) else [word]
        for word in words
        for parts in [word.split("-")]
    ]
    edges = {edge: n for n, edge in enumerate(accumulate(map(len, split), initial=0))}
    start, texts = 0, []
    for piece in _rewritten([part for parts in split for part in parts]):
        texts.append(piece.text)
        if piece.stop in edges:
            yield Piece("-".join(texts), start, edges[piece.stop])
            start, texts = edges[piece.stop], []


def _rewritten(words: Sequence[str]) -> Iterator[Piece]:
    phrase, numbers, at = Phrase(words), number_words(), 0
    while at < len(words):
        rules = _RULES if words[at] in numbers or words[at] in _OPENERS else ()
        found = next(filter(None, (rule(phrase, at) for rule in rules)), None)
        pieces = found or [Piece(words[at], at, at + 1)]
        yield from pieces
        at = pieces[-1].stop


@cache
def _wetext(language: str) -> Callable[[str], str]:
    try:
        from wetext import Normalizer
    except ImportError:
        raise FstasrError(
            f"writing numbers in {language} needs wetext; run `pip install wetext`"
        ) from None
    normalize: Callable[[str], str] = Normalizer(lang=language, operator="itn").normalize
    return normalize


def _unspaced(normalize: Callable[[str], str], words: Sequence[str]) -> list[Piece]:
    """Words in other scripts, and tags, pass by the FSTs."""
    cuts = [n for n in range(1, len(words)) if not all(map(is_unspaced, words[n - 1 : n + 1]))]
    pieces = []
    for first, end in pairwise([0, *cuts, len(words)]):
        said = "".join(run := words[first:end])
        found = _aligned(run, normalize(said) if is_unspaced(said) else said)
        pieces += [Piece(text, first + start, first + stop) for text, start, stop in found]
    return pieces


def _aligned(words: Sequence[str], text: str) -> Iterator[Piece]:
    """Cuts the text at each boundary of the words that touches characters which stayed."""
    said = "".join(words)
    blocks = SequenceMatcher(None, said, text, autojunk=False).get_matching_blocks()
    kept = {a + n: b + n for a, b, size in reversed(blocks[:-1]) for n in range(size + 1)}
    start = done = 0
    for stop, edge in enumerate(accumulate(map(len, words)), 1):
        cut = kept.get(edge, 0)
        if stop == len(words) or done < cut < len(text):
            yield Piece(text[done : None if stop == len(words) else cut], start, stop)
            start, done = stop, cut
