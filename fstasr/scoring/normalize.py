"""Both sides in one form: the words that would be said, without case or punctuation.

A written word may be said in several ways, so it becomes an alternation of its readings, and the
alignment takes the one that suits the other side. Going the other way, to digits, would have to
guess where one number ends and the next begins.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from fstasr.core.errors import FstasrError
from fstasr.scoring.align import Rules
from fstasr.scoring.markup import Alternation, Item, Token, tokens_in
from fstasr.text.spoken import Reading, check_language, readings
from fstasr.text.words import is_punctuation, is_tag, plain, unpunctuated

_UNKNOWN = re.compile(r"\W*(unk|oov|garbage)\W*", re.IGNORECASE)
_SIGN = re.compile(r"[$¢-¥฿₠-₿%]|^[-−](?=\d)")
_POINT = re.compile(r"(?<=\d)[.:](?=\d\d?(?!\d))")
_INNER_MARK = re.compile(r"(?<=\w)'(?=\w)|(?<=\d)[.,:/](?=\d)")
_INITIALS = re.compile(r"(?:[^\W\d]\.)+[^\W\d]")
_CAPITALS = re.compile("[A-Z']*")


@dataclass(frozen=True)
class Normalizer:
    language: str
    rules: Rules

    def __post_init__(self) -> None:
        check_language(self.language)
        if self.rules.case_sensitive:
            raise FstasrError("--normalize ignores letter case; leave out --case-sensitive")

    def pair(self, said: Sequence[Item], heard: Sequence[Item]) -> tuple[list[Item], list[Item]]:
        """The two sides of one utterance."""
        ours, theirs = (
            {unpunctuated(token.text) for item in side for token in tokens_in(item)}
            for side in (said, heard)
        )
        return (
            list(self._items(said, _misplaced_points(ours, theirs))),
            list(self._items(heard, _misplaced_points(theirs, ours))),
        )

    def _items(self, items: Sequence[Item], verbatim: set[str]) -> Iterator[Item]:
        for _, run in groupby(items, type):
            tokens = []
            for item in run:
                if isinstance(item, Token):
                    tokens.append(item)
                else:
                    yield Alternation(tuple(tuple(self._items(b, verbatim)) for b in item.branches))
            texts = [token.text[1:-1] if token.optional else token.text for token in tokens]
            for token, text, said in zip(tokens, texts, self._readings(texts), strict=True):
                forms = self._forms(
                    text, () if verbatim and unpunctuated(text) in verbatim else said
                )
                branches = tuple(_tokens(token, words) for words in forms)
                yield from branches[0] if len(branches) == 1 else [Alternation(branches)]

    def _readings(self, texts: list[str]) -> list[tuple[Reading, ...]]:
        found, unsigned = readings(texts, self.language), [_SIGN.sub("", text) for text in texts]
        if unsigned != texts:  # a speaker may leave a sign out, but then "$5" would equal "£5"
            found = [
                tuple(way for way in said if way not in bare or said[0] in bare)
                for said, bare in zip(found, readings(unsigned, self.language), strict=True)
            ]
        if all(_CAPITALS.fullmatch(text) or is_tag(text) for text in texts):
            return found
        # Beyond a corpus's style, capitals may stand for letters, however many there are.
        return [
            (*said, tuple(plain(word))) if word[1:] and word.isupper() and word.isalpha() else said
            for said, word in zip(found, map(unpunctuated, texts), strict=True)
        ]

    def _forms(self, text: str, said: Sequence[Reading]) -> list[Reading]:
        """The ways to say a word; there is at least one."""
        if is_tag(text):  # a note is no speech, but an unknown word is
            return [(text,)] if _UNKNOWN.fullmatch(text) else [()]
        if self.rules.fragments and "-" in (text[:1], text[-1:]) and not said:
            return [(text,)] if unpunctuated(text) else [()]
        forms = [tuple(part for word in words for part in _parts(word)) for words in said]
        forms += [tuple("o" if word == "oh" else word for word in form) for form in forms]
        parts = _parts(text)
        if not forms or all(part.isalpha() for part in parts):
            forms.append(parts)
        # "To-day" is also "today" and "p.m." "pm", but "J-O-H-N" is not "john".
        is_compound = len(parts) == 2 and "-" in text and max(map(len, parts)) > 1 and not said
        if is_compound or _INITIALS.fullmatch(unpunctuated(text)):
            forms.append(("".join(parts),))
        return list(dict.fromkeys(forms))


def _misplaced_points(ours: set[str], theirs: set[str]) -> set[str]:
    """Such as our 3.14 for their 314. Both may be read "three fourteen", so ours is not read."""
    unmatched = theirs - ours
    return {word for word in ours - theirs if _POINT.sub("", word) in unmatched}


def _parts(word: str) -> Reading:
    """Punctuation divides, unless it is an apostrophe in a word or a mark between digits."""
    word = plain(word)
    if word.isalpha():
        return (word,)
    kept = {found.start() for found in _INNER_MARK.finditer(word)}
    spaced = (" " if is_punctuation(c) and n not in kept else c for n, c in enumerate(word))
    return tuple("".join(spaced).split())


def _tokens(like: Token, words: Reading) -> tuple[Token, ...]:
    return tuple(replace(like, text=f"({word})" if like.optional else word) for word in words)
