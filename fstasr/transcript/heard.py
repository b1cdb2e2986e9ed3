"""Giving an LM's plain words the capitals and punctuation that the acoustic model wrote."""

import unicodedata
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import takewhile
from typing import NamedTuple

from fstasr.core.types import Seconds
from fstasr.text.words import is_mark, is_tag, unmarked
from fstasr.transcript.slot import SPELLED
from fstasr.transcript.word import Word

_ROUNDING: Seconds = 1e-4


class Heard(NamedTuple):
    """A token that the model favoured.

    Its text begins with a space if it follows one, and has "_" for letters whose case is no news.
    """

    text: str
    start: Seconds
    end: Seconds


def as_heard(words: Sequence[Word], heard: Sequence[Heard]) -> tuple[Word, ...]:
    """Letters give their case to the word that they lie in. A mark joins the word before it, or
    if it opens something, the one after."""
    if not (heard and words):
        return tuple(words)
    starts, texts = [word.start for word in words], [""] * len(words)
    after_space = True
    for token in heard:
        text, at = token.text.strip(), bisect_right(starts, token.start + _ROUNDING) - 1
        if unmarked(text):
            near = range(max(at, 0), min(at + 2, len(words)))
            overlap, at = max((_overlap(words[n], token), n) for n in near)
            at = at if overlap > _ROUNDING else -1
        elif text and _opens(text[0], after_space or token.text[0] == " "):
            # A word that begins with a lone prefix already covers a piece such as ▁".
            at += at < 0 or _overlap(words[at], token) <= _ROUNDING or bool(unmarked(texts[at]))
        if 0 <= at < len(words):
            texts[at] += text
        after_space = not text
    return tuple(replace(w, text=_rewritten(w, text)) for w, text in zip(words, texts, strict=True))


def _overlap(word: Word, token: Heard) -> Seconds:
    return min(word.end, token.end) - max(word.start, token.start)


def _opens(mark: str, after_space: bool) -> bool:
    """Quotation marks face either way, depending on the language, unless it has no spaces."""
    kind = unicodedata.category(mark)
    is_quote = mark == '"' or kind in ("Pi", "Pf")
    return mark in "¿¡" or kind == "Ps" or (is_quote and after_space and mark not in "»”")


def _rewritten(word: Word, heard: str) -> str:
    if is_tag(word.text):
        return word.text
    before = "".join(takewhile(is_mark, heard)) if unmarked(heard) else ""
    after = "".join(takewhile(is_mark, heard[::-1]))[::-1]
    text, inner = word.text, heard[len(before) : len(heard) - len(after)]
    # A hotword or a slot's word with capitals is already as its writer wants it.
    is_plain = text == text.lower() or (text.isupper() and word.slot in (None, SPELLED))
    if is_plain and "_" not in inner:
        is_same = unmarked(inner).lower() == unmarked(text).lower()
        text = inner if is_same else _in_case_of(unmarked(inner), text.lower())
    return before + (text.removesuffix(after[:1]) if after else text) + after


def _in_case_of(model: str, word: str) -> str:
    """For a word that the LM has corrected."""
    if len(model) > 1 and model.isupper():
        return word.upper()
    letters, lower = list(word), [letter.lower()[0] for letter in model]
    for i, j, size in SequenceMatcher(None, lower, letters).get_matching_blocks():
        if i and j:
            letters[j : j + size] = model[i : i + size]
        elif size:  # a capital that began the model's word must not land within ours
            letters[j + 1 : j + size] = model[i + 1 : i + size]
    if model[:1].isupper():
        letters[0] = letters[0].title()
    return "".join(letters)
