"""What an audio file's header says, where libsndfile is silent about it or too trusting."""

import io
import os
import re
import struct
from pathlib import Path

import soundfile

from fstasr.audio.parts import ogg_page_size
from fstasr.audio.programs import has_ffmpeg
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import unreadable
from fstasr.core.types import StrPath

UNKNOWN_WAV_SIZE = 0x7FFF0000
"""Programs that write WAV to a pipe claim at least this size, as they cannot know the true one."""
_HEADER_BYTES = 4096
_CHUNK_OR_TAG = re.compile(rb"\0?([\w ]{4}|ID3|TAG)")
_OGG_PAGE_BYTES = 1 << 16


def read_head(path: StrPath) -> bytes:
    try:
        if Path(path).is_fifo():  # what is read from a pipe is gone
            return b""
        with Path(path).open("rb") as file:
            head = file.read(_HEADER_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None
    if not head:
        raise FstasrError(f"{place(path)}: is empty, without even a header; copy it again")
    return head


def sndfile_source(path: StrPath, head: bytes) -> StrPath | bytes | io.BytesIO:
    """libsndfile believes a WAV header's size of 0, which some programs write to a pipe."""
    if head.startswith(b"RIFF") and (at := head.find(b"data\0\0\0\0", 0, 128)) > 0:
        content = Path(path).read_bytes()
        if struct.unpack_from("<I", head, 4)[0] + 8 != len(content):
            return io.BytesIO(content[: at + 4] + b"\xff" * 4 + content[at + 8 :])
    return os.fsencode(path) if os.name == "posix" else path


def why_unreadable(path: Path, head: bytes) -> str:
    if is_truncated_mp4(path, head):
        return "is truncated: it was cut off before its index or its sound; copy it again"
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        return "is shorten-compressed SPHERE; use `sph2pipe -f wav`, or install ffmpeg"
    if head.startswith((b"RIFF", b"fLaC", b"OggS", b"NIST_1A", b"ID3")):
        return "is cut off, damaged or in a rare encoding; copy it again, or convert it with ffmpeg"
    if has_ffmpeg():
        return "is not WAV, FLAC, Ogg, MP3 or SPHERE, and ffmpeg finds no audio in it; give audio"
    return "is not WAV, FLAC, Ogg, MP3 or SPHERE audio; install ffmpeg to read other formats"


def is_cut_off(path: StrPath, head: bytes, file: soundfile.SoundFile, num_read: int) -> bool:
    """Whether the header promised more. libsndfile passes over that in silence."""
    if end := _end_of_wav_data(head):
        return end > Path(path).stat().st_size
    if head.startswith(b"NIST_1A") and (count := re.search(rb"sample_count -i (\d{1,18})", head)):
        # Some writers count the samples of all channels together.
        return num_read < int(count[1]) != num_read * file.channels
    if head.startswith(b"OggS"):
        return _ends_within_a_page(path)
    return head.startswith(b"fLaC") and num_read < file.frames < 1 << 36


def has_unstated_samples(path: Path, head: bytes) -> bool:
    """Whether a WAV file goes on past its stated size, as when its recorder was stopped."""
    if not (end := _end_of_wav_data(head)):
        return False
    with path.open("rb") as file:
        file.seek(end)
        rest = file.read(_HEADER_BYTES)
    return len(rest) == _HEADER_BYTES and any(rest) and not _CHUNK_OR_TAG.match(rest)


def _end_of_wav_data(head: bytes) -> int | None:
    offset = 12
    while head.startswith(b"RIFF") and offset + 8 <= len(head):
        name, size = struct.unpack_from("<4sI", head, offset)
        offset += 8 + size
        if name == b"data":
            return offset if 0 < size < UNKNOWN_WAV_SIZE else None
        offset += size % 2
    return None


def _ends_within_a_page(path: StrPath) -> bool:
    with Path(path).open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _OGG_PAGE_BYTES))
        tail = file.read()
    page = tail[tail.rfind(b"OggS\0") :]
    return len(page) < ogg_page_size(page)


def is_truncated_mp4(path: Path, head: bytes) -> bool:
    """Whether a box reaches past the file's end, or the index, `moov`, never comes."""
    if head[4:8] != b"ftyp":
        return False
    offset, end, names = 0, path.stat().st_size, set[bytes]()
    with path.open("rb") as file:
        while offset + 8 <= end:
            file.seek(offset)
            size, name, wide_size = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\xff"))
            if not name.isalnum() or (size := wide_size if size == 1 else size or end - offset) < 8:
                break  # a maker's own trailer
            offset += size
            names.add(name)
    return offset > end or names.isdisjoint({b"moov", b"meta"})  # a still picture has `meta`
