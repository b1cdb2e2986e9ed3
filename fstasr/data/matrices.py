"""Score matrices in files: .npy, .npz, and Kaldi's ark and scp."""

import math
import os
import re
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fstasr.audio.names import file_id
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import open_binary
from fstasr.data.data_folder import locate, read_table

MATRIX_SUFFIXES = frozenset({".npy", ".npz", ".ark", ".scp"})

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

    @property
    def where(self) -> str:
        """Its place, as messages name it."""
        return place(self.path) if self.key is None else f"{place(self.path)}, {self.id!r}"

    def read(self) -> NDArray[Any]:
        """The matrix, frames by columns."""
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
    content = bytearray()
    while block := file.read(1 << 22):
        content += block
    flat = np.frombuffer(content, dtype, math.prod(shape))
    return flat.reshape(shape, order="F" if is_by_column else "C")


def list_matrices(path: Path) -> list[StoredMatrix]:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return [StoredMatrix(file_id(path.stem), path)]
    matrices = list({".npz": _list_npz, ".ark": list_ark, ".scp": _list_scp}[suffix](path))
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
    for where, name, source in read_table(path):
        if source.endswith(("|", "]")):
            raise FstasrError(f"{where}: is a command or a range; write `ID FILE.ark:OFFSET`")
        if found := re.fullmatch(r"(.*):([0-9]{1,18})", source):
            yield StoredMatrix(name, locate(found[1], path.parent), int(found[2]))
        else:
            yield StoredMatrix(name, locate(source, path.parent), None if ".npy" in source else 0)


def list_ark(path: Path) -> Iterator[StoredMatrix]:
    offset = 0
    with open_binary(path) as file:
        while (head := file.read(_HEADER_BYTES)).strip():
            if not (key := _KEY.match(head)):
                raise FstasrError(
                    f"{place(path)}: has no id at byte {offset}; give a Kaldi archive"
                )
            matrix = StoredMatrix(key[1].decode(errors="replace"), path, offset + key.end())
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
    if end > matrix.path.stat().st_size:
        raise FstasrError(
            f"{matrix.where}: is cut off, gzipped or no Kaldi matrix; write it with `copy-matrix`"
        )
    return int(end)


def _read_kaldi_matrix(matrix: StoredMatrix, offset: int) -> NDArray[Any]:
    import kaldi_native_io

    with open_binary(matrix.path) as file:
        end = _end_of_matrix(file, offset, matrix)
        file.seek(offset)
        text = None if file.peek(1).startswith(b"\0") else file.read(end - offset)  # type: ignore[attr-defined]
    try:
        if text is None:
            # An absolute path with an offset is never taken for a command or a pipe.
            stored = kaldi_native_io.FloatMatrix.read(
                os.fsencode(f"{matrix.path.absolute()}:{offset}")
            )
            return np.array(stored.numpy())
        rows = [line.split() for line in text.strip(b"[] \t\r\n").splitlines() if line.strip()]
        return np.array(rows, np.float32).reshape(len(rows), -1 if rows else 0)
    except (RuntimeError, ValueError):
        raise FstasrError(f"{matrix.where}: the matrix is damaged; write it again") from None
