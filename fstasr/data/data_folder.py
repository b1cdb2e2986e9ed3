"""Kaldi data folders: `wav.scp`, and `segments`, `utt2spk` and `reco2channel` where they exist."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

from fstasr.audio.programs import command_output
from fstasr.audio.read import joined, stream_audio
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import on_disk
from fstasr.core.text import fields, parse_number, read_lines
from fstasr.core.types import Samples, Seconds


@dataclass(frozen=True)
class Recording:
    """An audio file, or a stretch of one."""

    id: str
    path: Path
    channel: int | None = None
    start: Seconds = 0.0
    end: Seconds = math.inf
    speaker: str | None = None
    command: str | None = None
    """A shell command that writes the audio; `path` is then the wav.scp that holds it."""
    command_folder: Path | None = None
    """Where the command runs, as a cluster's workers have current folders of their own."""

    @property
    def where(self) -> str:
        """Its place, as messages name it."""
        return place(self.path) if self.command is None else f"{place(self.path)}, {self.id!r}"

    def read(self, sample_rate: int) -> Samples:
        """One channel at this rate, with full scale at 1."""
        return joined(self.stream(sample_rate))

    def file(self) -> AbstractContextManager[Path]:
        """The audio's file, which for a command is a temporary one."""
        if self.command is None:
            return on_disk(self.path)
        return command_output(self.command, self.command_folder, self.where)

    def stream(self, sample_rate: int) -> Iterator[Samples]:
        """The same in blocks, so that memory does not grow with its length."""
        with self.file() as path:
            yield from stream_audio(
                path,
                sample_rate=sample_rate,
                channel=self.channel,
                start=self.start,
                end=self.end,
                where=self.where,
            )


def read_data_folder(
    folder: Path, *, channel: int | None = None, allow_commands: bool = False
) -> list[Recording]:
    recordings = {}
    for where, name, source in read_table(folder / "wav.scp"):
        if not source.endswith("|"):
            recordings[name] = Recording(name, locate(source, folder), channel)
        elif allow_commands:
            recordings[name] = Recording(
                name, folder / "wav.scp", channel, command=source[:-1], command_folder=Path.cwd()
            )
        else:
            raise FstasrError(
                f"{where}: {name!r} is a command, which is not run; "
                "give its file, or --allow-commands if you trust the folder"
            )
    if not recordings:
        raise FstasrError(f"{place(folder / 'wav.scp')}: is empty; write `ID PATH` on each line")
    if (folder / "reco2channel").exists():
        recordings |= {side.id: side for side in _sides(folder / "reco2channel", recordings)}
    if (folder / "segments").exists():
        recordings = {part.id: part for part in _segments(folder / "segments", recordings)}
    table = read_table(folder / "utt2spk") if (folder / "utt2spk").exists() else ()
    speakers = {name: speaker for _, name, speaker in table}
    return [replace(r, speaker=speakers.get(name)) for name, r in recordings.items()]


def read_table(path: Path) -> Iterator[tuple[str, str, str]]:
    """The place, id and value of each `ID VALUE` line. The value may hold spaces."""
    seen: dict[str, int] = {}
    for number, line in read_lines(path):
        name, *value = re.split(r"[ \t]+", line, maxsplit=1)
        if not value:
            raise FstasrError(f"{place(path, number)}: {name[:60]!r} has no value; add it")
        if seen.setdefault(name, number) != number:
            raise FstasrError(
                f"{place(path, number)}: the id {name!r} is on line {seen[name]} too; keep one"
            )
        yield place(path, number), name, value[0]


def locate(source: str, folder: Path) -> Path:
    """A listed path is relative to its list's folder, or else, as in Kaldi, to the current one."""
    if len(source) > 2 and source[0] == source[-1] and source[0] in "'\"":
        source = source[1:-1]
    beside = folder / source
    # Unlike Path.exists, this does not raise for a name that is too long.
    return Path(source) if not os.path.exists(beside) and os.path.exists(source) else beside  # noqa: PTH110


def _sides(path: Path, recordings: dict[str, Recording]) -> Iterator[Recording]:
    """Kaldi's `reco2file_and_channel` would not do: it names a channel, but selects none."""
    if not (rows := list(read_table(path))):
        raise FstasrError(f"{place(path)}: is empty; write `RECORDING CHANNEL` lines, or delete it")
    for where, name, value in rows:
        if name not in recordings:
            raise FstasrError(f"{where}: the recording {name[:60]!r} is not in wav.scp; add it")
        if not re.fullmatch(r"[1-9][0-9]?", value):
            raise FstasrError(f"{where}: found {value[:60]!r}; write `RECORDING CHANNEL`, from 1")
        yield replace(recordings[name], channel=int(value))


def _segments(path: Path, recordings: dict[str, Recording]) -> Iterator[Recording]:
    if not (rows := list(read_table(path))):
        raise FstasrError(
            f"{place(path)}: is empty; write `ID RECORDING START END` lines, "
            "or delete it to use whole recordings"
        )
    for where, name, value in rows:
        recording, *times = fields(value)
        if len(times) != 2:
            raise FstasrError(f"{where}: found {value[:60]!r}; write `ID RECORDING START END`")
        if recording not in recordings:
            raise FstasrError(f"{where}: the recording {recording!r} is not in wav.scp; add it")
        start, end = (parse_number(time, "a time", where) for time in times)
        end = math.inf if end == -1 else end  # Kaldi's "to the end"
        if not 0 <= start < end:
            raise FstasrError(f"{where}: runs from {start} to {end} s; end it after its start")
        yield replace(recordings[recording], id=name, start=start, end=end)
