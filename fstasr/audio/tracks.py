"""An audio file's samples as they are stored, from whichever decoder can read them all."""

import math
import sys
import tempfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

import numpy as np
import soundfile
import soxr

from fstasr.audio.headers import (
    has_unstated_samples,
    is_cut_off,
    is_truncated_mp4,
    read_head,
    sndfile_source,
    why_unreadable,
)
from fstasr.audio.mpeg import Part
from fstasr.audio.parts import find_parts
from fstasr.audio.programs import Track, ffmpeg_audio, has_ffmpeg
from fstasr.core.errors import FstasrError, warn
from fstasr.core.types import Samples, Seconds

_BLOCK_FRAMES = 1 << 19
_SEEKABLE = ("PCM_U8", "PCM_S8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class _SequentialFile(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Keep soundfile from seeking after each read, which leaves gaps in decoded MP3."""
        return False


@contextmanager
def open_track(
    path: Path, where: str, start: Seconds = 0.0, end: Seconds = math.inf
) -> Iterator[Track]:
    head = read_head(path)
    if not (parts := find_parts(path)):
        with _open_single(path, head, where, start, end) as track:
            if not (track.is_mpeg and (parts := find_parts(path, is_mpeg=True))):
                yield track
                return
    with _open_joined(path, parts, where) as track:
        yield track._replace(blocks=_stretch(track.blocks, track.rate, start, end, where))


@contextmanager
def _open_single(
    path: Path, head: bytes, where: str, start: Seconds = 0.0, end: Seconds = math.inf
) -> Iterator[Track]:
    try:
        file = _SequentialFile(sndfile_source(path, head))
    except TypeError:  # soundfile asks for the rate of any file so named
        raise FstasrError(f"{where}: a .raw file states no sample rate; give WAV") from None
    except soundfile.SoundFileError:
        file = None
    if file is None:
        decoded = ffmpeg_audio(path, head, where, is_truncated=is_truncated_mp4(path, head))
        with decoded if head and has_ffmpeg() else nullcontext() as track:
            if track is None:
                raise FstasrError(f"{where}: {why_unreadable(path, head)}")
            yield track._replace(blocks=_stretch(track.blocks, track.rate, start, end, where))
        return

    def checked_blocks() -> Iterator[Samples]:
        first, length = round(start * file.samplerate), 0
        wanted = round(min(end * file.samplerate, sys.maxsize)) - first
        for block in _blocks(file, where, first, wanted):
            length += len(block)
            yield block
        if first and not length:
            raise FstasrError(f"{where}: ends before {start:g} s; check the segment's times")
        if length < wanted and is_cut_off(path, head, file, first + length):
            if not length:
                raise FstasrError(f"{where}: is cut off before its first sample; copy it again")
            warn(
                f"{where}: is cut off or damaged after {start + length / file.samplerate:.2f} s, "
                "and only that much is used; copy it again"
            )
        if length < wanted and has_unstated_samples(path, head):
            warn(
                f"{where}: its header states {file.frames / file.samplerate:.2f} s, and the data "
                "after that is not used; mend it with `ffmpeg -ignore_length 1 -i IN.wav OUT.wav`"
            )

    with file:
        yield Track(file.samplerate, file.channels, checked_blocks(), "MPEG" in file.subtype)


@contextmanager
def _open_joined(path: Path, parts: Sequence[Part], where: str) -> Iterator[Track]:
    """One part after another, at the highest rate and with the most channels that any has."""

    def layout(number: int) -> tuple[int, int]:
        with _open_part(path, parts, number, where) as track:
            return track.rate, track.channels

    rate, channels = map(max, zip(*map(layout, range(len(parts))), strict=True))

    def blocks() -> Generator[Samples, None, None]:
        length = 0
        for number, part in enumerate(parts):
            with _open_part(path, parts, number, where) as track:
                for block in _resampled(track, rate):
                    length += len(block)
                    yield block[:, np.arange(channels) % track.channels]
            if part.is_damaged:
                rest = "only that much is used" if part is parts[-1] else "later times may be early"
                warn(
                    f"{where}: is cut off or damaged after {length / rate:.2f} s, "
                    f"and {rest}; copy it again"
                )

    with closing(blocks()) as joined:
        yield Track(rate, channels, joined)


@contextmanager
def _open_part(path: Path, parts: Sequence[Part], number: int, where: str) -> Iterator[Track]:
    part = parts[number]
    where = f"{where}, part {number + 1} of {len(parts)}" if len(parts) > 1 else where
    with tempfile.TemporaryDirectory() as folder:
        with path.open("rb") as file:
            file.seek(part.start)
            (own := Path(folder, "part")).write_bytes(
                part.prefix + file.read(part.end - part.start)
            )
        with _open_single(own, read_head(own), where) as track:
            yield track._replace(blocks=_between(track.blocks, part.prefix_samples, sys.maxsize))


def _resampled(track: Track, rate: int) -> Iterator[Samples]:
    if track.rate == rate:
        yield from track.blocks
        return
    stream = soxr.ResampleStream(track.rate, rate, track.channels)
    yield from map(stream.resample_chunk, track.blocks)
    yield stream.resample_chunk(np.zeros((0, track.channels), np.float32), last=True)


def _blocks(file: soundfile.SoundFile, where: str, skip: int, most: int) -> Iterator[Samples]:
    """Read until the data ends, as a header's length cannot be trusted."""
    try:
        if 0 < skip < file.frames and file.subtype in _SEEKABLE:
            skip -= file.seek(skip)
        while most > 0 and len(block := file.read(_BLOCK_FRAMES, "float32", always_2d=True)):
            part = block[skip : skip + most]
            skip, most = max(0, skip - len(block)), most - len(part)
            yield part
    except soundfile.SoundFileError:
        raise FstasrError(f"{where}: the audio is cut off or damaged; copy it again") from None


def _stretch(
    blocks: Iterable[Samples], rate: int, start: Seconds, end: Seconds, where: str
) -> Iterator[Samples]:
    first, length = round(start * rate), 0
    for block in _between(blocks, first, last := round(min(end * rate, sys.maxsize))):
        length += len(block)
        yield block
    if 0 < first < last and not length:
        raise FstasrError(f"{where}: ends before {start:g} s; check the segment's times")


def _between(blocks: Iterable[Samples], first: int, last: int) -> Iterator[Samples]:
    passed = 0
    for block in blocks:
        yield block[max(0, first - passed) : last - passed]
        if (passed := passed + len(block)) >= last:
            return
