"""The words of a transcript, and the markup that sclite allows among them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from fstasr.core.errors import FstasrError
from fstasr.core.types import Seconds

_DEEPEST_NESTING = 50
_OUTER_PIECE = re.compile(r"[ \t]*(\{|[^ \t]+)")
_INNER_PIECE = re.compile(r"[ \t]*([{/}]|[^ \t{/}]+)")
_TAGS = re.compile(r"(?<=[^\\]);.*")


@dataclass(frozen=True, slots=True)
class Token:
    """A word or character. `optional` says that sclite's parentheses enclose the text."""

    text: str
    confidence: float | None = None
    span: tuple[Seconds, Seconds] | None = None
    optional: bool = False


@dataclass(frozen=True, slots=True)
class Alternation:
    """Several ways to say a stretch, of which the alignment takes the best. One may be empty."""

    branches: tuple[tuple["Item", ...], ...]


Item: TypeAlias = Token | Alternation


def tokens_in(item: Item) -> list[Token]:
    if isinstance(item, Token):
        return [item]
    return [token for branch in item.branches for inner in branch for token in tokens_in(inner)]


def first_reading(items: Iterable[Item]) -> list[Token]:
    """Of several ways to say a stretch, the first."""
    return [
        token
        for item in items
        for token in ([item] if isinstance(item, Token) else first_reading(item.branches[0]))
    ]


def parse_word(
    word: str, confidence: float | None = None, span: tuple[Seconds, Seconds] | None = None
) -> Item:
    """Read `@` as no word, and drop `;tags` and a final `*`."""
    text = _TAGS.sub("", word).replace("\\;", ";")
    text = text.removesuffix("*") or text
    if text == "@":
        return Alternation(((),))
    return Token(text, confidence, span, len(text) > 2 and text[0] == "(" and text[-1] == ")")


class Nesting:
    """Builds items from words and from the marks that open, divide and close alternations."""

    def __init__(self) -> None:
        self._open: list[list[list[Item]]] = [[[]]]

    @property
    def depth(self) -> int:
        return len(self._open) - 1

    def add(self, item: Item) -> None:
        self._open[-1][-1].append(item)

    def begin(self, where: str) -> None:
        if self.depth == _DEEPEST_NESTING:
            raise FstasrError(f"{where}: alternations nest over {self.depth} deep; close them")
        self._open.append([[]])

    def divide(self) -> None:
        self._open[-1].append([])

    def end(self) -> None:
        branches = self._open.pop()
        self.add(Alternation(tuple(map(tuple, branches))))

    def items(self) -> tuple[Item, ...]:
        return tuple(self._open[0][0])


def parse_markup(text: str, where: str) -> tuple[Item, ...]:
    """Read words and alternations such as `{ a / b c / @ }`, which may nest."""
    nesting, position = Nesting(), 0
    while match := (_INNER_PIECE if nesting.depth else _OUTER_PIECE).match(text, position):
        piece, position = match[1], match.end()
        if piece == "{":
            nesting.begin(where)
        elif piece == "/" and nesting.depth:
            nesting.divide()
        elif piece == "}":
            if not nesting.depth:
                raise FstasrError(f"{where}: a '}}' closes nothing; write `{{ a / b }}`")
            nesting.end()
        else:
            nesting.add(parse_word(piece))
    if nesting.depth:
        raise FstasrError(f"{where}: a '{{' is never closed; write `{{ a / b }}`")
    return nesting.items()
