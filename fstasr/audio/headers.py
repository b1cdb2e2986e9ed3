"""What an audio file's header says, where libsndfile is silent about it or too trusting."""

import io
import os
import re
import struct
from pathlib import Path

import soundfile

from fstasr.audio.programs import has_ffmpeg
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import unreadable
from fstasr.core.types import StrPath

UNKNOWN_WAV_SIZE = 0x7FFF0000
"""Programs that write WAV to a pipe claim at least this size, as they cannot know the true one."""
_HEADER_BYTES = 4096
_OGG_PAGE_BYTES, _OGG_HEADER_BYTES = 1 << 16, 27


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


def why_unreadable(head: bytes) -> str:
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        return "is shorten-compressed SPHERE; use `sph2pipe -f wav`, or install ffmpeg"
    if head.startswith((b"RIFF", b"fLaC", b"OggS", b"NIST_1A", b"ID3")):
        return "is cut off, damaged or in a rare encoding; copy it again, or convert it with ffmpeg"
    if has_ffmpeg():
        return "is not WAV, FLAC, Ogg, MP3 or SPHERE, and ffmpeg finds no audio in it; give audio"
    return "is not WAV, FLAC, Ogg, MP3 or SPHERE audio; install ffmpeg to read other formats"


def is_cut_off(path: StrPath, head: bytes, file: soundfile.SoundFile, num_read: int) -> bool:
    """Whether the header promised more. libsndfile passes over that in silence."""
    if head.startswith(b"RIFF"):
        offset = 12
        while offset + 8 <= len(head):
            name, size = struct.unpack_from("<4sI", head, offset)
            offset += 8 + size
            if name == b"data":
                return bool(size < UNKNOWN_WAV_SIZE and offset > Path(path).stat().st_size)
            offset += size % 2
    if head.startswith(b"NIST_1A") and (count := re.search(rb"sample_count -i (\d{1,18})", head)):
        # Some writers count the samples of all channels together.
        return num_read < int(count[1]) != num_read * file.channels
    if head.startswith(b"OggS"):
        return _ends_within_a_page(path)
    if file.format == "MP3":  # without one of these tags, the length is only an estimate
        return (b"Xing" in head or b"Info" in head) and num_read < 0.99 * file.frames
    return head.startswith(b"fLaC") and num_read < file.frames < 1 << 36


def _ends_within_a_page(path: StrPath) -> bool:
    """An Ogg page's header ends with a count of segments, and their sizes follow."""
    with Path(path).open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _OGG_PAGE_BYTES))
        tail = file.read()
    page = tail[tail.rfind(b"OggS\0") + _OGG_HEADER_BYTES - 1 :]
    return not page or len(page) < 1 + page[0] + sum(page[1 : 1 + page[0]])
