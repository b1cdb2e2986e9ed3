"""The one reader of files that list phrases: hotwords, grammars and the fillings of slots."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fstasr.core.errors import FstasrError, place
from fstasr.core.text import composed, parse_number, read_text
from fstasr.core.types import StrPath
from fstasr.lm.grammar.spreadsheet import Table, cell_number, find_table

ANY_SPEECH = "[unk]"
"""Vosk's word for whatever a list leaves out."""

_JSON = re.compile(r"""\s*(\[\s*["'{\[\]]|\{\s*["'}])""")
_LIKE_A_NUMBER = re.compile(r"[-+.,0-9eE%]*[0-9][-+.,0-9eE%]*|nan|inf")
_SCORED = re.compile(r"(.*\S)\s+:\s*([-+]?[.,]?\d[-+.,\deE]*)")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


class Listed(NamedTuple):
    where: str
    text: str
    number: float | None = None
    is_score: bool = False
    """Whether the number is written as sherpa-onnx's, after a colon."""


def read_list(path: StrPath, what: str) -> list[Listed]:
    """Lines, CSV or JSON, told apart by content. `what` names the numbers in messages."""
    text = read_text(path)
    if _JSON.match(text):
        return list(_from_json(path, text, what))
    if table := find_table(Path(path), text):
        return list(_from_table(path, table, what))
    lines = enumerate((line.strip(" \t") for line in text.split("\n")), 1)
    return [_from_line(place(path, number), line, what) for number, line in lines if line]


def _from_line(where: str, line: str, what: str) -> Listed:
    text, tab, last = line.rpartition("\t")
    if tab and _LIKE_A_NUMBER.fullmatch(last := last.strip().strip('"')):
        return Listed(where, _unquoted(text), parse_number(last, f"{what} after the tab", where))
    return _perhaps_scored(where, _unquoted(line))


def _perhaps_scored(where: str, text: str) -> Listed:
    if scored := _SCORED.fullmatch(text):
        return Listed(where, scored[1], parse_number(scored[2], "the score", where), is_score=True)
    return Listed(where, text)


def _unquoted(text: str) -> str:
    quoted = _QUOTED.fullmatch(text.strip())
    return quoted[1].replace('""', '"') if quoted else text


def _from_table(path: StrPath, table: Table, what: str) -> Iterator[Listed]:
    for record in table.records:
        where = place(path, record.line)
        text, number = record.cell(table.phrases), record.cell(table.numbers)
        if number and not text:
            raise FstasrError(f"{where}: has {what} {number[:40]!r} but no phrase; add one")
        if number:
            yield Listed(where, text, cell_number(number, table.separator, what, where))
        elif text:
            yield _perhaps_scored(where, text)


def _from_json(path: StrPath, text: str, what: str) -> Iterator[Listed]:
    remedy = 'write JSON like ["call home", "hang up"] or {"call home": 3}'
    try:
        given = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise FstasrError(f"{place(path, error.lineno)}: {error.msg}; {remedy}") from None
    except RecursionError:
        raise FstasrError(f"{place(path)}: nests too deep; {remedy}") from None
    pairs = given.items() if isinstance(given, dict) else ((each, None) for each in given)
    for count, (phrase, number) in enumerate(pairs, 1):
        where = f"{place(path)}: phrase {count}"
        if not isinstance(phrase, str) or not isinstance(number, float | str | None):
            found = number if isinstance(phrase, str) else phrase
            raise FstasrError(f"{where}: found {found!r:.60}; {remedy}")
        value = parse_number(number.strip(), what, where) if isinstance(number, str) else number
        yield Listed(where, composed(" ".join(phrase.splitlines())), value)
