"""One file in the JSpeech Grammar Format (W3C note of 5 June 2000), parsed to trees."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from fstasr.core.errors import FstasrError, place
from fstasr.core.files import read_bytes
from fstasr.core.text import fields, parse_number, read_blocks
from fstasr.lm.grammar.network import checked_word

MOST_NESTING = 100

_TOKEN = re.compile(
    r"""(?P<skip>\A\s*\#JSGF[^;\n]*;? | [ \t\n\f]+ | //[^\n]* | /\*.*?\*/ | \{(?:\\.|[^\\}])*\})
    | (?P<rule><[^<>\s]+>) | (?P<quoted>"(?:\\.|[^\\"\n])*") | (?P<weight>/(?!\*)[^/\n]*/)
    | (?P<mark>[;=|*+()\[\]])
    | (?P<word>(?:[^ \t\n\f;=|*+()\[\]<>{}"/] | (?<=\w)/(?![/*]))+) | (?P<stray>.)""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_DECLARED_ENCODING = re.compile(rb"\s*#JSGF[ \t]+[^\s;]+[ \t]+([\w.:-]+)", re.IGNORECASE)
_JAVA_ENCODINGS = {  # patterns of the names that Python lacks or takes otherwise
    r"(?:iso_?)?8859_(\d+)(?:_fdis|:\d+)?": r"iso8859_\1",
    r"unicode(?:big|little)?(?:unmarked)?|utf_?(?:16|32)\w*|unicode_1_1_utf_8": "utf-8",
    r"(?:ms|windows)_?(?:932|31j)|cswindows31j": "cp932",
    r"(?:ms|mswin|windows|ibm|cp|ansi|cs(?:ibm|pc))?_?0*(\d{3,4})": r"cp\1",
    r"jis(?:_encoding)?|csjisencoding": "iso2022_jp",
    r"pck": "shift_jis",
    r"euc_?jp_(?:linux|solaris)|eucjis": "euc_jp",
    r"(?:ms950|big5)_hkscs\w*": "big5hkscs",
    r"mac_?central_?europe": "mac_latin2",
    "mac_?ukraine": "mac_cyrillic",
    r"mac_?romania": "mac_romanian",
    r"mac_?(\w+)": r"mac_\1",
    r"koi8": "koi8_r",
    r"latin_?[09]": "iso8859_15",
    r"ascii7|default": "ascii",
}
_JAVA_FLOAT = re.compile(r"([-+]?[\d.][\d._]*(?:e[-+]?[\d_]+)?)[fd]?", re.IGNORECASE)
_JAVA_HEX_FLOAT = re.compile(r"(\+?0x(?:[\da-f]+\.?|[\da-f]*\.[\da-f]+)p[-+]?\d\d?)[fd]?", re.I)


class Reference(NamedTuple):
    name: str
    file: Path
    where: str


class Series(NamedTuple):
    parts: "tuple[Node, ...]"


class Choice(NamedTuple):
    options: "tuple[tuple[float, Node], ...]"
    """Each with its probability."""


class Repeat(NamedTuple):
    """Once or more."""

    body: "Node"
    again: float = 0.5


Node: TypeAlias = str | Reference | Series | Choice | Repeat
NULL, VOID = Series(()), Choice(())


def optional(node: Node, probability: float = 0.5) -> Node:
    return Choice(((probability, node), (1 - probability, NULL)))


@dataclass
class JsgfFile:
    name: str = ""
    imports: list[Reference] = field(default_factory=list)
    rules: dict[str, Node] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    references: list[Reference] = field(default_factory=list)


class _Token(NamedTuple):
    kind: str
    """The name of a group in `_TOKEN`, "end", or for a mark the mark itself."""
    text: str
    where: str


def declared_encoding(path: Path) -> str | None:
    """The legacy encoding that the header names, if any."""
    if not (match := _DECLARED_ENCODING.match(read_bytes(path, 200))):
        return None
    name = match[1].decode()
    try:
        encoding = codecs.lookup(_python_encoding(name)).name
        "".encode(encoding)  # refuses codecs that are not for text
    except (LookupError, UnicodeError):
        raise FstasrError(
            f"{place(path, 1)}:{match.start(1) + 1}: {name!r} is no known encoding; "
            "name one such as UTF-8 or ISO8859-1"
        ) from None
    return None if encoding.startswith("utf") else encoding


def _python_encoding(name: str) -> str:
    key = name.lower().replace("-", "_").removeprefix("x_")
    for pattern, python in _JAVA_ENCODINGS.items():
        if (match := re.fullmatch(pattern, key)) and key not in ("646", "8859", "macintosh"):
            return match.expand(python)
    return key


def _java_float(text: str, where: str) -> float:
    if match := _JAVA_HEX_FLOAT.fullmatch(text):
        return float.fromhex(match[1])
    match = _JAVA_FLOAT.fullmatch(text)
    return parse_number(match[1].replace("_", "") if match else text, "the weight", where)


def parse_jsgf(path: Path) -> JsgfFile:
    return _Parser(path).parse()


def _tokens(path: Path) -> Iterator[_Token]:
    text = "".join(block for _, block in read_blocks(path, encoding=declared_encoding(path)))
    line, line_start, where = 1, 0, place(path)
    for match in _TOKEN.finditer(text):
        kind, found = str(match.lastgroup), match[0]
        if kind != "skip":
            where = f"{place(path, line)}:{match.start() - line_start + 1}"
            if kind == "stray":
                what = "'/' of a comment or weight" if found == "/" else repr(found)
                raise FstasrError(f"{where}: {what} is not matched; close it, or put it in quotes")
            yield _Token(found if kind == "mark" else kind, found, where)
        if "\n" in found:
            line, line_start = line + found.count("\n"), match.start() + found.rfind("\n") + 1
    yield _Token("end", "", where)


class _Parser:
    def __init__(self, path: Path) -> None:
        self.path, self.file, self.tokens = path, JsgfFile(), _tokens(path)
        self.next = next(self.tokens)

    def parse(self) -> JsgfFile:
        while self.next.kind != "end":
            if self._skip("grammar"):
                self.file.name = self._take("word", "the grammar's name").text
            elif self._skip("import"):
                token = self._take("rule", "<grammar.rule>")
                self.file.imports.append(Reference(token.text[1:-1], self.path, token.where))
            else:
                self._rule()
            self._take(";", "';'")
        return self.file

    def _take(self, kind: str, expected: str) -> _Token:
        token = self.next
        if token.kind != kind:
            found = repr(token.text[:40]) if token.text else "the end of the file"
            raise FstasrError(f"{token.where}: found {found}; write {expected} before it")
        self.next = next(self.tokens)
        return token

    def _skip(self, text: str) -> bool:
        if found := self.next.text == text:
            self.next = next(self.tokens)
        return found

    def _rule(self) -> None:
        is_public = self._skip("public")
        token = self._take("rule", "a rule's <name>")
        name = token.text[1:-1]
        if name in self.file.rules or name in ("NULL", "VOID"):
            raise FstasrError(f"{token.where}: {token.text} is already defined; rename it")
        self._take("=", "'='")
        self.file.rules[name] = self._choice(0)
        if is_public:
            self.file.public.append(name)

    def _choice(self, depth: int) -> Node:
        where = self.next.where
        if depth > MOST_NESTING:
            raise FstasrError(f"{where}: brackets nest over {MOST_NESTING} deep; flatten them")
        options = [(self._weight(), self._series(depth))]
        while self._skip("|"):
            options.append((self._weight(), self._series(depth)))
        if len({weight is None for weight, _ in options}) > 1:
            raise FstasrError(f"{where}: only some alternatives have weights; weigh all or none")
        weighted = [(1.0 if weight is None else weight, node) for weight, node in options]
        total = sum(weight for weight, _ in weighted) or 1.0
        return Choice(tuple((weight / total, node) for weight, node in weighted))

    def _weight(self) -> float | None:
        if self.next.kind != "weight":
            return None
        _, text, where = self._take("weight", "a weight")
        weight = _java_float(text[1:-1].strip(), where)
        if weight < 0:
            raise FstasrError(f"{where}: the weight is {weight:g}; write 0 or more")
        return weight

    def _series(self, depth: int) -> Node:
        parts = [self._item(depth)]
        while self.next.kind in ("word", "quoted", "rule", "(", "["):
            parts.append(self._item(depth))
        return Series(tuple(part for part in parts if part is not NULL))

    def _item(self, depth: int) -> Node:
        node, marks = self._atom(depth), set()
        while self.next.kind in ("*", "+"):
            marks.add(self._take(self.next.kind, "'*'").kind)
        return optional(Repeat(node)) if "*" in marks else Repeat(node) if marks else node

    def _atom(self, depth: int) -> Node:
        kind, text, where = self.next
        self._take(kind if kind in ("quoted", "rule", "(", "[") else "word", "a word or a <rule>")
        if kind in ("(", "["):
            node, closer = self._choice(depth + 1), ")" if kind == "(" else "]"
            self._take(closer, repr(closer))
            return node if kind == "(" else optional(node)
        if kind == "quoted":
            words = fields(re.sub(r'\\(["\\])', r"\1", text[1:-1]))
            return Series(tuple(checked_word(word, where) for word in words))
        if kind == "word":
            return text
        if text in ("<NULL>", "<VOID>"):
            return NULL if text == "<NULL>" else VOID
        self.file.references.append(Reference(text[1:-1], self.path, where))
        return self.file.references[-1]
