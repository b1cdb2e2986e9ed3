"""Read ARPA files as tools really write them."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto

import numpy as np

from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.text import fields, parse_number, read_blocks
from fstasr.core.types import Ints, StrPath
from fstasr.lm.ngram.arpa_scan import LARGEST_LOG10, Rows, scan_ngrams, word_table
from fstasr.lm.ngram.binary import LARGEST_ORDER
from fstasr.lm.ngram.build import Ngrams, Repairs, build_model, costs_from_log10
from fstasr.lm.ngram.model import NgramModel

_DATA = re.compile(rb"^[ \t]*\\data\\[ \t]*\n", re.MULTILINE | re.IGNORECASE)
_COUNT = re.compile(r"ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,30})\s*(#.*)?", re.IGNORECASE)
_SECTION = re.compile(r"\\([0-9]{1,9})-grams:", re.IGNORECASE)
_IRSTLM = re.compile(r"\s*([iq]ARPA)\b")
_NUMBER = rb"(-?[0-9]{1,9}(?:\.[0-9]+)?)"
_UNIGRAM = re.compile(rb"%b[ \t]+([^ \t\n]+)(?:[ \t]+%b)?\n" % (_NUMBER, _NUMBER))
_MINUS_INFINITY = ("-inf", "-infinity", "-1.#inf")


def read_arpa(path: StrPath) -> NgramModel:
    reader = _Reader(path)
    for first_line, block in read_blocks(path):
        if first_line == 1 and (found := _IRSTLM.match(block)):
            raise FstasrError(
                f"{place(path)}: is in IRSTLM's {found[1]} format, whose values are not ARPA's; "
                "convert it with `compile-lm --text=yes`"
            )
        reader.read_block(block.encode(), first_line)
    orders = reader.finish()
    oddities = _oddities(orders, reader.declared)
    for ngrams in orders:
        np.maximum(ngrams.cost, 0, out=ngrams.cost)
    model, repairs = build_model(list(reader.word_ids), orders)
    if reader.models > 1:
        oddities["models before the last in the file, ignored"] = reader.models - 1
    for kind, count in (oddities | _repaired(model, repairs)).items():
        if count:
            warn(f"{place(path)}: {kind}: {count:,}")
    return model


class _Part(Enum):
    TEXT = auto()
    COUNTS = auto()
    NGRAMS = auto()


class _Reader:
    """Takes a file block by block.

    Text before the model may quote the format. So a fault is only noted, and counts unless
    another `\\data\\` follows it.
    """

    def __init__(self, path: StrPath) -> None:
        self.models = 0
        self._path = path
        self._part = _Part.TEXT
        self._begin()

    def _begin(self) -> None:
        self.declared: dict[int, int] = {}
        self.word_ids: dict[str, int] = {}
        self._chunks: dict[int, list[Rows]] = {}
        self._order = 0
        self._table: Ints | None = None
        self._fault: FstasrError | None = None
        self._text_after_fault = False

    def read_block(self, block: bytes, line: int) -> None:
        at = 0
        while at < len(block):
            start = at
            if self._part is _Part.TEXT:
                at = self._find_data(block, at)
            else:
                if self._part is _Part.NGRAMS:
                    at = self._read_ngrams(block, at, line)
                if at < len(block) and not self._fault:
                    where = place(self._path, line + block.count(b"\n", start, at))
                    text, at = _next_line(block, at)
                    with self._noting_faults():
                        self._read_heading(text, where)
            if at < len(block):
                line += block.count(b"\n", start, at)

    def finish(self) -> list[Ngrams]:
        """The n-grams of each order, once the whole file is read."""
        if self._fault and self._text_after_fault:
            raise self._fault
        if self._fault or self._part is not _Part.TEXT:
            raise FstasrError(
                f"{place(self._path)}: ends with no `\\end\\`, so it is cut off; "
                "copy or build it again"
            )
        if not self.models:
            raise FstasrError(
                f"{place(self._path)}: has no `\\data\\` line, so it is not a language model; "
                "give an ARPA file, a KenLM binary, a Kaldi G.fst or G.carpa, or a Sphinx .lm.bin"
            )
        if not self.word_ids:
            raise FstasrError(f"{place(self._path)}: holds no n-grams; build the model again")
        top = max(*self._chunks, *self.declared, 1)
        return [self._joined(order) for order in range(1, top + 1)]

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except FstasrError as fault:
            self._fault, self._part = fault, _Part.TEXT

    def _joined(self, order: int) -> Ngrams:
        chunks = self._chunks.pop(order, None) or [_empty_rows(0, order)]
        words, log10_prob, log10_backoff = map(np.concatenate, zip(*chunks, strict=True))
        return Ngrams(words, costs_from_log10(log10_prob), costs_from_log10(log10_backoff))

    def _find_data(self, block: bytes, at: int) -> int:
        if found := _DATA.search(block, at):
            self._begin()
            self._part = _Part.COUNTS
            return found.end()
        self._text_after_fault |= bool(block[at:].strip())
        return len(block)

    def _read_heading(self, text: str, where: str) -> None:
        if not text or text.startswith("#"):
            return
        if text.lower() == "\\data\\":
            self._begin()
            self._part = _Part.COUNTS
        elif text.lower() == "\\end\\":
            self.models += 1
            self._part = _Part.TEXT
        elif found := _SECTION.fullmatch(text):
            self._order = _checked_order(found[1], where)
            self._part = _Part.NGRAMS
            if self._order > 1 and self._table is None:
                self._table = word_table(self.word_ids)
        elif found := _COUNT.fullmatch(text):
            self.declared[_checked_order(found[1], where)] = int(found[2])
        else:
            raise FstasrError(
                f"{where}: found {text[:60]!r}; write `ngram N=COUNT`, `\\N-grams:` or `\\end\\`"
            )

    def _read_ngrams(self, block: bytes, at: int, line: int) -> int:
        """Read up to the next heading or the end of the block, and return that place."""
        data = np.frombuffer(block, np.uint8)
        rows, row = _empty_rows(int(np.count_nonzero(data[at:] == ord("\n"))), self._order), 0
        while not self._fault:
            if self._table is None:
                at, end_row = self._scan_unigrams(block, at, rows, row)
            else:
                at, end_row = scan_ngrams(data, at, self._table, rows, row)
            line, row = line + end_row - row, end_row
            if at == len(block):
                break
            text, end = _next_line(block, at)
            if text.startswith(("\\", "#")):
                break
            if text:
                with self._noting_faults():
                    self._read_ngram(text, place(self._path, line), rows, row)
                row += 1
            at, line = end, line + 1
        self._chunks.setdefault(self._order, []).append(Rows._make(array[:row] for array in rows))
        return at

    def _scan_unigrams(self, block: bytes, at: int, rows: Rows, row: int) -> tuple[int, int]:
        """As `scan_ngrams`, for lines that bring new words."""
        ids = self.word_ids
        while found := _UNIGRAM.match(block, at):
            rows.words[row, 0] = ids.setdefault(found[2].decode(), len(ids))
            rows.log10_prob[row], rows.log10_backoff[row] = float(found[1]), float(found[3] or 0)
            at, row = found.end(), row + 1
        return at, row

    def _read_ngram(self, text: str, where: str, rows: Rows, row: int) -> None:
        probability, *rest = fields(text)
        words, backoff = rest[: self._order], rest[self._order :]
        if len(words) < self._order or len(backoff) > 1:
            raise FstasrError(
                f"{where}: found {text[:60]!r} among the {self._order}-grams; "
                f"write a log probability, {self._order} word(s) and perhaps a back-off weight"
            )
        rows.log10_prob[row] = _log10(probability, "the log probability", where)
        rows.log10_backoff[row] = _log10(backoff[0], "the back-off weight", where) if backoff else 0
        rows.words[row] = [self.word_ids.setdefault(word, len(self.word_ids)) for word in words]


def _next_line(block: bytes, at: int) -> tuple[str, int]:
    end = block.index(b"\n", at)
    return block[at:end].decode().strip(" \t"), end + 1


def _empty_rows(count: int, order: int) -> Rows:
    words = np.empty((count, order), np.int32)
    return Rows(words, np.empty(count, np.float32), np.empty(count, np.float32))


def _checked_order(digits: str, where: str) -> int:
    if not 1 <= int(digits) <= LARGEST_ORDER:
        raise FstasrError(f"{where}: the order is {digits}; write 1 to {LARGEST_ORDER}")
    return int(digits)


def _log10(field: str, what: str, where: str) -> float:
    if field.lower() in _MINUS_INFINITY:
        return -math.inf
    return min(max(parse_number(field, what, where), -LARGEST_LOG10), LARGEST_LOG10)


def _oddities(orders: list[Ngrams], declared: dict[int, int]) -> dict[str, int]:
    counts = [len(ngrams.cost) for ngrams in orders]
    return {
        "header counts that differ from the n-grams found, ignored": sum(
            declared.get(order) != count for order, count in enumerate(counts, 1)
        ),
        "orders with no n-grams": counts.count(0),
        "back-off weights on the top order, ignored": int(
            np.count_nonzero(orders[-1].backoff_cost)
        ),
        "positive back-off weights, kept": sum(
            int(np.count_nonzero(ngrams.backoff_cost < 0)) for ngrams in orders[:-1]
        ),
        "positive log probabilities, read as 0": sum(
            int(np.count_nonzero(ngrams.cost < 0)) for ngrams in orders
        ),
    }


def _repaired(model: NgramModel, repairs: Repairs) -> dict[str, int]:
    start, suffix = model.order_start, model.trie.suffix
    return {
        "repeated n-grams, of which the first counts": repairs.repeated,
        "n-grams with <s> or </s> inside, left out": repairs.across_sentences,
        "words with no unigram, allowed only in their longer n-grams": repairs.missing_unigrams,
        "missing prefixes of n-grams, added by backing off": repairs.missing_prefixes,
        "missing </s> unigram, added so that a sentence may end anywhere": repairs.missing_end,
        "n-grams whose suffix is missing, kept": sum(
            int(np.count_nonzero(suffix[start[order] : start[order + 1]] < start[order - 1]))
            for order in range(3, model.order + 1)
        ),
    }
