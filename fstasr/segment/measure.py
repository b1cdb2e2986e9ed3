"""What the segmenter knows of each 10 ms. Audio passes through in chunks and is not kept."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from fstasr.core.formats import PitchTracker
from fstasr.core.types import Bools, Floats, Ints, Records, Samples
from fstasr.features.cepstra import cosine_basis
from fstasr.features.pitch import track_pitch
from fstasr.features.spectrum import Framing, mel_corners, triangular_filters

RATE = 8000
FRAMES_A_SECOND = 100
SILENT_DB = -100.0
"""The level of digital silence, about that of a 16-bit sample's rounding."""

_SILENT_POWER = 10 ** (SILENT_DB / 10)
_HOP = RATE // FRAMES_A_SECOND
_CHUNK, _MARGIN = 20 * RATE, RATE
_FRAMING = Framing(np.hanning(320), _HOP, 512, preemphasis=0.9, remove_dc=True)
_BINS = np.fft.rfftfreq(_FRAMING.fft_size, 1 / RATE)
_BAND_HZ = 150, 3600
_FILTERS = triangular_filters(mel_corners(16, *_BAND_HZ), _BINS, unit_area=False)
_NUM_CEPSTRA = 4
_COSINES = cosine_basis(16, _NUM_CEPSTRA + 1)[:, 1:] / 8
_LOW_FILTERS = 7
_PEAK_BINS = 4
_STEADY_FRAMES = 3
_RUMBLE_SAMPLES = 41
_LONGEST_DELAY = RATE // 2
_WHITE_BANDS = 400
_PEAK_LAGS = 40
_CORRELATED_FRAMES = 31

SIDE = np.dtype(
    [
        ("level", "f4"),  # in decibels
        ("low_level", "f4"),  # below 1 kHz, where vowels stand out even from loud hiss
        ("voicing", "f4"),  # a probability
        ("purity", "f4"),  # the share of the power in two spectral peaks
        ("steadiness", "f4"),  # the cosine between the spectra before and after
        ("cepstra", "f4", _NUM_CEPSTRA),
    ]
)
LINK = np.dtype([("correlation", "f4"), ("balance", "f4")])
"""Against the other channel at the better of two delays; decibels above that channel there."""


class Measures(NamedTuple):
    sides: Records
    """`SIDE` [channels, frames]"""
    links: Records
    """`LINK` [channels, frames]; zeros for one channel."""


def measure(blocks: Iterable[Samples], num_channels: int) -> Measures:
    """Blocks are [channels, samples] at `RATE`, of one or two channels."""
    sides, links = [np.zeros((num_channels, 0), SIDE)], [np.zeros((num_channels, 0), LINK)]
    for chunk, first, length in _chunks(blocks, num_channels):
        own = slice(first // _HOP, (first + length) // _HOP)
        if own.start < own.stop:
            chunk = chunk - ndimage.uniform_filter1d(chunk, _RUMBLE_SAMPLES)
            sides.append(np.stack([_side(samples)[own] for samples in chunk]))
            is_call = num_channels == 2
            links.append(_links(chunk)[:, own] if is_call else np.zeros(sides[-1].shape, LINK))
    return Measures(np.concatenate(sides, axis=1), np.concatenate(links, axis=1))


def smoothed(values: Floats | Bools, frames: int) -> Floats:
    """The running mean along the last axis."""
    return np.asarray(ndimage.uniform_filter1d(values.astype(np.float64), frames, mode="nearest"))


def _chunks(blocks: Iterable[Samples], num_channels: int) -> Iterator[tuple[Samples, int, int]]:
    """Samples with a margin at both ends, and the start and length of the part within."""
    held, first = np.zeros((num_channels, 0), np.float32), 0
    for block in blocks:
        held = np.concatenate([held, block], axis=1)
        while held.shape[1] > first + 1.5 * _CHUNK:
            yield held[:, : first + _CHUNK + _MARGIN], first, _CHUNK
            held, first = held[:, first + _CHUNK - _MARGIN :], _MARGIN
    yield held, first, held.shape[1] - first


def _decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, _SILENT_POWER)))


def _evened(samples: Floats) -> Samples:
    """With the same power in every half second."""
    power = np.maximum(smoothed(np.square(samples), RATE // 2), _SILENT_POWER)
    return np.asarray(samples / np.sqrt(power), np.float32)


def _side(samples: Samples) -> Records:
    side = np.zeros(len(samples) // _HOP, SIDE)
    centred = np.pad(samples, (len(_FRAMING.window) - _HOP) // 2, mode="reflect")
    power = np.concatenate(list(_FRAMING.power_blocks(centred)))[: len(side)]
    power *= 2 / (_FRAMING.fft_size * np.square(_FRAMING.window).sum())
    bands = power @ _FILTERS
    side["level"] = _decibels(bands.sum(axis=1))
    side["low_level"] = _decibels(bands[:, :_LOW_FILTERS].sum(axis=1))
    side["cepstra"] = _decibels(bands * len(_COSINES)) @ _COSINES
    side["purity"] = _purity(power)
    side["steadiness"] = _steadiness(power)
    times = (np.arange(len(side)) + 0.5) / FRAMES_A_SECOND
    # The tracker takes what is far below the mean power for unvoiced.
    side["voicing"] = track_pitch(_evened(samples), RATE, times, PitchTracker.nccf)[:, 1]
    return side


def _purity(power: Floats) -> Floats:
    """Dial, busy, ringing and keypad tones are all one or two sinusoids."""
    rest = power
    for _ in range(2):
        rest = rest * (abs(np.arange(len(_BINS)) - rest.argmax(axis=1)[:, None]) > _PEAK_BINS)
    return np.asarray(1 - rest.sum(axis=1) / (power.sum(axis=1) + 1e-20))


def _steadiness(power: Floats) -> Floats:
    spectra = ndimage.uniform_filter1d(power, 5, axis=0)  # which evens out the beats of two tones
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-20
    spectra = np.pad(spectra, ((_STEADY_FRAMES, _STEADY_FRAMES), (0, 0)))
    return np.asarray((spectra[: len(power)] * spectra[-len(power) :]).sum(axis=1))


def _links(chunk: Samples) -> Records:
    """Each channel may leak into the other, with a delay of its own."""
    first, second = chunk.astype(np.float64)
    delays = _delays(first, second)
    return np.stack([_link(first, second, -delays), _link(second, first, delays)])


def _delays(first: Floats, second: Floats) -> Ints:
    """Samples by which the second lags, at the two best peaks of the whitened correlation."""
    size = fft.next_fast_len(len(first) + 2 * _LONGEST_DELAY + 1, real=True)
    # Evened out, a faint echo counts for as much as the side's own speech.
    spectra = fft.rfft(_evened(np.stack([first, second])), size)
    spectra /= np.sqrt(np.maximum(smoothed(abs(spectra) ** 2, size // _WHITE_BANDS), 1e-10))
    hz = fft.rfftfreq(size, 1 / RATE)
    in_band = (hz > _BAND_HZ[0]) & (hz < _BAND_HZ[1])
    peaks = abs(fft.irfft(spectra[1] * spectra[0].conj() * in_band, size))
    lags = np.arange(-_LONGEST_DELAY, _LONGEST_DELAY + 1)
    best = lags[peaks[lags].argmax()]
    return np.array([best, lags[(peaks[lags] * (abs(lags - best) > _PEAK_LAGS)).argmax()]])


def _link(own: Floats, other: Floats, delays: Ints) -> Records:
    link = np.zeros(len(own) // _HOP, LINK)

    def local_mean(values: Floats) -> Floats:
        by_frame = values[: len(link) * _HOP].reshape(-1, _HOP).mean(axis=1)
        return smoothed(by_frame, _CORRELATED_FRAMES)

    padded = np.pad(other, _LONGEST_DELAY)
    power = np.maximum(local_mean(own * own), _SILENT_POWER)
    for delay in delays:
        delayed = padded[_LONGEST_DELAY - delay :][: len(own)]
        other_power = np.maximum(local_mean(delayed * delayed), _SILENT_POWER)
        correlation = abs(local_mean(own * delayed)) / np.sqrt(power * other_power)
        better = correlation > link["correlation"]
        link["correlation"][better] = correlation[better]
        link["balance"][better] = _decibels(power / other_power)[better]
    return link
