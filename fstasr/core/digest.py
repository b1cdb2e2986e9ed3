"""Ids by content: the same for a copy in another place, and another after any change."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from xxhash import xxh3_64

from fstasr.core.files import unreadable
from fstasr.core.types import StrPath

_BLOCK_BYTES = 1 << 20
_LARGE_BYTES = 1 << 24


def digest(*values: object) -> str:
    """Of arrays, plain values, and containers and records of them.

    A record's fields with `compare=False` do not count.
    """
    state = xxh3_64()
    for part in _parts(values):
        state.update(part)
    return state.hexdigest()


def file_digest(path: StrPath) -> str | None:
    """None unless it is a regular file: a pipe can be read only once."""
    if not os.path.isfile(path):  # noqa: PTH113 (unlike pathlib, it takes overlong names)
        return None
    try:
        stat = Path(path).stat()
        if stat.st_size < _LARGE_BYTES:
            return _read(path)
        return _read_once(Path(path).absolute(), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    except OSError as error:
        raise unreadable(path, error) from None


def _parts(value: object) -> Iterator[bytes | memoryview]:
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value) if field.compare]
    elif isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    elif isinstance(value, list | tuple):
        yield b"[%d]" % len(value)
        for part in value:
            yield from _parts(part)
    else:
        yield f"{value.item() if isinstance(value, np.generic) else value!a},".encode()


def _read(path: StrPath) -> str:
    state = xxh3_64()
    with Path(path).open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            state.update(block)
    return state.hexdigest()


@lru_cache(maxsize=64)
def _read_once(path: Path, *_stamp: int) -> str:
    return _read(path)
