"""A transcript's words, and which of them are speech rather than notes and speakers' labels."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from enum import Enum
from typing import NamedTuple

from fstasr.text.words import UNSPACED, is_punctuation, is_unspaced


class Speech(Enum):
    """Whether a written word was said."""

    yes = "yes"
    no = "no"
    maybe = "maybe"
    """The audio decides."""


class Token(NamedTuple):
    text: str
    start: int
    end: int
    said: str
    """The text without the notes and markup that cling to it, as in "end.[1]" or "<i>no</i>"."""
    speech: Speech


_LONGEST_WORD = 16  # in clusters
_INSIDE = r"(?:(?!\n\s*\n)[^{}]){{1,600}}"  # a bracket that is never closed hides nothing
_MARKUP = re.compile(r"</?(?:[ibu]|em|strong|font|c)(?:[ .][^<>\n]{0,80})?>|\{\\[^{}\n]{0,80}\}")
_NOTE = re.compile(
    rf"\[{_INSIDE.format(r'][')}\]+|<(?![\s\d])[^<>\n]{{1,80}}(?<!\s)>|\{{[^{{}}\n]{{1,80}}\}}"
    r"|【[^【】\n]{1,80}】|(?<!\S)\++[^\s+\d]+\++(?!\S)|[♩-♬🎵🎶]+|(?<!\S)>>+"
)
_ASIDE = re.compile(rf"[(（]{_INSIDE.format('()（）')}[)）]|(?<![\w*])\*+[^\s*][^*\n]{{0,80}}\*+")
_NAME = r"[^\W\d_][\w'’.-]{0,30}"
_LABEL = re.compile(
    rf"(?:(?P<line>^)|(?<=[.?!…\]>)])[\"'”’]?[ \t])[-–—> \t]{{0,8}}"
    rf"(?P<label>(?P<name>{_NAME}(?: {_NAME}){{0,2}})(?: #?\d{{1,3}})?"
    r"(?: ?[(\[][^()\[\]\n]{1,40}[)\]])?(?: ?:(?!\S)|：))",
    re.MULTILINE,
)
_TIME_STAMP = re.compile(r"^[ \t]*\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?(?!\S)", re.MULTILINE)
# Thai and Lao write some vowels before their consonant; Khmer and Burmese stack consonants.
_CLUSTER = re.compile(rf"[\u0e40-\u0e44\u0ec0-\u0ec4]?[{UNSPACED}]|[^{UNSPACED}]+")
_FOLLOWING_VOWELS, _STACKERS = "ะาำๅະາຳ", "\u17d2\u1039"


def tokens(text: str, is_word: Callable[[str], bool] = lambda _: False) -> list[Token]:
    """What spaces part, but for lone punctuation.

    A script without spaces is cut into the longest words that `is_word` knows, or into characters.
    """
    said, speech = _marked(text)
    found = []
    for start, end in _spans(text, is_word):
        word, spoken = text[start:end], said[start:end].strip()
        heard = next((at for at in range(start, end) if _is_heard(said[at])), None)
        if heard is not None:
            found.append(Token(word, start, end, spoken, speech[heard]))
        elif any(speech[at] is Speech.no and _is_heard(text[at]) for at in range(start, end)):
            found.append(Token(word, start, end, "", Speech.no))
        elif is_word(word):
            found.append(Token(word, start, end, word, Speech.yes))
    return found


def _is_heard(character: str) -> bool:
    is_blank = character.isspace() or unicodedata.category(character) == "Cf"
    return not is_blank and not is_punctuation(character)


def _marked(text: str) -> tuple[str, list[Speech]]:
    """The text with spaces for all that is not said, and the kind of each character."""
    speech = [Speech.yes] * len(text)
    doubtful = [found.span() for each in (_ASIDE, _TIME_STAMP) for found in each.finditer(text)]
    silent = [found.span() for each in (_MARKUP, _NOTE) for found in each.finditer(text)]
    among_capitals = text.isupper()
    for found in _LABEL.finditer(text):
        name = found["name"]
        is_title = not any(word.islower() for word in name.split())
        if name.isupper():  # among capitals, "HE SAID:" looks like a label too
            (doubtful if among_capitals and " " in name else silent).append(found.span("label"))
        elif name.lower() == "speaker" or (found["line"] is not None and is_title):
            doubtful.append(found.span("label"))
    for spans, kind in ((doubtful, Speech.maybe), (silent, Speech.no)):
        for start, end in spans:
            speech[start:end] = [kind] * (end - start)
    said = (" " if kind is Speech.no else c for c, kind in zip(text, speech, strict=True))
    return "".join(said), speech


def _spans(text: str, is_word: Callable[[str], bool]) -> Iterator[tuple[int, int]]:
    for found in re.finditer(r"\S+", text):
        start = found.start()
        for word in unspaced_words(found[0], is_word):
            yield start, (start := start + len(word))


def unspaced_words(text: str, is_word: Callable[[str], bool]) -> list[str]:
    """Cut by longest match. Punctuation stays with its neighbour, and other scripts stay whole."""
    if not is_unspaced(text):
        return [text]
    clusters, words, at = _clusters(text), [""], 0
    while at < len(clusters):
        ends = range(min(at + _LONGEST_WORD, len(clusters)), at + 1, -1)
        end = next((end for end in ends if is_word("".join(clusters[at:end]))), at + 1)
        word, at = "".join(clusters[at:end]), end
        closing = next((n for n, c in enumerate(word) if _is_heard(c) or _opens(c)), len(word))
        words[-1] += word[:closing]
        if any(map(_is_heard, words[-1])) and word[closing:]:
            last = words.pop()
            kept = last.rstrip("".join(filter(_opens, last)))
            words += [kept, last[len(kept) :]]
        words[-1] += word[closing:]
    return words


def _opens(character: str) -> bool:
    return unicodedata.category(character) in ("Ps", "Pi")


def _clusters(text: str) -> list[str]:
    clusters: list[str] = []
    for piece in _CLUSTER.findall(text):
        clings = unicodedata.category(piece[0]).startswith("M") or piece[0] in _FOLLOWING_VOWELS
        if clusters and (clings or clusters[-1][-1] in _STACKERS):
            clusters[-1] += piece
        else:
            clusters.append(piece)
    return clusters
