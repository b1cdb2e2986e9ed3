"""Recordings with known speech, put together from the synthesised sample."""

from pathlib import Path

import numpy as np
import soundfile
import soxr

from fstasr.core.executor import Threads
from fstasr.data.data_folder import Recording
from fstasr.segment.chop import SegmentOptions
from fstasr.segment.segments import find_segments

RATE = 8000


def voice(rate=RATE, speed=1.0):
    """About 4.5 s of speech; another speed makes another speaker."""
    samples, own_rate = soundfile.read(Path(__file__).parents[2] / "examples" / "sample.wav")
    return soxr.resample(samples, own_rate * speed, rate) * 0.05 / samples.std()


def track(seconds, *placed, rate=RATE):
    """Zeros, with each (start, samples) added."""
    samples = np.zeros(round(seconds * rate))
    for start, part in placed:
        samples[round(start * rate) :][: len(part)] += part
    return samples


def hiss(seconds, level=1e-3, seed=0, rate=RATE):
    return level * np.random.default_rng(seed).standard_normal(round(seconds * rate))


def tone(seconds, *frequencies):
    times = np.arange(round(seconds * RATE)) / RATE
    return sum(0.1 * np.sin(2 * np.pi * hz * times) for hz in frequencies)


def call(*, leak=0.15, delay=0.03, gain=1.0, rate=RATE, speed=0.9):
    """A speaks from 1 s and 13 s, and B from 7 s and, over A, from 16 s."""
    a, b = voice(rate), voice(rate, speed)
    voices = [track(23, (1, a), (13, a), rate=rate), track(23, (7, b), (16, b), rate=rate)]
    sides = [
        own + leak * np.roll(other, round(delay * rate)) + hiss(23, seed=seed, rate=rate)
        for seed, (own, other) in enumerate(zip(voices, voices[::-1], strict=True))
    ]
    return sides[0], gain * sides[1]


def write(path, *channels, rate=RATE):
    soundfile.write(path, np.column_stack(channels), rate)
    return path


def segments_of(folder, *channels, **options):
    recording = Recording("x", write(folder / "x.wav", *channels))
    (found,) = find_segments([recording], Threads(), SegmentOptions(**options))
    return found
