"""Reading a recording's channels side by side."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

from fstasr.audio.data_folder import Recording
from fstasr.audio.programs import ffmpeg_audio, has_ffmpeg
from fstasr.audio.read import stream_audio
from fstasr.core.types import Samples


def count_channels(path: Path, where: str) -> int:
    """1 for a file that cannot be opened: reading it will say why."""
    with suppress(soundfile.SoundFileError, TypeError, OSError), path.open("rb") as file:
        return int(soundfile.info(file).channels)
    if not has_ffmpeg():
        return 1
    with ffmpeg_audio(path, where) as found:
        return found[1] if found else 1


def stream_channels(
    recording: Recording, path: Path, channels: Sequence[int | None], sample_rate: int
) -> Iterator[Samples]:
    """Blocks [channels, samples]. `path` is from `recording.file()`."""
    streams = [
        stream_audio(
            path,
            sample_rate=sample_rate,
            channel=channel,
            start=recording.start,
            end=recording.end,
            where=recording.where,
        )
        for channel in channels
    ]
    return map(np.stack, zip(*streams, strict=True))
