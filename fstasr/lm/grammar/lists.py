"""The one reader of files that list phrases: hotwords, grammars and the fillings of slots."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.text import composed, parse_number, read_text
from fstasr.core.types import StrPath
from fstasr.lm.grammar.spreadsheet import Table, cell_number, find_table

ANY_SPEECH = "[unk]"
"""Vosk's word for whatever a list leaves out."""

_JSON = re.compile(r"""\s*(\[\s*["'{\[\]]|\{\s*["'}])""")
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*//.*", re.MULTILINE)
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
    text = _CODE_FENCE.sub("", read_text(path))
    if _JSON.match(uncommented := _COMMENT.sub("", text)):
        return list(_from_json(path, uncommented, what))
    if table := find_table(Path(path), text):
        return _without_total(list(_from_table(path, table, what)))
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
    has_commas = any("," in record.cell(table.numbers) for record in table.records)
    locale = ";" if table.separator == "\t" and has_commas else table.separator
    for record in table.records:
        where = place(path, record.line)
        text, number = record.cell(table.phrases), record.cell(table.numbers)
        if number and not text:
            raise FstasrError(f"{where}: has {what} {number[:40]!r} but no phrase; add one")
        if number:
            yield Listed(where, text, cell_number(number, locale, what, where))
        elif text:
            yield _perhaps_scored(where, text)


def _without_total(rows: list[Listed]) -> list[Listed]:
    if len(rows) > 2 and rows[-1].text.lower().rstrip(":") in ("total", "sum", "grand total"):
        total = sum(row.number or 0 for row in rows[:-1])
        if total and math.isclose(rows[-1].number or 0, total, rel_tol=1e-3):
            warn(f"{rows[-1].where}: is taken for the sum of its column, and not a phrase")
            return rows[:-1]
    return rows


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
