"""Running text as the words that are said, for a language model to count."""

import re
import unicodedata
from functools import lru_cache

from fstasr.core.errors import warn
from fstasr.text.language import language_of
from fstasr.text.spoken import check_language, is_ordinary, readings_at
from fstasr.text.words import UNSPACED, dotless, is_punctuation, is_unspaced, plain

_UNK = "<unk>"
_WORD = re.compile(rf"([^\s{UNSPACED}]+)")
_FOREIGN_LETTER = re.compile(r"[^\W\d_a-zA-Z]")
_MOST_FOREIGN = 0.008
"""The share of letters beyond ASCII in an English text; German has about twice as many."""


class Normalizer:
    """Gives each word its likeliest reading, in lower case and without punctuation or symbols.

    Apostrophes within words stay, as do accents, line ends and <unk>. `name` is for a warning.
    """

    def __init__(self, language: str, name: str) -> None:
        self._language, self._name = language_of(check_language(language)), name
        self._may_warn = self._language.is_english
        self._likeliest = lru_cache(2**16)(self._read)

    def __call__(self, text: str) -> str:
        self._check_language(text)
        special = {word for word in set(text.split()) if not is_ordinary(word)}
        lines = (
            line if special.isdisjoint(line.split()) else self._written_out(line, special)
            for line in text.split("\n")
        )
        text = plain(dotless("\n".join(lines), self._language.code)).replace(_UNK, "\0")
        marks = (c for c in set(text) - set("\0\n'") if unicodedata.category(c)[0] in "PSZ")
        text = text.translate(dict.fromkeys(map(ord, marks), " "))
        return re.sub(r"(?<!\w)'+|'+(?!\w)", " ", text).replace("\0", _UNK)

    def _written_out(self, line: str, special: set[str]) -> str:
        pieces, is_cut = _WORD.split(line), is_unspaced(line)
        words = tuple(pieces[1::2])
        for at, word in enumerate(words):
            if is_cut or word in special or (at and words[at - 1][-1].isdecimal()):
                first = max(at - 3, 0)
                pieces[2 * at + 1] = self._likeliest(words[first : at + 4], at - first)
        return "".join(pieces)

    def _read(self, words: tuple[str, ...], at: int) -> str:
        word, found = words[at], readings_at(words, at, self._language)
        said = " ".join(found[0]) if found else word
        letters = "".join(c for c in plain(word) if not is_punctuation(c))
        if _UNK in word.lower() or re.sub("[ ']", "", said) == letters:
            return word  # an acronym stays one word
        return said.replace(" ", "") if is_unspaced(said) else said

    def _check_language(self, text: str) -> None:
        if self._may_warn and not text.isascii() and re.search(r"\d", text):
            self._may_warn = False
            if len(_FOREIGN_LETTER.findall(text)) > max(_MOST_FOREIGN * len(text), 3):
                warn(
                    f"{self._name}: does not look English, yet its numbers are written out in "
                    "English; give its language, or und to keep the digits"
                )
