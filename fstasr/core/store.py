"""The container of everything that fstasr stores: JSON and named arrays, opened by memory mapping.

Layout: 8 bytes of magic, the header's length as a little-endian uint64, the JSON header, then each
array at the next multiple of 64 bytes, then a tag and the XXH3 checksum of all before the tag.
Nothing is pickled.

Early files end with their arrays. The header and the tag both announce a checksum, so that damage
to one of them cannot make a file pass for an early one.
"""

import json
import math
import mmap
import os
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray
from xxhash import xxh3_64

from fstasr.core.errors import FstasrError, place
from fstasr.core.files import release_pages, unreadable, write_atomically
from fstasr.core.types import StrPath

MAGIC = b"\x89fstasr\n"
_PREFIX = struct.Struct("<8sQ")
_ALIGNMENT = 64
_BLOCK_BYTES = 1 << 22
_CHECKSUM_TAG = b"\x89xxh3-64"
_TRAILER = struct.Struct("<8sQ")

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Stored:
    version: int
    meta: dict[str, Any]
    arrays: Arrays
    mapping: mmap.mmap | bytearray | None = field(default=None, compare=False, repr=False)

    def release(self) -> None:
        """Give back the pages that checking has read, before anything is written to the arrays."""
        release_pages(self.mapping)


def write_store(path: StrPath, kind: str, stored: Stored) -> None:
    checksum = xxh3_64()
    with write_atomically(path, compress=False) as file:
        for piece in _pieces(kind, stored):
            checksum.update(piece)
            file.write(piece)
        file.write(_TRAILER.pack(_CHECKSUM_TAG, checksum.intdigest()))


def read_store(path: StrPath, kind: str, newest_version: int) -> Stored:
    """Map a stored object of one kind. What its arrays hold is for the caller to check."""
    data = _mapped(path, kind)
    try:
        tag, checksum = _TRAILER.unpack(data[-_TRAILER.size :])
        if tag == _CHECKSUM_TAG and checksum != _checksum(data):
            raise ValueError
        size = _PREFIX.size + _PREFIX.unpack_from(data)[1]
        header = json.loads(data[_PREFIX.size : size])
        if "checksum" in header and tag != _CHECKSUM_TAG:
            raise ValueError
        found, version, meta = header["kind"], int(header["version"]), dict(header["meta"])
        arrays = {}
        for name, (description, shape) in header["arrays"].items():
            if min(shape, default=0) < 0:  # numpy would take "all that is left"
                raise ValueError
            size += -size % _ALIGNMENT
            flat = np.frombuffer(data, descr_to_dtype(description), math.prod(shape), size)
            arrays[name] = flat.reshape(shape)
            size += flat.nbytes
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, struct.error):
        raise damaged(path, kind) from None
    if found != kind:
        raise FstasrError(f"{place(path)}: holds an fstasr {found}; give a {kind}")
    if version > newest_version:
        raise FstasrError(
            f"{place(path)}: has {kind} format {version}, and this fstasr reads up to "
            f"{newest_version}; upgrade fstasr"
        )
    return Stored(version, meta, arrays, data)


def damaged(path: StrPath, kind: str) -> FstasrError:
    return FstasrError(f"{place(path)}: the {kind} is cut off or damaged; copy or build it again")


def prefixed(prefix: str, arrays: Arrays) -> dict[str, NDArray[Any]]:
    """A part's arrays, named so that they can be stored beside others."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def unprefixed(prefix: str, arrays: Arrays) -> dict[str, NDArray[Any]]:
    head = f"{prefix}."
    return {name.removeprefix(head): a for name, a in arrays.items() if name.startswith(head)}


def pack_strings(strings: Sequence[str]) -> NDArray[np.uint8]:
    return np.frombuffer("".join(f"{string}\0" for string in strings).encode(), np.uint8)


def unpack_strings(packed: NDArray[np.uint8]) -> tuple[str, ...]:
    return tuple(packed.tobytes().decode().split("\0")[:-1])


def _pieces(kind: str, stored: Stored) -> Iterator[bytes | memoryview]:
    layout = {name: [dtype_to_descr(a.dtype), a.shape] for name, a in stored.arrays.items()}
    header = {"kind": kind, "version": stored.version, "meta": stored.meta, "arrays": layout}
    encoded = json.dumps(header | {"checksum": "xxh3-64"}).encode()
    yield _PREFIX.pack(MAGIC, len(encoded)) + encoded
    size = _PREFIX.size + len(encoded)
    for array in stored.arrays.values():
        yield bytes(-size % _ALIGNMENT)
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        size = array.nbytes


def _checksum(data: mmap.mmap | bytearray) -> int:
    state, content = xxh3_64(), memoryview(data)[: -_TRAILER.size]
    for at in range(0, len(content), _BLOCK_BYTES):
        state.update(content[at : at + _BLOCK_BYTES])
        release_pages(data)
    return state.intdigest()


def _mapped(path: StrPath, kind: str) -> mmap.mmap | bytearray:
    try:
        with Path(path).open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise FstasrError(f"{place(path)}: is not a {kind} stored by fstasr; give one")
            if os.name == "nt":  # where a mapped file can be neither replaced nor deleted
                file.seek(0)
                return bytearray(file.read())
            # Copy-on-write leaves the arrays writable, so numba needs no second, read-only,
            # version of each kernel. Pages stay shared, as nothing writes to them.
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise unreadable(path, error) from None
