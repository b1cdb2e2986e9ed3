"""A recording as the page holds it."""

import base64
import io
from dataclasses import replace
from typing import Any

import numpy as np
import soundfile

from fstasr.core.errors import warn
from fstasr.data.data_folder import Recording

_SAMPLE_RATE = 16000
_LONGEST_MINUTES = 20
_SAMPLES_PER_PEAK = 64
_MOST_PEAKS = 30000


def sound_content(recording: Recording) -> dict[str, Any] | None:
    """The audio as FLAC, and its outline as a byte for each peak, both in base64."""
    longest = 60 * _LONGEST_MINUTES
    end = min(recording.end, recording.start + longest + 1)
    samples = replace(recording, end=end).read(_SAMPLE_RATE)
    if not len(samples):
        warn(f"{recording.where}: holds no samples, so the page has no sound")
        return None
    if len(samples) > longest * _SAMPLE_RATE:
        warn(f"{recording.where}: the page holds only the first {_LONGEST_MINUTES} minutes")
        samples = samples[: longest * _SAMPLE_RATE]
    flac = io.BytesIO()
    soundfile.write(flac, samples.clip(-1, 1), _SAMPLE_RATE, "PCM_16", format="FLAC")
    step = max(_SAMPLES_PER_PEAK, len(samples) // _MOST_PEAKS)
    peaks = np.maximum.reduceat(np.abs(samples), np.arange(0, len(samples), step))
    heights = (255 * peaks / max(peaks.max(), 1e-4)).astype(np.uint8)
    return {
        "rate": _SAMPLE_RATE,
        "duration": len(samples) / _SAMPLE_RATE,
        "flac": base64.b64encode(flac.getvalue()).decode(),
        "peaks": base64.b64encode(heights.tobytes()).decode(),
        "peakStep": step / _SAMPLE_RATE,
    }
