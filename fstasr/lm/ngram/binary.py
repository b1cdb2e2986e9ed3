"""What the readers of binary n-gram files share: bounded reads, and bit-packed records."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fstasr.core.errors import FstasrError
from fstasr.core.store import damaged
from fstasr.core.types import Ints, StrPath

LARGEST_ORDER = 255


class Source:
    """A file's bytes, taken in order and never past the end."""

    def __init__(self, path: StrPath, kind: str, data: bytes | NDArray[np.uint8]) -> None:
        self.path = path
        self.offset = 0
        self._kind = kind
        self._data = data

    def __len__(self) -> int:
        return len(self._data)

    def damaged(self) -> FstasrError:
        return damaged(self.path, self._kind)

    def require(self, condition: bool | np.bool_) -> None:
        if not condition:
            raise self.damaged()

    def take(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        start = self.offset
        self.offset += np.dtype(dtype).itemsize * count
        self.require(start <= self.offset <= len(self._data))
        return np.frombuffer(self._data, dtype, count, start)

    def take_rest(self) -> NDArray[np.uint8]:
        return self.take(np.uint8, len(self._data) - self.offset)

    def take_packed(self, widths: list[int], count: int) -> Ints:
        """The bytes of `count` records with fields of these widths in bits, and 8 of padding."""
        return self.take(np.uint8, (count * sum(widths) + 7) // 8 + 8)


def unpack_field(packed: Ints, widths: list[int], field: int, count: int) -> Ints:
    """One field of the first `count` bit-packed records, as int64."""
    record_bits = sum(widths)
    at_byte = np.ndarray(len(packed) - 7, "<i8", packed, strides=(1,))
    column = np.empty(count, np.int64)
    for phase in range(8):  # every eighth record starts at the same bit of a byte
        byte, bit = divmod(phase * record_bits + sum(widths[:field]), 8)
        part = column[phase::8]
        part[:] = (at_byte[byte::record_bits][: len(part)] >> bit) & ((1 << widths[field]) - 1)
    return column
