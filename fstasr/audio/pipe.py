"""Audio from a pipe, read as it arrives."""

import io
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import soundfile

from fstasr.audio.headers import UNKNOWN_WAV_SIZE
from fstasr.audio.mpeg import starts_run
from fstasr.audio.read import converted, stream_audio
from fstasr.core.errors import FstasrError
from fstasr.core.types import Samples

_WHERE = "standard input"
_BLOCKS_A_SECOND = 10
_CONTAINERS = (b"fLaC", b"OggS", b"ID3", b"NIST", b"FORM", b".snd", b"\x1aE\xdf\xa3", b"#!AMR")
_MPEG_BYTES, _PACKET = 5400, 188
_EXTENSIBLE, _LARGEST_CHUNK = 0xFFFE, 1 << 26
_SUBTYPES = {
    (1, 8): "PCM_U8",
    (1, 16): "PCM_16",
    (1, 24): "PCM_24",
    (1, 32): "PCM_32",
    (3, 32): "FLOAT",
    (3, 64): "DOUBLE",
    (6, 8): "ALAW",
    (7, 8): "ULAW",
}


def read_pipe(
    pipe: BinaryIO, *, sample_rate: int, raw_rate: int | None = None, channel: int | None = None
) -> Iterator[Samples]:
    """WAV, or without a header 16-bit samples at `raw_rate`. Other formats wait for the end."""
    head = pipe.read(8)
    if head.startswith((b"\xff", b"G")):  # perhaps MPEG frames or packets, which have no header
        head += pipe.read(_MPEG_BYTES)
    is_mpeg = starts_run(head, 0) or head[: 8 * _PACKET : _PACKET] == b"G" * 8
    if head.startswith(_CONTAINERS) or head[4:8] == b"ftyp" or is_mpeg:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "audio")).write_bytes(head + pipe.read())
            yield from stream_audio(path, sample_rate=sample_rate, channel=channel, where=_WHERE)
        return
    rate, channels, bits, subtype, left = raw_rate or sample_rate, 1, 16, "PCM_16", float("inf")
    if head.startswith(b"RIFF"):
        head, (rate, channels, bits, subtype, left) = b"", _wav_header(pipe)

    def blocks(data: bytes, left: float) -> Iterator[Samples]:
        width = channels * bits // 8
        step = rate // _BLOCKS_A_SECOND * width
        while data := data + pipe.read(int(min(left, -len(data) % step or step))):
            whole = io.BytesIO(data[: len(data) // width * width])
            layout = {"samplerate": rate, "channels": channels, "subtype": subtype}
            yield soundfile.read(
                whole, dtype="float32", always_2d=True, format="RAW", endian="LITTLE", **layout
            )[0]
            data, left = b"", left - len(data)

    yield from converted(blocks(head, left), rate, channels, channel, sample_rate, _WHERE)


def _wav_header(pipe: BinaryIO) -> tuple[int, int, int, str, float]:
    """The rate, channels, bits, kind of sample and number of bytes."""
    try:
        pipe.read(4)
        layout = b""
        while True:
            name, size = struct.unpack("<4sI", pipe.read(8))
            if name == b"data":
                break
            chunk = pipe.read(min(size + size % 2, _LARGEST_CHUNK))
            layout = chunk if name == b"fmt " else layout
        tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", layout)
        (tag,) = struct.unpack_from("<H", layout, 24) if tag == _EXTENSIBLE else (tag,)
        subtype = _SUBTYPES[tag, bits]
    except (struct.error, KeyError):
        raise FstasrError(
            f"{_WHERE}: the WAV header is cut off, or of a rare encoding; send PCM"
        ) from None
    return rate, channels, bits, subtype, size if 0 < size < UNKNOWN_WAV_SIZE else float("inf")
