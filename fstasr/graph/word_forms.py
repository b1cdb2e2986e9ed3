"""The words of a vocabulary that a written word may be said as, for grammars and hotwords alike."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice, product
from typing import TypeAlias

from fstasr.text.words import UNSPACED, is_tag, is_unspaced, parts, unpunctuated

Way: TypeAlias = tuple[str, ...]
Knows: TypeAlias = Callable[[str], bool]

MOST_WAYS = 4096
_MOST_SEGMENTATIONS, _LONGEST_WORD = 64, 24
_ONE_SCRIPT = re.compile(f"[{UNSPACED}]+|[^ {UNSPACED}]+")


def ways_to_say(word: str, readings: Iterable[Way], knows: Knows) -> list[Way]:
    """The word itself if it is known, its `readings`, and its parts between hyphens.

    Where nothing known will do, a way has unknown words. Punctuation alone has one empty way.
    """
    read = [way for each in readings for way in in_turn([_split(w, knows) for w in each])]
    if is_tag(word):
        return [(word,)]
    if read:
        return list(dict.fromkeys(_as_written(word, knows) + read))
    return _split(word, knows)


def in_turn(ways: Sequence[Sequence[Way]]) -> list[Way]:
    """A way of each, one after the other."""
    return [tuple(chain(*choice)) for choice in islice(product(*ways), MOST_WAYS)]


def segmentations(text: str, knows: Knows) -> list[Way]:
    """Text without spaces as known words, the fewest first."""
    rest: dict[int, list[Way]] = {len(text): [()]}
    for start in reversed(range(len(text))):
        ends = range(start + 1, min(start + _LONGEST_WORD, len(text)) + 1)
        fitting = [end for end in ends if rest[end] and knows(text[start:end])]
        ways = [(text[start:end], *way) for end in fitting for way in rest[end]]
        rest[start] = sorted(ways, key=len)[:_MOST_SEGMENTATIONS]
    return rest[0]


def _as_written(word: str, knows: Knows) -> list[Way]:
    known = next((form for form in (word, unpunctuated(word)) if form and knows(form)), None)
    return [(known,)] if known else []


def _split(word: str, knows: Knows) -> list[Way]:
    if word.isalpha() and not is_unspaced(word):
        return [(word,)]
    whole = _as_written(word, knows)
    pieces = _ONE_SCRIPT.findall(" ".join(parts(word)))
    if whole and (len(pieces) < 2 or not all(map(knows, pieces))):
        return whole
    if not whole and len(pieces) > 1 and knows("".join(pieces)):
        whole = [("".join(pieces),)]
    ways = [
        (is_unspaced(piece) and not knows(piece) and segmentations(piece, knows)) or [(piece,)]
        for piece in pieces
    ]
    return whole + in_turn(ways)
