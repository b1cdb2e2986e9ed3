"""Reading a recording's channels side by side."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fstasr.audio.read import stream_audio
from fstasr.audio.tracks import open_track
from fstasr.core.types import Samples
from fstasr.data.data_folder import Recording


def count_channels(path: Path, where: str) -> int:
    with open_track(path, where) as track:
        return track.channels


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
