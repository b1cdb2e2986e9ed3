"""Audio files and users' arrays, brought to one channel at a model's sample rate."""

import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
import soundfile
import soxr
from numpy.typing import ArrayLike, NDArray

from fstasr.audio.headers import is_cut_off, read_head, sndfile_source, why_unreadable
from fstasr.audio.programs import FFMPEG_SUFFIXES, ffmpeg_audio, has_ffmpeg
from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.tensors import untensored
from fstasr.core.types import Samples, Seconds, StrPath

AUDIO_SUFFIXES = FFMPEG_SUFFIXES | frozenset(
    {".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".nist", ".aif", ".aiff", ".au"}
)
INT16_SCALE = 32768.0

_BLOCK_FRAMES = 1 << 19
_SEEKABLE = ("PCM_U8", "PCM_S8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_MOST_CHANNELS = 64
_LOWEST_RATE, _HIGHEST_RATE = 1000, 1_000_000
# Float audio may overshoot full scale, but not by this much.
_LOUDEST_FLOAT = 16.0


class _SequentialFile(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Keep soundfile from seeking after each read, which leaves gaps in decoded MP3."""
        return False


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
    head = read_head(path)
    try:
        file = _SequentialFile(sndfile_source(path, head))
    except TypeError:  # soundfile asks for the rate of any file so named
        raise FstasrError(f"{where}: a .raw file states no sample rate; give WAV") from None
    except soundfile.SoundFileError:
        file = None
    if file is None:
        with ffmpeg_audio(path, where) if head and has_ffmpeg() else nullcontext() as found:
            if found is None:
                raise FstasrError(f"{where}: {why_unreadable(head)}")
            rate, channels, blocks = found
            blocks = _stretch(blocks, rate, start, end, where)
            yield from converted(blocks, rate, channels, channel, sample_rate, where)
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

    with file:
        yield from converted(
            checked_blocks(), file.samplerate, file.channels, channel, sample_rate, where
        )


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
        mono = _one_channel(block, channel)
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


def _one_channel(block: Samples, channel: int | None) -> Samples:
    if channel is None and block.shape[1] > 1:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(block.mean(axis=1), np.float32)
    return np.ascontiguousarray(block[:, (channel or 1) - 1])


def _peak(mono: Samples) -> float:
    return float(np.maximum(mono.max(initial=0), -mono.min(initial=0)))


def joined(blocks: Iterable[Samples]) -> Samples:
    return np.concatenate([np.zeros(0, np.float32), *blocks])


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
    first, last, passed = round(start * rate), round(min(end * rate, sys.maxsize)), 0
    for block in blocks:
        yield block[max(0, first - passed) : last - passed]
        if (passed := passed + len(block)) >= last:
            return
    if first and passed <= first:
        raise FstasrError(f"{where}: ends before {start:g} s; check the segment's times")
