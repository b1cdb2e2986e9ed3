"""The frames of MPEG audio (MP3 and MP2), as nothing else tells where such a file ends."""

import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

_HEADER_OR_TAG = re.compile(rb"\xff[\xe2-\xff]|ID3[\x02-\x04]\0.[\0-\x7f]{4}", re.DOTALL)
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICSBEGIN")
_RATES = (44100, 48000, 32000)
_RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # MPEG-1, 2 and 2.5
_LOW_KBPS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_KBPS = {  # by whether it is MPEG-1, and by layer
    (True, 1): tuple(range(32, 449, 32)),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): _LOW_KBPS,
    (False, 3): _LOW_KBPS,
}


class _Frame(NamedTuple):
    size: int
    num_samples: int
    layout: tuple[int, int, bool]
    """The layer, the sample rate, and whether it is mono."""
    tag_offset: int
    """Where a Xing tag would be."""


@dataclass(frozen=True)
class Part:
    """The bytes of one of several files that were joined."""

    start: int
    end: int
    is_damaged: bool = False
    prefix: bytes = b""
    """To be put before them, for the decoder's sake."""
    prefix_samples: int = 0


def mpeg_parts(data: mmap.mmap) -> Iterator[Part]:
    """Runs of frames of one layout. A Xing tag starts one, and says how many frames it has."""
    start = _next_run(data, 0)
    while first := _frame_at(data, start):
        stated = _stated_frames(data, start, first)
        end, count = start + first.size, 0
        while count != stated and (frame := _frame_at(data, end)) and frame.layout == first.layout:
            if _has_tag(data, end, frame):
                break
            end, count = end + frame.size, count + 1
        following = _next_run(data, end)
        has_junk = end < following < len(data) and not data[end : end + 16].startswith(_TAGS)
        # Encoders differ on whether the tag's own frame counts.
        part = Part(start, end, has_junk or count + 1 < (stated or 0))
        yield part if stated else _with_silence(part, data[start : start + 4])
        start = following


def _with_silence(part: Part, header: bytes) -> Part:
    """Put a silent frame of the lowest bit rate first.

    libsndfile stops at the length that it guesses from the first frame's size. Now that is ample.
    """
    sync, version, rates, mode = header
    header = bytes([sync, version | 1, 0x10 | rates & 0x0C, mode & 0xC0])
    frame = _parse(header[1:])
    assert frame is not None
    return replace(part, prefix=header.ljust(frame.size, b"\0"), prefix_samples=frame.num_samples)


def _next_run(data: mmap.mmap, at: int) -> int:
    """The next frame, past tags and junk, or else the end. Other bytes may look like one header."""
    while found := _HEADER_OR_TAG.search(data, at):
        if found[0].startswith(b"ID3"):
            at = found.end() + sum(byte << 7 * n for n, byte in enumerate(found[0][:5:-1]))
        elif starts_run(data, found.start()):
            return found.start()
        else:
            at = found.start() + 1
    return len(data)


def starts_run(data: mmap.mmap | bytes, at: int) -> bool:
    """Whether three frames of one layout follow each other there."""
    layouts = set()
    for _ in range(3):
        if not (frame := _frame_at(data, at)):
            return False
        layouts.add(frame.layout)
        at += frame.size
    return len(layouts) == 1


def _has_tag(data: mmap.mmap, at: int, frame: _Frame) -> bool:
    return data[at + frame.tag_offset : at + frame.tag_offset + 4] in (b"Xing", b"Info")


def _stated_frames(data: mmap.mmap, at: int, frame: _Frame) -> int | None:
    tag = data[at + frame.tag_offset : at + frame.size]
    has_count = _has_tag(data, at, frame) and int.from_bytes(tag[4:8], "big") & 1
    return int.from_bytes(tag[8:12], "big") or None if has_count else None


def _frame_at(data: mmap.mmap | bytes, at: int) -> _Frame | None:
    header = data[at : at + 4]
    frame = _parse(header[1:]) if len(header) == 4 and header[0] == 0xFF else None
    return frame if frame and at + frame.size <= len(data) else None


@lru_cache(1024)
def _parse(header: bytes) -> _Frame | None:
    """From the three bytes after 0xFF."""
    version, layer = header[0] >> 3 & 3, 4 - (header[0] >> 1 & 3)
    bit_rate, rate, padding = header[1] >> 4, header[1] >> 2 & 3, header[1] >> 1 & 1
    if header[0] < 0xE0 or version == 1 or layer == 4 or bit_rate in (0, 15) or rate == 3:
        return None
    is_first, is_mono = version == 3, header[2] >> 6 == 3
    rate = _RATES[rate] // _RATE_DIVISORS[version]
    num_samples = 384 if layer == 1 else 1152 if layer == 2 or is_first else 576
    slot = 4 if layer == 1 else 1
    slots = num_samples * 125 * _KBPS[is_first, layer][bit_rate - 1] // (rate * slot) + padding
    side_bytes = (17 if is_mono else 32) if is_first else (9 if is_mono else 17)
    return _Frame(slots * slot, num_samples, (layer, rate, is_mono), 4 + side_bytes)
