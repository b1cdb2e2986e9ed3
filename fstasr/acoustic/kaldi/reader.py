"""Kaldi's serialisation, binary or text: tokens, numbers, vectors and matrices."""

import codecs
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints

_TOKEN = re.compile(rb"\s*(\S{1,200})(?:\s|\Z)")
_BRACKETS = re.compile(rb"\s*\[([^\]]*)\]")
_FLOATS = {"F": "<f4", "D": "<f8"}


class Reader:
    """Every size is checked against the bytes that are left, before anything is allocated."""

    def __init__(self, data: bytes, where: str) -> None:
        self.is_binary = data.startswith(b"\0B")
        self.where = where
        self._data = data
        self._at = 2 if self.is_binary else 3 * data.startswith(codecs.BOM_UTF8)

    def damaged(self, found: str) -> FstasrError:
        return FstasrError(
            f"{self.where}: {found} near byte {self._at:,}, so it is cut off, damaged or of "
            "another kind; copy it again"
        )

    def peek(self) -> str:
        """The next token, or the empty string."""
        found = _TOKEN.match(self._data, self._at)
        return found[1].decode("latin-1") if found else ""

    def token(self, *expected: str) -> str:
        found = _TOKEN.match(self._data, self._at)
        token = found[1].decode("latin-1") if found else ""
        if not found or (expected and token not in expected):
            raise self.damaged(f"lacks {' or '.join(expected) or 'a number'}")
        self._at = found.end()
        return token

    def skip(self, token: str) -> bool:
        """Pass this token if it is next."""
        return self.peek() == token and bool(self.token())

    def span_before(self, token: str) -> range:
        """Pass all up to this token, and the token. `seek` can come back to those bytes."""
        start, end = self._at, self._data.find(token.encode("latin-1"), self._at)
        if end < 0:
            raise self.damaged(f"lacks {token[:60]}")
        self._at = end
        self.token(token)
        return range(start, end)

    def lines_before(self, token: str) -> list[str]:
        """As `span_before`, for text. Blank lines are left out."""
        span = self.span_before(token)
        lines = self._data[span.start : span.stop].splitlines()
        return [line.decode("latin-1") for line in lines if line.strip()]

    def seek(self, token: str, span: range) -> bool:
        """Go on from after this token, if the span holds it."""
        if (at := self._data.find(token.encode(), span.start, span.stop)) < 0:
            return False
        self._at = at
        return bool(self.token(token))

    def flag(self) -> bool:
        return (self._take(1).decode("latin-1") if self.is_binary else self.token()) == "T"

    def integer(self) -> int:
        if self.is_binary:
            if self._take(1) not in (b"\x04", b"\xfc"):  # the size, negated if unsigned
                raise self.damaged("lacks a whole number")
            return int.from_bytes(self._take(4), "little", signed=True)
        return int(self._parse([self.token()], np.int32)[0])

    def count(self) -> int:
        """The number of entries that follow."""
        return self._fitting(self.integer())

    def real(self) -> float:
        if self.is_binary:
            return float(self._array("<f8" if self._take(1) == b"\x08" else "<f4", 1)[0])
        return float(self._parse([self.token()], np.float64)[0])

    def integers(self) -> Ints:
        if self.is_binary:
            return self._array("<i4", self.count())
        return self._parse(self._bracketed().split(), np.int32)

    def integer_pairs(self) -> Ints:
        if self.is_binary:
            return self._array("<i4", 2 * self.count()).reshape(-1, 2)
        return self._parse([pair.split(b",") for pair in self._bracketed().split()], np.int32)

    def vector(self) -> Floats:
        if self.is_binary:
            return self._finite(self._array(_FLOATS[self.token("FV", "DV")[0]], self.count()))
        return self._finite(self._parse(self._bracketed().split(), np.float64))

    def matrix(self) -> Floats:
        if self.is_binary:
            dtype, rows, columns = _FLOATS[self.token("FM", "DM")[0]], self.count(), self.count()
            return self._finite(self._array(dtype, rows * columns)).reshape(rows, columns)
        lines = [line.split() for line in self._bracketed().splitlines() if line.strip()]
        return self._finite(self._parse(lines or [[]], np.float64))

    def triangle(self) -> Floats:
        """A symmetric matrix as it is packed: the rows of its lower triangle, end to end."""
        if not self.is_binary:
            return self.vector()
        dtype, rows = _FLOATS[self.token("FP", "DP")[0]], self.count()
        return self._finite(self._array(dtype, rows * (rows + 1) // 2))

    def _fitting(self, count: int) -> int:
        if not 0 <= count <= len(self._data) - self._at:
            raise self.damaged(f"claims {count:,} entries")
        return count

    def _take(self, size: int) -> bytes:
        if size > len(self._data) - self._at:
            raise self.damaged("ends too soon")
        self._at += size
        return self._data[self._at - size : self._at]

    def _array(self, dtype: str, count: int) -> NDArray[Any]:
        return np.frombuffer(self._take(count * np.dtype(dtype).itemsize), dtype)

    def _bracketed(self) -> bytes:
        if not (found := _BRACKETS.match(self._data, self._at)):
            raise self.damaged("lacks numbers in brackets")
        self._at = found.end()
        return found[1]

    def _parse(self, fields: list[Any], dtype: type) -> NDArray[Any]:
        try:
            return np.array(fields, dtype)
        except (ValueError, OverflowError):
            raise self.damaged("has a malformed number or row") from None

    def _finite(self, values: NDArray[Any]) -> Floats:
        if not np.isfinite(values).all():
            raise self.damaged("has a number that is not finite")
        return values.astype(np.float64)
