"""Finding the phrases and their numbers in a file that a spreadsheet may have saved.

A separator is also ordinary punctuation. So a file is a table only if it shows that: by a `sep=`
line, a header, a column of numbers or its name.
"""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.text import parse_number
from fstasr.text.words import typed

_PHRASE_HEADINGS = ("phrase", "hotword", "keyword", "term", "word", "text", "command", "name")
_NUMBER_HEADINGS = ("factor", "weight", "boost", "score", "probability", "count", "frequency")
_HEADER_ROWS = 10
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_GROUP_MARKS = re.compile(r"(?<=\d)[ '](?=\d{3})")
_HEADING = re.compile(r"(?!(nan|inf|n/a|null|none)$)[^\W\d]\D*", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?")


class Record(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


class Table(NamedTuple):
    records: Sequence[Record]
    separator: str
    phrases: int
    numbers: int | None
    """The two columns."""


def find_table(path: Path, text: str) -> Table | None:
    """None for plain lines. A guess comes with a warning."""
    is_named = bool({".csv", ".tsv"} & {suffix.lower() for suffix in path.suffixes})
    separators = [mark for mark in "\t;,|" if mark in text]
    if declared := _DECLARED.match(text):
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
        separators, is_named = [declared[1]], True
    split = {mark: records for mark in separators or "," if (records := _records(text, mark))}
    if is_named and not split and '"' in text:
        raise FstasrError(
            f"{place(path)}: its quotes do not pair up; put them around whole cells, "
            "and double a quote within one"
        )
    for mark, records in split.items():
        if table := _by_header(path, records, mark, is_named):
            return table
    for mark, records in split.items():
        if table := _by_numbers(path, records, mark, is_named):
            return table
    for mark, records in split.items():
        if is_named and (table := _first_column(path, text, records, mark)):
            return table
    if is_named and (heading := next(iter(split.values()), None)):
        return _one_column(path, heading, text)
    return None


def cell_number(cell: str, separator: str, what: str, where: str) -> float:
    """With the decimal comma or the thousands marks of the spreadsheet's locale."""
    digits = _GROUP_MARKS.sub("", typed(cell))
    if separator != "," and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        if separator == ";" or "," in digits:
            raise FstasrError(
                f"{where}: {what} {cell!r} may have a thousands mark or a decimal one; "
                "write it without thousands marks, and not with three decimals"
            )
    elif re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", digits):
        digits = digits.replace(",", "")
    elif re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+(,\d*|\.\d{3})", digits):
        digits = digits.replace(".", "")
    return parse_number(digits.replace(",", ".") if _is_numeric(cell) else cell, what, where)


def _records(text: str, separator: str) -> list[Record]:
    """Without empty rows and cells at a row's end. None at all if the quotes do not pair up."""
    lines = [line.rstrip(" ") + "\n" for line in text.split("\n")]
    padding = re.compile(rf'(?<=") +(?={re.escape(separator)})')
    reader = csv.reader(
        (padding.sub("", line) for line in lines),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    records = []
    try:
        for row in reader:
            cells = [cell.replace("\n", " ").strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                records.append(Record(reader.line_num, cells))
    except csv.Error:
        return []
    return records


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(_GROUP_MARKS.sub("", typed(cell))))


def _headed(record: Record, headings: Sequence[str]) -> int | None:
    """The column with the first of these headings, which may be plural or have a unit."""
    names = [re.sub(r"\(.*\)|[\W_]", "", cell).lower().removesuffix("s") for cell in record.cells]
    return next((names.index(heading) for heading in headings if heading in names), None)


def _numeric_columns(records: Sequence[Record]) -> list[int]:
    width = max((len(record.cells) for record in records), default=0)
    filled = ([cell for r in records if (cell := r.cell(column))] for column in range(width))
    return [n for n, cells in enumerate(filled) if cells and all(map(_is_numeric, cells))]


def _by_header(path: Path, records: list[Record], separator: str, is_named: bool) -> Table | None:
    """Rows above the header are titles."""
    for at, header in enumerate(records[:_HEADER_ROWS]):
        phrases, numbers = _headed(header, _PHRASE_HEADINGS), _headed(header, _NUMBER_HEADINGS)
        if len(header.cells) < 2 or any(map(_is_numeric, header.cells)):
            continue
        if phrases is None and numbers is None:
            continue
        body = [record for record in records[at + 1 :] if record.cells != header.cells]
        numeric = _numeric_columns(body)
        has_both = phrases is not None and numbers is not None
        if not (has_both or numbers in numeric or (phrases is not None and (is_named or numeric))):
            continue
        if phrases is None:
            others = [n for n, name in enumerate(header.cells) if name and n != numbers] or [0]
            phrases = next((n for n in others if n not in numeric), others[0])
        if long := next((r for r in body if len(r.cells) > len(header.cells)), None):
            raise _split_cell(path, long, separator)
        if numbers is None and (unused := [n for n in numeric if n > phrases]):
            warn(
                f"{place(path, header.line)}: the numbers under {header.cell(unused[0])!r} are "
                "not used; to use them, head their column `factor` or `weight`"
            )
        return Table(body, separator, phrases, numbers)
    return None


def _by_numbers(path: Path, records: list[Record], separator: str, is_named: bool) -> Table | None:
    """Phrases and then numbers, with no header or one in unknown words."""
    first = next((n for n, r in enumerate(records) if _is_numeric(r.cell(1))), None)
    if first is None or separator == "|":
        return None
    headers = [n for n, record in enumerate(records[:first]) if _HEADING.fullmatch(record.cell(1))]
    body = records[headers[-1] + 1 :] if headers else records
    numeric = _numeric_columns(body)
    if separator == "\t" and not is_named and (2 in numeric or not any(r.cell(2) for r in body)):
        return None  # lines with a tab before the number
    # "1,000" and "March 3, 1984" are phrases, and so are lines beside "hello, world".
    is_like_text = all(r.cells[0][-1:].isdigit() for r in body if r.cell(1)) and separator == ","
    if 1 not in numeric or len(headers) > 1 or (not is_named and (is_like_text or headers)):
        odd = next((r for r in records if r.cell(1) and not _is_numeric(r.cell(1))), None)
        if odd and is_named:
            raise FstasrError(
                f"{place(path, odd.line)}: has {odd.cell(1)[:40]!r} after the {separator!r}, where "
                f"other lines have a number; write one, or put the whole phrase in quotes"
            )
        if separator != "\t" and not is_like_text:
            warn(
                f"{place(path, records[first].line)}: the {separator!r} and the number are read as "
                f"part of the phrase; for columns, begin the file with `phrase{separator}weight`"
            )
        return None
    for record in body if separator == "," else ():
        if record.cell(1).isdigit() and record.cell(2).isdigit():
            raise _split_cell(path, record, separator)
    if headers:
        warn(f"{place(path, records[headers[-1]].line)}: is taken for a header, and not a phrase")
    elif not is_named or is_like_text or any(record.cell(2) for record in body):
        warn(
            f"{place(path)}: is read as phrases, each with its number after a {separator!r}; begin "
            f"it with `phrase{separator}weight` to say so, or else put each phrase in quotes"
        )
    return Table(body, separator, 0, 1)


def _first_column(path: Path, text: str, records: list[Record], separator: str) -> Table | None:
    """Of a table with no header and no numbers in its second column."""
    if separator in "\t|" or not re.search(rf"{re.escape(separator)}(?! |\d{{3}}\b)", text):
        return None  # punctuation
    if wide := next((record for record in records if record.cell(1)), None):
        raise FstasrError(
            f"{place(path, wide.line)}: has several cells, and no header says which is the phrase; "
            f"head that column `phrase`, or put a phrase that holds a {separator!r} in quotes"
        )
    return _one_column(path, records, text) or Table(records, separator, 0, None)


def _one_column(path: Path, records: list[Record], text: str) -> Table | None:
    """If it has a header."""
    if len(records) < 2 or records[0].cell(1) or _headed(records[0], _PHRASE_HEADINGS) is None:
        return None
    warn(f"{place(path, records[0].line)}: is taken for a header, and not a phrase")
    is_split = any(record.cell(1) for record in records)
    return Table((_records(text, "\0") if is_split else records)[1:], ",", 0, None)


def _split_cell(path: Path, record: Record, separator: str) -> FstasrError:
    return FstasrError(
        f"{place(path, record.line)}: has {len(record.cells)} cells, so a {separator!r} may have "
        "split one; put such a cell in quotes, use a decimal point, and give each column a heading"
    )
