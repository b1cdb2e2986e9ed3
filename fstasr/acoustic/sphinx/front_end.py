"""The features that a Sphinx model was trained on."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fstasr.acoustic.sphinx.arrays import read_array
from fstasr.acoustic.sphinx.params import Params
from fstasr.audio.read import INT16_SCALE
from fstasr.core.errors import FstasrError, place
from fstasr.core.types import Floats, Samples, Seconds
from fstasr.features.band import WIDE, Band, Response
from fstasr.features.band_mean import channel_mean
from fstasr.features.cepstra import Mfcc, cosine_basis
from fstasr.features.frames import filter_in_time
from fstasr.features.spectrum import Framing, mel_corners, triangular_filters, warped

_ENERGY_OFFSET = 1e-4
_LARGEST_FFT = 1 << 14
_DITHER_PERIOD = 1 << 16
_LEAST_DEVIATION = 1e-3

# Weights of the frames from four before to four after.
_STATIC = (0, 0, 0, 0, 1, 0, 0, 0, 0)
_DELTA = (0, 0, -1, 0, 0, 0, 1, 0, 0)
_LONG_DELTA = (-1, 0, 0, 0, 0, 0, 0, 0, 1)
_ACCELERATION = (0, 1, 0, -1, 0, -1, 0, 1, 0)
_ALL, _ENERGY, _SHAPE = slice(None), slice(1), slice(1, None)
_POWER = [(_STATIC, _ENERGY), (_DELTA, _ENERGY), (_ACCELERATION, _ENERGY)]
_LAYOUTS = {
    "1s_c": [(_STATIC, _ALL)],
    "1s_c_d": [(_STATIC, _ALL), (_DELTA, _ALL)],
    "1s_c_d_dd": [(_STATIC, _ALL), (_DELTA, _ALL), (_ACCELERATION, _ALL)],
    "1s_c_d_ld_dd": [(_STATIC, _ALL), (_DELTA, _ALL), (_LONG_DELTA, _ALL), (_ACCELERATION, _ALL)],
    "s3_1x39": [(_STATIC, _SHAPE), (_DELTA, _SHAPE), *_POWER, (_ACCELERATION, _SHAPE)],
    "s2_4x": [
        *[(_STATIC, _SHAPE), (_DELTA, _SHAPE), (_LONG_DELTA, _SHAPE)],
        *[*_POWER, (_ACCELERATION, _SHAPE)],
    ],
}


class _Filterbank(NamedTuple):
    corners: Floats
    bins: Floats
    unit_area: bool
    band: Band = WIDE

    def weights(self, warp: float = 1.0) -> Floats:
        corners = warped(self.corners, warp, 0, float(self.bins[-1]))
        corners = corners[:, self.band.stand_ins(corners[1])]
        # Rounding can put the centre on an edge; that side is then vertical.
        corners = corners + np.array([[-1e-9], [0], [1e-9]])
        filters = triangular_filters(corners, self.bins, unit_area=self.unit_area)
        filters[-1] = 0  # Sphinx leaves out the Nyquist bin
        return filters


@dataclass(frozen=True, eq=False)
class SphinxFrontEnd:
    sample_rate: int
    dither: bool
    mfcc: Mfcc
    subtract_mean: bool
    unit_variance: bool
    gain_control: str
    noise_range: float
    """For gain control by noise: how far above the lowest energy a frame still counts as noise."""
    taps: Floats
    """Deltas, LDA and the order of the streams in one, for `filter_in_time`."""
    filterbank: _Filterbank

    @property
    def frame_shift(self) -> Seconds:
        return self.mfcc.framing.shift / self.sample_rate

    def features(self, samples: Samples) -> Floats:
        if not len(samples):
            return np.zeros((0, self.taps.shape[2]), np.float32)
        cepstra = self.mfcc(_dithered(samples) if self.dither else samples)
        return filter_in_time(self._normalized(cepstra), self.taps)

    def warped(self, factor: float) -> Self:
        return replace(self, mfcc=replace(self.mfcc, filters=self.filterbank.weights(factor)))

    @property
    def response(self) -> Response:
        is_scaled = self.subtract_mean and self.unit_variance
        cosines, areas = self.mfcc.cosines, self.mfcc.filters.sum(axis=0)
        white = np.log(areas + _ENERGY_OFFSET) @ cosines
        return Response(self.filterbank.corners[1], cosines, self.taps, is_scaled, white)

    def narrowed(self, band: Band, basis: Floats) -> Self:
        filterbank = self.filterbank._replace(band=band)
        mfcc = replace(self.mfcc, filters=filterbank.weights(), measure_noise=True)
        return replace(self, mfcc=mfcc, filterbank=filterbank, taps=self.taps @ basis)

    def _normalized(self, cepstra: Floats) -> Floats:
        audible = cepstra[:, 0] >= 0
        if not audible.any():  # normalising would lift silence to the level of speech
            return cepstra
        if self.subtract_mean:
            mean = cepstra[audible].mean(axis=0)
            if (band := self.filterbank.band) != WIDE and not self.unit_variance:
                mean = channel_mean(mean, audible.sum() * self.frame_shift, band, self.response)
            cepstra = cepstra - mean
            if self.unit_variance:
                cepstra /= np.maximum(np.sqrt((cepstra**2).mean(axis=0)), _LEAST_DEVIATION)
        energy = cepstra[:, 0]
        if self.gain_control == "noise":
            energy -= energy[energy <= energy.min() + self.noise_range].mean()
        elif self.gain_control != "none":
            energy -= energy.max()
        return cepstra


def build_front_end(params: Params) -> SphinxFrontEnd:
    for name in ("logspec", "smoothspec"):
        if params.flag(name):
            raise params.refusal(name, "use a model trained on cepstra")
    rate = params.integer("samprate", 1000, 200_000)
    framing = _framing(params, rate)
    filterbank = _filterbank(params, rate, framing.fft_size)
    filters = filterbank.weights()
    cosines = _cosines(params, filters.shape[1])
    return SphinxFrontEnd(
        sample_rate=rate,
        dither=params.flag("dither"),
        mfcc=Mfcc(framing, filters, cosines, _ENERGY_OFFSET, params.flag("remove_noise")),
        # The live forms only estimate what a whole recording tells exactly.
        subtract_mean=params.choice("cmn", "batch", "current", "live", "prior", "none") != "none",
        unit_variance=params.flag("varnorm"),
        gain_control=params.choice("agc", "none", "max", "emax", "noise"),
        noise_range=params.number("agcthresh", 0, 1000),
        taps=_in_stream_order(params, _projected(params, _dynamics(params, cosines.shape[1]))),
        filterbank=filterbank,
    )


def _dithered(samples: Samples) -> Samples:
    """Add the lowest bit to a quarter of the samples, in the same way on every run."""
    bits = np.random.default_rng(0).random(_DITHER_PERIOD) < 0.25
    return samples + np.resize((bits / INT16_SCALE).astype(np.float32), len(samples))


def _framing(params: Params, rate: int) -> Framing:
    shift = rate // params.integer("frate", 1, rate // 2)
    length = int(params.number("wlen", shift / rate, _LARGEST_FFT / rate) * rate + 0.5)
    fft_size = params.integer("nfft", 0, _LARGEST_FFT) or 1 << (length - 1).bit_length()
    if fft_size < length:
        raise params.refusal("nfft", f"give at least the window's {length} samples")
    preemphasis = params.number("alpha", 0, 1)
    return Framing(np.hamming(length), shift, fft_size, preemphasis, params.flag("remove_dc"))


def _filterbank(params: Params, rate: int, fft_size: int) -> _Filterbank:
    high = params.number("upperf", 1, rate / 2 + 1)
    low = params.number("lowerf", 0, high - 1)
    count = params.integer("nfilt", 1, 255)
    corners = mel_corners(count, low, high, spread=2 if params.flag("doublebw") else 1)
    spacing = rate / fft_size
    if params.flag("round_filters"):
        corners = np.floor(corners / spacing + 0.5) * spacing
    if (corners[0] == corners[2]).any():
        raise params.refusal("nfilt", "some filters have no width; give fewer, or a larger -nfft")
    bins = np.arange(fft_size // 2 + 1) * spacing
    return _Filterbank(corners, bins, params.flag("unit_area"))


def _cosines(params: Params, num_filters: int) -> Floats:
    count = params.integer("ncep", 1, num_filters)
    cosines = cosine_basis(num_filters, count)
    transform = params.choice("transform", "legacy", "dct", "htk")
    if transform == "legacy":
        cosines /= num_filters
        cosines[0] /= 2
    else:
        cosines *= np.sqrt(2 / num_filters)
    if transform == "dct":
        cosines[:, 0] /= np.sqrt(2)
    if lifter := params.integer("lifter", 0, 1000):
        cosines *= 1 + lifter // 2 * np.sin(np.pi * np.arange(count) / lifter)
    return cosines


def _dynamics(params: Params, num_cepstra: int) -> Floats:
    layout = _LAYOUTS[params.choice("feat", *_LAYOUTS)]
    identity = np.eye(num_cepstra)
    parts = [np.multiply.outer(weights, identity[:, which]) for weights, which in layout]
    return np.concatenate(parts, axis=2)


def _projected(params: Params, taps: Floats) -> Floats:
    path = params.path.with_name("feature_transform")
    if not path.exists():
        return taps
    lda: Floats = read_array(path)[0]
    if lda.shape[1] != taps.shape[2]:
        raise FstasrError(
            f"{place(path)}: transforms {lda.shape[1]} features, but feat.params gives "
            f"{taps.shape[2]}; use the files of one model"
        )
    return taps @ lda[: params.integer("ldadim", 0, 10_000) or None].T


def _in_stream_order(params: Params, taps: Floats) -> Floats:
    if not params.text("svspec"):
        return taps
    columns: list[int] = []
    for part in re.split("[/,]", params.text("svspec")):
        span = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", part)
        if not span or not int(span[1]) <= int(span[2] or span[1]) < taps.shape[2]:
            raise params.refusal("svspec", f"give ranges below {taps.shape[2]}, as in 0-12/13-25")
        columns += range(int(span[1]), int(span[2] or span[1]) + 1)
    return taps[:, :, columns]
