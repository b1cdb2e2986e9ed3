"""Spell words with the tokens of a CTC model.

A model of word pieces emits the segmentation that its tokenizer made. A token list does not record
it, so without the tokenizer a word gets the few segmentations that the common ones would choose.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from fstasr.acoustic.ctc.tokenizer import own_tokenizer
from fstasr.acoustic.ctc.tokens import BYTE_LETTERS, is_special
from fstasr.acoustic.units import CtcUnits
from fstasr.core.text import composed
from fstasr.core.types import Bools

Spelling: TypeAlias = tuple[int, ...]


class _Ending(NamedTuple):
    """What is known of the last few characters of a word."""

    pieces: dict[int, int]
    """The columns of the pieces that begin here, by the number of characters that they leave."""
    cheapest: list[tuple[int, float, Spelling]]
    """The best spellings: by the number of pieces, then by how late the list names them."""


_MOST_SPELLINGS = 3
_NO_JOIN = 1 << 30
_FIRST_BYTE = 0xDC00
_BYTE_TOKEN = re.compile(r"<0x([0-9A-Fa-f]{2})>")
# Byte-level BPE writes a byte as its Latin-1 character, or as one from U+0100 on if invisible.
_INVISIBLE = [*range(33), *range(127, 161), 173]
_BYTE_CHARACTERS = {byte: 256 + rank for rank, byte in enumerate(_INVISIBLE)}
CHARACTER_BYTES = {character: byte for byte, character in _BYTE_CHARACTERS.items()}
_LETTER_BYTES = {ord(letter): byte for byte, letter in enumerate(BYTE_LETTERS)}
# Before icefall takes the bytes, it makes a word of each character in these blocks.
_CJK = re.compile(
    r"([\u1100-\u11ff\u2e80-\ua4cf\ua840-\ud7af\uf900-\ufaff\ufe30-\ufe4f\uff65-\uffdc"
    r"\U00020000-\U0002ffff])"
)


def spell_words(
    units: CtcUnits, words: Sequence[str], *, bare: bool = False
) -> list[tuple[Spelling, ...]]:
    """The likely spellings of each word, best first, as columns without the delimiter.

    Case is kept. A word that the tokens cannot spell has none. A `bare` one has no word prefix.
    """
    speller = _Speller(units, bare=bare)
    if speller.is_by_character:
        return [speller.spell(word) for word in words]
    texts = _as_byte_letters(units, words) if units.is_byte_coded else words
    spellings = {} if bare else _tokenized(units, texts)
    # In this order, a word reuses the work done on the ending of the one before.
    for text in sorted(set(texts) - spellings.keys(), key=lambda text: text[::-1]):
        spellings[text] = speller.spell(text)
    return [spellings[text] for text in texts]


def _as_byte_letters(units: CtcUnits, words: Sequence[str]) -> list[str]:
    """Bytes can spell either case, so only the longer pieces show which the model writes."""
    pieces = "".join(t for t in units.tokens if len(t) > 1 and not is_special(t))
    is_upper = "".join(filter(str.isascii, pieces)).isupper()
    spaced = (" ".join(_CJK.sub(r" \1 ", word).split()) for word in words)
    return [
        (text.upper() if is_upper else text).encode().decode("latin-1").translate(BYTE_LETTERS)
        for text in spaced
    ]


def _tokenized(units: CtcUnits, words: Sequence[str]) -> dict[str, tuple[Spelling, ...]]:
    """Those words that the model's tokenizer cuts without loss: it may drop or change letters."""
    if (tokenizer := own_tokenizer(units)) is None:
        return {}
    columns = {
        token: column
        for column, token in reversed(list(enumerate(units.tokens)))
        if column != units.blank and (_BYTE_TOKEN.fullmatch(token) or not is_special(token))
    }
    as_letters = replace(units, is_byte_coded=False)  # as the words are
    added = {token: piece_bytes(as_letters, column) for token, column in columns.items()}
    prefix = units.word_prefix
    found: dict[str, tuple[Spelling, ...]] = {}
    cuts = tokenizer.cut([f" {word}" for word in words] if prefix == "Ġ" else list(words))
    for word, pieces in zip(words, cuts, strict=True):
        if pieces and pieces[0].startswith(prefix) and all(map(columns.__contains__, pieces)):
            written = b"".join(map(added.__getitem__, pieces)).decode(errors="replace")
            if written == (word.replace(" ", "") if units.is_byte_coded else word):
                found[word] = (tuple(map(columns.__getitem__, pieces)),)
    return found


def piece_roles(units: CtcUnits) -> tuple[Bools, Bools, Bools]:
    """Which tokens may begin a word, follow within one, and end one."""
    rows = []
    for column, token in enumerate(units.tokens):
        is_plain = bool(_BYTE_TOKEN.fullmatch(token)) or (
            token.strip() != "" and not is_special(token)
        )
        usable = is_plain and column not in (units.blank, units.delimiter)
        begins = follows = ends = usable
        if units.word_prefix:
            begins, ends = (
                usable and token.startswith(units.word_prefix),
                usable and token != units.word_prefix,
            )
            follows = usable and not begins
        elif units.continuation == "##":
            follows = usable and token.startswith("##")
            begins = usable and not follows
        elif units.continuation:
            ends = usable and not token.endswith(units.continuation)
        rows.append((begins, follows, ends))
    may_begin, may_follow, may_end = np.array(rows, bool).T
    return may_begin, may_follow, may_end


def join_pieces(pieces: Iterable[bytes]) -> str:
    """The word that tokens' `piece_bytes` spell."""
    return composed("".join(b"".join(pieces).decode(errors="replace").split())) or "\ufffd"


def piece_bytes(units: CtcUnits, column: int) -> bytes:
    """What a token adds to its word, in UTF-8."""
    token = units.tokens[column]
    if byte := _BYTE_TOKEN.fullmatch(token):
        return bytes.fromhex(byte[1])
    text = token.removeprefix(units.word_prefix)
    if units.word_prefix == "Ġ":
        return text.translate(CHARACTER_BYTES).encode("latin-1", "replace")
    if units.is_byte_coded:
        return text.translate(_LETTER_BYTES).encode("latin-1", "replace")
    if units.continuation == "@@":
        return text.removesuffix("@@").encode()
    return text.removeprefix(units.continuation).encode()


class _Speller:
    def __init__(self, units: CtcUnits, *, bare: bool) -> None:
        self._units, self._start = units, "" if bare else units.word_prefix
        self._columns: dict[str, int] = {}
        self._bytes: dict[int, int] = {}
        for column, token in enumerate(units.tokens):
            if column in (units.blank, units.delimiter) or not token:
                continue
            if byte := _BYTE_TOKEN.fullmatch(token):
                self._bytes.setdefault(int(byte[1], 16), column)
            elif not is_special(token):
                self._columns.setdefault(token, column)
        self._has_pieces = bool(units.word_prefix or units.continuation)
        self._beginnings = {t[:end] for t in self._columns for end in range(1, len(t) + 1)}
        self._alphabet = set("".join(self._columns))
        only_characters = all(len(token) == 1 for token in self._columns)
        self.is_by_character = only_characters and not (self._bytes or self._has_pieces)
        self._last_text = ""
        self._endings = [_Ending({}, [(0, 1.0, ())])]  # of the last text, by length

    def spell(self, word: str) -> tuple[Spelling, ...]:
        prefix = self._units.word_prefix
        if not word or (prefix == "▁" and prefix in word):
            return ()
        if prefix == "Ġ":
            return self._segment(
                self._start + word.encode().decode("latin-1").translate(_BYTE_CHARACTERS)
            )
        if self._units.is_byte_coded and " " in word:
            parts = [self._segment(prefix + part) for part in word.split(" ")]
            return (sum((ways[0] for ways in parts), ()),) if all(parts) else ()
        # Some vocabularies hold accents, or Hangul's letters, apart.
        return self._segment(self._start + word) or self._segment(
            self._start + unicodedata.normalize("NFD", word)
        )

    def _segment(self, text: str) -> tuple[Spelling, ...]:
        if self.is_by_character:
            is_known = self._alphabet.issuperset(text)
            return (tuple(map(self._columns.__getitem__, text)),) if is_known else ()
        text = "".join(map(self._with_bytes, text)) if self._bytes else text
        endings = self._endings_of(text)
        best = [spelling for _, _, spelling in endings[-1].cheapest]
        if len(best) < 2 or not self._has_pieces:
            return tuple(best[:1])
        if self._units.continuation == "##":  # WordPiece is longest match by definition
            return (_longest_first(endings) or best[0],)
        found = (best[0], _merged(endings), *best[1:])
        return tuple(dict.fromkeys(filter(None, found)))[:_MOST_SPELLINGS]

    def _with_bytes(self, character: str) -> str:
        """A character with no token becomes its bytes, held as lone surrogates."""
        if character in self._alphabet:
            return character
        return "".join(chr(_FIRST_BYTE + byte) for byte in character.encode())

    def _endings_of(self, text: str) -> list[_Ending]:
        endings, last = self._endings, self._last_text
        shared = 1  # never a whole word, whose first piece may be marked differently
        while shared < min(len(text), len(last)) and text[-shared] == last[-shared]:
            shared += 1
        del endings[shared:]
        for start in range(len(text) - shared, -1, -1):
            pieces = self._pieces_from(text, start)
            ways = [
                (count + 1, rarity * (column + 1), (column, *rest))
                for left, column in pieces.items()
                for count, rarity, rest in endings[left].cheapest
            ]
            ways.sort()
            endings.append(_Ending(pieces, ways[:_MOST_SPELLINGS]))
        self._last_text = text
        return endings

    def _pieces_from(self, text: str, start: int) -> dict[int, int]:
        left = len(text) - start
        if (byte := ord(text[start]) - _FIRST_BYTE) in self._bytes:
            return {left - 1: self._bytes[byte]}
        mark = self._units.continuation
        piece = mark if mark == "##" and start else ""
        after = mark if mark == "@@" else ""
        pieces = {}
        for character in text[start:]:
            piece += character
            left -= 1
            if piece not in self._beginnings:
                break
            column = self._columns.get(piece + after if left else piece)
            if column is not None:
                pieces[left] = column
        return pieces


def _longest_first(endings: list[_Ending]) -> Spelling:
    columns, left = [], len(endings) - 1
    while left:
        if not endings[left].pieces:
            return ()
        left, column = min(endings[left].pieces.items())
        columns.append(column)
    return tuple(columns)


def _merged(endings: list[_Ending]) -> Spelling:
    """Byte-pair encoding, whose vocabulary lists the pieces in the order of their merges."""
    pieces = [ending.pieces for ending in endings]
    cuts = list(reversed(range(len(endings))))
    joins = [pieces[cut].get(cut - 2, _NO_JOIN) for cut in cuts[:-2]]  # across each inner cut
    while joins and (first := min(joins)) != _NO_JOIN:
        index = joins.index(first)
        del joins[index], cuts[index + 1]
        if index:
            joins[index - 1] = pieces[cuts[index - 1]].get(cuts[index + 1], _NO_JOIN)
        if index < len(joins):
            joins[index] = pieces[cuts[index]].get(cuts[index + 2], _NO_JOIN)
    columns = tuple([pieces[start].get(end, -1) for start, end in pairwise(cuts)])
    return () if -1 in columns else columns
