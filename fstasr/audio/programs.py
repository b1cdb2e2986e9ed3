"""Audio that another program makes: ffmpeg, or a command from a `wav.scp`."""

import os
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError, warn
from fstasr.core.types import Samples

# No playlists, which would make ffmpeg open other files.
_FORMATS = (
    "mov,matroska,aac,asf,avi,amr,ac3,eac3,mpeg,mpegts,flv,caf,wv,ape,shn,nistsphere,wav,ogg,"
    "w64,aiff,dts,tta,mxf,rm"
)
# Where timestamps step back, as in joined files, later ones go on from there.
_NEVER_BACK = "asetpts='PTS+st(0,ld(0)+if(lt(T,PREV_INT),PREV_INT-T+NB_SAMPLES/SR))/TB'"
# In MPEG streams, ffmpeg closes a longer hole, and takes time 0 from only the tracks in use.
_LONGEST_HOLE = ["-dts_delta_threshold", "3600"]
_USE_PICTURE = ["-map", "0:V:0?", "-map", "0:a:0", "-c", "copy", "-t", "0", "-f", "null", "-"]
# This runs apart: a change of rate or channels restarts a decoder's filters, which would pad again.
_FILL_HOLES = ["-af", "aresample=async=1:first_pts=0"]
# Bare AAC and AC-3 have no timestamps, and ffmpeg's guesses are wrong after a change of rate.
_CLOCKLESS = (b"ID3", b"\xff", b"\x0b\x77")
_LOG_RATE = "asetpts='PTS+0*if(eq(N,0),print(SR,24))'"  # a warning at each restart of the filters
_RATE = r"\[warning\] (\d+)\.0+\s*$"
_ERROR = r"\[(?:error|fatal|panic)\] (.+)"
_AU_HEADER = struct.Struct(">4xI8xII")  # the offset of the samples, their rate and channels
_BLOCK_SAMPLES = 1 << 19
_TAIL_BYTES = 4096


class Track(NamedTuple):
    rate: int
    channels: int
    blocks: Iterator[Samples]
    """Each [n, channels]."""
    is_mpeg: bool = False


class _Ffmpeg(NamedTuple):
    process: subprocess.Popen[bytes]
    output: IO[bytes]
    log: IO[bytes]

    def logged(self, pattern: str) -> list[str]:
        """The matches at the start of a line, after its senders, such as `[aac @ 0x5f3a]`."""
        self.log.seek(0)
        text = self.log.read().decode(errors="replace")
        return re.findall(rf"^(?:\[[^]\n]+ @ \w+\] )*{pattern}", text, re.MULTILINE)


def has_ffmpeg() -> bool:
    return shutil.which("ffmpeg") is not None


@contextmanager
def ffmpeg_audio(
    path: Path, head: bytes, where: str, *, is_truncated: bool
) -> Iterator[Track | None]:
    """The first audio track on the file's clock, silent where it has no sound; None if absent."""
    # The prefix keeps any name from being taken for an option or a URL.
    decode = [*_LONGEST_HOLE, "-protocol_whitelist", "file", "-format_whitelist", _FORMATS]
    decode += [
        "-i",
        f"file:{path.absolute()}",
        "-map",
        "0:a:0",
        "-af",
        f"{_LOG_RATE},{_NEVER_BACK}",
    ]
    decode += ["-map_metadata", "-1", "-map_chapters", "-1"]
    decode += ["-c:a", "pcm_f32le", "-f", "nut", "pipe:1"]
    fill = ["-copyts", "-f", "nut", "-i", "pipe:0"]
    has_clock = not head.startswith(_CLOCKLESS)
    fill += _FILL_HOLES if has_clock else []
    fill += ["-c:a", "pcm_f32be", "-f", "au", "pipe:1"]

    def blocks(pipe: IO[bytes], channels: int) -> Iterator[Samples]:
        while data := pipe.read(_BLOCK_SAMPLES // channels * channels * 4):
            samples = np.frombuffer(data, ">f4", len(data) // (4 * channels) * channels)
            yield samples.astype(np.float32).reshape(-1, channels)
        has_failed = bool(filler.process.wait() or decoder.process.wait())
        if is_truncated and not has_failed:
            warn(f"{where}: is truncated, and only the part that is there is used; copy it again")
        else:
            errors = decoder.logged(_ERROR) + filler.logged(_ERROR)
            _report_errors(errors, where, has_failed=has_failed)
            if has_clock and len(set(decoder.logged(_RATE))) > 1:
                warn(
                    f"{where}: its sample rate changes, and ffmpeg may misplace the sound after "
                    "that; decode its parts apart"
                )

    for picture in (_USE_PICTURE, []):  # a damaged picture must not cost the sound
        with (
            _ffmpeg([*decode, *picture], subprocess.DEVNULL, where) as decoder,
            _ffmpeg(fill, decoder.output, where) as filler,
        ):
            if len(header := filler.output.read(_AU_HEADER.size)) == _AU_HEADER.size:
                offset, rate, channels = _AU_HEADER.unpack(header)
                filler.output.read(offset - _AU_HEADER.size)
                yield Track(rate, channels, blocks(filler.output, channels))
                return
    yield None


def _report_errors(errors: list[str], where: str, *, has_failed: bool) -> None:
    last = repr(errors[-1].strip()[-200:]) if errors else "no message"
    if has_failed:
        raise FstasrError(
            f"{where}: is truncated or damaged: ffmpeg stopped ({last}); copy it again"
        )
    if errors:
        warn(f"{where}: may be cut off or damaged ({last}); copy it again")


@contextmanager
def _ffmpeg(arguments: list[str], source: IO[bytes] | int, where: str) -> Iterator[_Ffmpeg]:
    # Below warnings, ffmpeg logs the file's name and tags, which may look like anything.
    command = ["ffmpeg", "-nostdin", "-nostats", "-v", "repeat+level+warning", *arguments]
    # Each has its own log: ffmpeg writes a line in pieces, and those of two would mix.
    with tempfile.TemporaryFile() as log:
        try:
            process = subprocess.Popen(command, stdin=source, stdout=subprocess.PIPE, stderr=log)
        except OSError as error:
            raise FstasrError(f"{where}: ffmpeg does not start ({error}); install it") from None
        with process:
            assert process.stdout is not None
            try:
                yield _Ffmpeg(process, process.stdout, log)
            finally:
                process.kill()


@contextmanager
def command_output(command: str, folder: Path | None, where: str) -> Iterator[Path]:
    """A temporary file with what a shell command writes."""
    # As in Kaldi, bash; with pipefail, a failure early in a pipeline is one too.
    shell = ["bash", "-o", "pipefail"] if shutil.which("bash") else ["sh"]
    with tempfile.TemporaryDirectory() as temporary, tempfile.TemporaryFile() as log:
        try:
            with (path := Path(temporary, "audio")).open("wb") as output:
                status = subprocess.call(
                    [*shell, "-c", command],
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=log,
                )
        except OSError as error:
            raise FstasrError(f"{where}: the command does not start ({error}); mend it") from None
        if status or not path.stat().st_size:
            outcome = f"ended with status {status}" if status else "wrote no audio"
            raise FstasrError(f"{where}: the command {outcome} ({_last_line(log)}); mend it")
        yield path


def _last_line(log: IO[bytes]) -> str:
    log.seek(max(0, log.seek(0, os.SEEK_END) - _TAIL_BYTES))
    lines = log.read().decode(errors="replace").strip().splitlines()
    return repr(lines[-1].strip()[-200:]) if lines else "no message"
