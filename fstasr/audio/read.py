"""Audio files and users' arrays, brought to one channel at a model's sample rate."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soxr
from numpy.typing import ArrayLike, NDArray

from fstasr.audio.mixing import mixed
from fstasr.audio.tracks import open_track
from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.types import Samples, Seconds, StrPath, untensored

INT16_SCALE = 32768.0

_MOST_CHANNELS = 64
_FROM_BYTES = "for 16-bit PCM, give np.frombuffer(data, 'int16')"
_LOWEST_RATE, _HIGHEST_RATE = 1000, 1_000_000
# Float audio may overshoot full scale, but not by this much.
_LOUDEST_FLOAT = 16.0


class Resampler:
    """Changes the rate of audio that comes in blocks."""

    def __init__(self, rate: int, sample_rate: int) -> None:
        _check_layout(rate, 1, None, "the samples")
        self._stream = soxr.ResampleStream(rate, sample_rate, 1) if rate != sample_rate else None

    def __call__(self, block: Samples) -> Samples:
        return block if self._stream is None else self._stream.resample_chunk(block)

    def flush(self) -> Samples:
        nothing: Samples = np.zeros(0, np.float32)
        return nothing if self._stream is None else self._stream.resample_chunk(nothing, last=True)


def stream_audio(
    path: StrPath,
    *,
    sample_rate: int,
    channel: int | None = None,
    start: Seconds = 0.0,
    end: Seconds = math.inf,
    where: str | None = None,
) -> Iterator[Samples]:
    """A file, or a stretch, in blocks at `sample_rate`. Channels count from 1; None mixes them."""
    where = where or place(path)
    with open_track(Path(path), where, start, end) as track:
        yield from converted(track.blocks, track.rate, track.channels, channel, sample_rate, where)


def converted(
    blocks: Iterable[Samples],
    rate: int,
    num_channels: int,
    channel: int | None,
    sample_rate: int,
    where: str,
) -> Iterator[Samples]:
    """From blocks [n, channels] to one channel at `sample_rate`, finite and within full scale."""
    _check_layout(rate, num_channels, channel, where)
    resampler, scale, length, num_bad = Resampler(rate, sample_rate), 1.0, 0, 0
    for block in blocks:
        mono = _one_channel(block, channel, rate)
        if not math.isfinite(_peak(mono)):
            finite = np.isfinite(mono)
            mono, num_bad = np.where(finite, mono, np.float32(0)), num_bad + int((~finite).sum())
        if (peak := _peak(mono)) > _LOUDEST_FLOAT * scale:
            scale = max(INT16_SCALE, peak)
            warn(
                f"{where}: values reach {peak:g}, but full scale is 1; "
                f"they were divided by {scale:g}"
            )
        length += len(mono)
        yield resampler(mono if scale == 1 else mono / np.float32(scale))
    if num_bad and num_bad == length:
        raise FstasrError(f"{where}: every sample is NaN or infinite; check their source")
    if num_bad:
        warn(f"{where}: {num_bad:,} NaN or infinite samples were set to zero")
    yield resampler.flush()


def prepare_samples(
    samples: ArrayLike, rate: int, *, sample_rate: int, channel: int | None = None
) -> Samples:
    """Convert an array, [n] or [n, channels], of integer PCM or of floats with full scale at 1."""
    where = "the samples"
    if isinstance(samples, bytes):
        raise FstasrError(f"{where}: are bytes; {_FROM_BYTES}")
    if isinstance(samples, bytearray | memoryview) and memoryview(samples).itemsize == 1:
        warn(f"{where}: are bytes, which are taken for 8-bit PCM; {_FROM_BYTES}")
    array = np.asarray(untensored(samples))
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        raise FstasrError(
            f"{where}: have type {array.dtype} and shape {array.shape}; "
            "give int16 or float samples, shaped [n] or [n, channels]"
        )
    if array.ndim == 1:
        array = array[:, None]
    if not 0 < array.shape[1] <= _MOST_CHANNELS:
        raise FstasrError(
            f"{where}: shape {array.shape} means {array.shape[1]} channels; "
            "transpose them to [n, channels]"
        )
    return joined(converted([_as_float(array)], rate, array.shape[1], channel, sample_rate, where))


def _check_layout(rate: int, num_channels: int, channel: int | None, where: str) -> None:
    if not _LOWEST_RATE <= rate <= _HIGHEST_RATE:
        raise FstasrError(
            f"{where}: the sample rate is {rate}; give audio of 1 kHz to 1 MHz, in Hz"
        )
    if not 1 <= num_channels <= _MOST_CHANNELS:
        raise FstasrError(f"{where}: has {num_channels} channels; give 1 to {_MOST_CHANNELS}")
    if channel is not None and not 1 <= channel <= num_channels:
        choice = "choose channel 1" + (f" to {num_channels}" if num_channels > 1 else "")
        raise FstasrError(f"{where}: there is no channel {channel}; {choice}")


def _as_float(array: NDArray[Any]) -> Samples:
    floats = array.astype(np.float32, copy=False)
    if array.dtype.kind == "f":
        return floats
    if array.dtype.kind == "u":
        return floats / 2.0 ** (8 * array.itemsize - 1) - 1
    # Wide integers mostly hold 16-bit values: a list of Python ints, or a sum of recordings.
    if array.itemsize > 2 and np.abs(floats).max(initial=0) <= _LOUDEST_FLOAT * INT16_SCALE:
        return floats / INT16_SCALE
    return floats / 2.0 ** (8 * min(array.itemsize, 4) - 1)


def _one_channel(block: Samples, channel: int | None, rate: int) -> Samples:
    if channel is None and block.shape[1] > 1:
        return mixed(block, rate)
    return np.ascontiguousarray(block[:, (channel or 1) - 1])


def _peak(mono: Samples) -> float:
    return float(np.maximum(mono.max(initial=0), -mono.min(initial=0)))


def joined(blocks: Iterable[Samples]) -> Samples:
    return np.concatenate([np.zeros(0, np.float32), *blocks])
