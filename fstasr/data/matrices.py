"""Score matrices in files: .npy, .npz, and Kaldi's ark and scp."""

import io
import math
import os
import re
import struct
import tempfile
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fstasr.audio.names import file_id
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import (
    is_pipe,
    is_spooled,
    open_binary,
    read_bytes,
    seekable,
    uncompressed_name,
)
from fstasr.data.specifiers import Entry, read_script

_KINDS = ("npy", "npz", "ark", "scp")
_SIGNS = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04",
    "ark": rb"(?:\xef\xbb\xbf)?\s*[^\0- ]+ (?:\0B(?:[FD]M|CM[23]?) | *\[\s+[-+.\d\]])",
    "scp": rb"[^\0- ]+[ \t]+[^\0-\x1f]+(?::\d+|\.npy)(?:\[[\d:,]+\])?[ \t]*(?:\r?\n|\Z)",
}
_RANGE = re.compile(r"(?:([0-9]{1,9}):([0-9]{1,9})|:)(?:,(?:([0-9]{1,9}):([0-9]{1,9})|:))?")
_SPARE_ROWS = 3
"""As in Kaldi, a range may end this far past the last row, since segments' times are rounded."""
_ZIP_ERRORS = (ValueError, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error)
_NUMPY_ERRORS = (
    *_ZIP_ERRORS,
    LookupError,
    TypeError,
    SyntaxError,
    OverflowError,
    MemoryError,
    tokenize.TokenError,
)
_KEY = re.compile(rb"\s*([^\s\0]+) ")
_HEADER_BYTES = 1024


@dataclass(frozen=True)
class StoredMatrix:
    """An utterance's scores or features in a file."""

    id: str
    path: Path
    key: str | int | None = None
    """The member of an .npz, or the byte offset in a Kaldi archive."""
    rows: range | None = field(default=None, kw_only=True)
    columns: range | None = field(default=None, kw_only=True)

    @property
    def where(self) -> str:
        """Its place, as messages name it."""
        return place(self.path) if self.key is None else f"{place(self.path)}, {self.id!r}"

    def read(self) -> NDArray[Any]:
        """The matrix, frames by columns."""
        matrix = self._whole()
        for axis, (part, spare) in enumerate([(self.rows, _SPARE_ROWS), (self.columns, 0)]):
            if part is None or matrix.ndim != 2:
                continue
            if part.start >= matrix.shape[axis] or part.stop > matrix.shape[axis] + spare:
                raise FstasrError(
                    f"{self.where}: has {matrix.shape[axis]} {('rows', 'columns')[axis]}, but the "
                    f"range is {part.start}:{part[-1]}; mend the script file"
                )
            matrix = matrix.take(part[: matrix.shape[axis] - part.start], axis)
        return matrix

    def _whole(self) -> NDArray[Any]:
        if isinstance(self.key, int):
            return _read_kaldi_matrix(self, self.key)
        with open_binary(self.path) as file:
            try:
                matrix = _read_numpy(file, self.key)
            except _NUMPY_ERRORS:
                matrix = None
        if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "fiu":
            raise FstasrError(f"{self.where}: is cut off, or no array of numbers; save it again")
        return matrix[0] if matrix.ndim == 3 and len(matrix) == 1 else matrix  # a batch of one


def _read_numpy(file: IO[bytes], member: str | None) -> NDArray[Any]:
    """Unlike `np.load`, this allocates only as much as the file holds."""
    if member is not None:
        with zipfile.ZipFile(file) as archive, archive.open(f"{member}.npy") as inner:
            return _read_numpy(inner, None)
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_by_column, dtype = read_header(file)
    is_large = math.prod(shape) > 1 << 20 and dtype.kind in "fiu"
    if is_large and isinstance(file, io.BufferedReader) and file.seekable():
        return np.memmap(file, dtype, "r", file.tell(), shape, "F" if is_by_column else "C")
    content = bytearray()
    while block := file.read(1 << 22):
        content += block
    flat = np.frombuffer(content, dtype, math.prod(shape))
    return flat.reshape(shape, order="F" if is_by_column else "C")


def kind_by_name(path: Path) -> str | None:
    """ "npy", "npz", "ark" or "scp", compressed or not."""
    name = uncompressed_name(path)
    return next((k for k in _KINDS if name.endswith((f".{k}", f".{k}.txt"))), None)


def kind_by_content(head: bytes) -> str | None:
    return next((kind for kind, sign in _SIGNS.items() if re.match(sign, head)), None)


def list_matrices(path: Path, kind: str | None = None) -> list[StoredMatrix]:
    kind = kind or kind_by_name(path) or "ark"
    if kind == "npy":
        name = path.name[: len(uncompressed_name(path))]
        return [StoredMatrix(file_id(Path(name).stem), seekable(path) if is_pipe(path) else path)]
    path = seekable(path)
    if kind == "ark":  # `ark:-` is also the way to name a pipe of NumPy's arrays
        found = kind_by_content(read_bytes(path, _HEADER_BYTES))
        if found in ("npy", "npz"):
            return list_matrices(path, found)
    matrices = list({"npz": _list_npz, "ark": list_ark, "scp": _list_scp}[kind](path))
    if not matrices:
        raise FstasrError(f"{place(path)}: holds no matrices; check the step that wrote it")
    return matrices


def _list_npz(path: Path) -> list[StoredMatrix]:
    with open_binary(path) as file:
        try:
            names = [name.removesuffix(".npy") for name in zipfile.ZipFile(file).namelist()]
        except _ZIP_ERRORS:
            raise FstasrError(
                f"{place(path)}: is cut off, or no .npz file; save it again"
            ) from None
    return [StoredMatrix(name, path, name) for name in names]


def _list_scp(path: Path) -> Iterator[StoredMatrix]:
    @cache
    def archive(file: Path) -> Path:
        try:
            return seekable(file)
        except FstasrError:  # its matrices fail alone, when they are read
            return file

    for entry in read_script(path):
        rows, columns = _ranges(entry)
        if entry.offset is None and ".npy" in entry.path.name:
            file, key = entry.path, None
        else:  # a file of one matrix is not unpacked, as there may be thousands
            file, key = archive(entry.path) if entry.offset else entry.path, entry.offset or 0
        yield StoredMatrix(entry.id, file, key, rows=rows, columns=columns)


def _ranges(entry: Entry) -> list[range | None]:
    """The rows and the columns. Kaldi's ranges hold both of their ends."""
    found = _RANGE.fullmatch(":" if entry.range is None else entry.range)
    ends = [found.group(1, 2), found.group(3, 4)] if found else []
    ranges = [range(int(first), int(last) + 1) if first else None for first, last in ends]
    if not found or range(0) in ranges:
        raise FstasrError(
            f"{entry.where}: the range is [{entry.range}]; write [FIRST:LAST] for rows, "
            "or [FIRST:LAST,FIRST:LAST] for rows and columns"
        )
    return ranges


def list_ark(path: Path) -> Iterator[StoredMatrix]:
    path, offset = seekable(path), 0
    with open_binary(path) as file:
        while (head := file.read(_HEADER_BYTES)).strip():
            if not (key := _KEY.match(head)):
                raise FstasrError(
                    f"{place(path)}: has no id at byte {offset}; give a Kaldi archive"
                )
            matrix = StoredMatrix(key[1].decode("utf-8-sig", "replace"), path, offset + key.end())
            offset = file.seek(_end_of_matrix(file, offset + key.end(), matrix))
            yield matrix


def _end_of_matrix(file: IO[bytes], offset: int, matrix: StoredMatrix) -> int:
    """Where a Kaldi matrix ends. This also proves it whole, before Kaldi's reader trusts it."""
    file.seek(offset)
    head = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
    end = math.inf
    if head.lstrip().startswith(b"["):
        file.seek(offset)
        end = file.tell() if any(b"]" in line for line in iter(file.readline, b"")) else end
    elif head.startswith((b"\0BFM ", b"\0BDM ")):
        rows, columns = struct.unpack_from("<xIxI", head, 5)
        end = offset + 15 + rows * columns * (4 if head[2:3] == b"F" else 8)
    elif kind := re.match(rb"\0BCM([23]?) ", head):
        rows, columns = struct.unpack_from("<8xII", head, kind.end())
        column_bytes = {b"": 8 + rows, b"2": 2 * rows, b"3": rows}[kind[1]]
        end = offset + kind.end() + 16 + columns * column_bytes
    if end > file.seek(0, os.SEEK_END):
        raise FstasrError(
            f"{matrix.where}: is cut off or no Kaldi matrix; write it with `copy-matrix`"
        )
    return int(end)


def _read_kaldi_matrix(matrix: StoredMatrix, offset: int) -> NDArray[Any]:
    with open_binary(matrix.path) as file:
        end = _end_of_matrix(file, offset, matrix)
        file.seek(offset)
        is_binary = file.read(1) == b"\0"
        is_plain = isinstance(file, io.BufferedReader) and not is_spooled(matrix.path)
        file.seek(offset)
        content = b"" if is_binary and is_plain else file.read(end - offset)
    try:
        if not is_binary:
            rows = [row.split() for row in content.strip(b"[] \t\r\n").splitlines() if row.strip()]
            return np.array(rows, np.float32).reshape(len(rows), -1 if rows else 0)
        if is_plain:
            return _read_binary(matrix.path, offset)
        with tempfile.TemporaryDirectory() as folder:  # Kaldi's reader takes only names
            Path(folder, "matrix").write_bytes(content)
            return _read_binary(Path(folder, "matrix"), 0)
    except (RuntimeError, ValueError):
        raise FstasrError(f"{matrix.where}: the matrix is damaged; write it again") from None


def _read_binary(path: Path, offset: int) -> NDArray[Any]:
    import kaldi_native_io

    # An absolute path with an offset is never taken for a command or a pipe.
    stored = kaldi_native_io.FloatMatrix.read(os.fsencode(f"{path.absolute()}:{offset}"))
    return np.array(stored.numpy())
