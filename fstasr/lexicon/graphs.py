"""Lexicons of pronunciation graphs: `WORD [PROBABILITY] PHONES [-> WRITTEN FORM]`.

Among the phones, `{...}` is optional, and `[A B]` or `[A B | C]` is a choice.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import product

from fstasr.core.errors import FstasrError, place
from fstasr.core.files import uncompressed_name
from fstasr.core.text import parse_number
from fstasr.core.types import StrPath
from fstasr.lexicon.lexicon import Lexicon, Pronunciation, distinct_variants

MOST_VARIANTS = 256
_DEEPEST = 8
_HEADER = re.compile(r"#\s*pronunciation graphs", re.IGNORECASE)
_WORD = re.compile(r"[^ \t]+")
_TOKEN = re.compile(r'"(?:[^"\s]|"")+"|[][{}|"]|[^][{}|"\s]+')
_ARROW = re.compile(r"\s->(?!\S)")
_COMMENT = re.compile(r"(?<!\S)#(?!\S).*")
_PROBABILITY = re.compile(r"\s+([-+]?[0-9]*[.,][0-9]+(?:[eE][-+]?[0-9]+)?)(?!\S)")
_CLOSERS = {"{": "}", "[": "]"}

_Ways = list[tuple[str, ...]]


def holds_graphs(path: StrPath, lines: Sequence[tuple[int, str]]) -> bool:
    """Only if the file says so: `{` and `[` are phones elsewhere."""
    is_named = uncompressed_name(path).endswith(".pron")
    return is_named or bool(lines and _HEADER.fullmatch(lines[0][1]))


def read_graphs(path: StrPath, lines: Sequence[tuple[int, str]]) -> Lexicon:
    entries: dict[str, list[Pronunciation]] = {}
    written: dict[str, str] = {}
    for line, text in lines:
        where, text = place(path, line), _COMMENT.sub("", text)
        head = _WORD.match(text)
        if head is None or _HEADER.fullmatch(text):
            continue
        word, start, probability = head[0], head.end(), 1.0
        if arrow := _ARROW.search(text):
            text, form = text[: arrow.start()], " ".join(text[arrow.end() :].split())
            if written.setdefault(word, form) != form:
                raise FstasrError(
                    f"{where}: {word!r} is already written {written[word]!r}; give it one form"
                )
        if number := _PROBABILITY.match(text, start):
            probability, start = parse_number(number[1], "the probability", where), number.end()
            if not 0 < probability <= 1:
                raise FstasrError(
                    f"{where}: the probability is {number[1]}; write one above 0 and at most 1"
                )
        ways = _group(_TOKEN.finditer(text, start), None, where, depth=0)
        if () in ways:
            raise FstasrError(
                f"{where}: {word[:40]!r} can be said with no phones; write one outside the braces"
            )
        entries.setdefault(word, []).extend(Pronunciation(way, probability, line) for way in ways)
    if not entries:
        raise FstasrError(f"{place(path)}: holds no words; write a word and its phones on a line")
    return Lexicon(
        {word: distinct_variants(ways) for word, ways in entries.items()},
        place(path),
        frozenset(word for word, form in written.items() if not form),
        {word: form for word, form in written.items() if form not in ("", word)},
    )


def _group(
    tokens: Iterator[re.Match[str]], opener: re.Match[str] | None, where: str, depth: int
) -> _Ways:
    """The ways to say what stands between `opener` and its partner, or on the whole line."""
    kind = opener[0] if opener else ""
    branches: list[list[_Ways]] = [[]]
    for token in tokens:
        sign, here = token[0], f"{where}:{token.start() + 1}"
        if sign == _CLOSERS.get(kind) and branches[-1]:
            break
        if sign in _CLOSERS:
            if depth == _DEEPEST:
                raise FstasrError(f"{here}: brackets nest over {_DEEPEST} deep; use several lines")
            branches[-1].append(_group(tokens, token, where, depth + 1))
        elif sign == "|" and opener and branches[-1]:
            branches.append([])
        elif sign in ("]", "}", "|", '"'):
            raise FstasrError(f"{here}: found a stray {sign}; if it is a phone, put it in quotes")
        else:
            branches[-1].append([(sign[1:-1].replace('""', '"') if sign[0] == '"' else sign,)])
    else:
        if opener:
            raise FstasrError(
                f"{where}:{opener.start() + 1}: this {kind} is never closed; "
                f"add {_CLOSERS[kind]}, or put it in quotes if it is a phone"
            )
    if kind == "[" and len(branches) == 1:
        branches = [[part] for part in branches[0]]
    ways: _Ways = []
    for branch in branches:
        heads: _Ways = [()]
        for part in branch:
            heads = _capped([head + tail for head, tail in product(heads, part)], where)
        ways = _capped(ways + heads, where)
    return [*ways, ()] if kind == "{" else ways


def _capped(ways: _Ways, where: str) -> _Ways:
    distinct = list(dict.fromkeys(ways))
    if len(distinct) > MOST_VARIANTS:
        raise FstasrError(f"{where}: has more than {MOST_VARIANTS} variants; use fewer brackets")
    return distinct
