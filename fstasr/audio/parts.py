"""Files that are several joined, as by `cat`. libsndfile reads the first, and says nothing."""

import mmap
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from fstasr.audio.mpeg import Part, mpeg_parts

# The first page of a stream: its position and its number are 0.
_OGG_START = re.compile(rb"OggS\0\x02\0{8}.{4}\0{4}", re.DOTALL)
_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_MPEG_START = re.compile(rb"ID3|\xff[\xe2-\xff]")
_OGG_HEADER_BYTES = 27


def find_parts(path: Path, *, is_mpeg: bool = False) -> tuple[Part, ...]:
    """Empty for a file that can be read as it is. `is_mpeg` is for one that does not start so."""
    status = path.stat()
    return _parts(path.absolute(), (status.st_ino, status.st_size, status.st_mtime_ns), is_mpeg)


@lru_cache(64)  # a file is opened once for each of its segments
def _parts(path: Path, stamp: tuple[int, ...], is_mpeg: bool) -> tuple[Part, ...]:
    if not path.is_file():
        return ()
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if is_mpeg or _MPEG_START.match(data[:4]):
            return tuple(mpeg_parts(data))
        find = {b"OggS": _ogg_starts, b"fLaC": _flac_starts, b"RIFF": _wav_starts}.get(data[:4])
        starts = list(find(data)) if find else []
        spans = pairwise([*starts, len(data)]) if len(starts) > 1 else ()
        return tuple(Part(start, end) for start, end in spans)


def _ogg_starts(data: mmap.mmap) -> Iterator[int]:
    """The links of a chain. Streams that play together have their first pages side by side."""
    end = None
    for start in [found.start() for found in _OGG_START.finditer(data)]:
        if start != end:
            yield start
        end = start + ogg_page_size(data[start : start + 512])


def ogg_page_size(page: bytes) -> int:
    """Its header ends with a count of segments, and their sizes follow."""
    count = int.from_bytes(page[_OGG_HEADER_BYTES - 1 : _OGG_HEADER_BYTES], "big")
    return _OGG_HEADER_BYTES + count + sum(page[_OGG_HEADER_BYTES : _OGG_HEADER_BYTES + count])


def _flac_starts(data: mmap.mmap) -> Iterator[int]:
    return (found.start() for found in _FLAC_START.finditer(data))


def _wav_starts(data: mmap.mmap) -> Iterator[int]:
    start = 0
    while data[start : start + 4] == b"RIFF":
        yield start
        start += 8 + int.from_bytes(data[start + 4 : start + 8], "little")
        start += data[start : start + 1] == b"\0"  # the padding of an odd size
