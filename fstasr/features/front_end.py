"""The front end of the models that fstasr trains, up to the normalised static features."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from fstasr.core.errors import FstasrError, examples
from fstasr.core.formats import FeatureKind, Normalization, PitchTracker
from fstasr.core.types import Bools, Floats, Samples, Seconds
from fstasr.features.band import WIDE, Band, Response
from fstasr.features.cepstra import BarkCepstra, HiresCepstra, MelCepstra, PlpCepstra
from fstasr.features.contour import pitch_contour
from fstasr.features.frames import moments, normalize
from fstasr.features.pitch import track_pitch
from fstasr.features.spectrum import warp_bends

FRAME_SHIFT: Seconds = 0.01
WARP_LIMITS = (0.7, 1.4)

_CEPSTRA: dict[str, tuple[type[MelCepstra], int]] = {
    FeatureKind.mfcc: (MelCepstra, 23),
    FeatureKind.plp: (PlpCepstra, 23),
    FeatureKind.bark: (BarkCepstra, 16),
    FeatureKind.hires: (HiresCepstra, 40),
}
"""How each kind is computed, and the most values that its filters give."""
_SPEECH_LEVEL = 0.3
"""Where speech begins, between an utterance's quiet frames (0) and its loud ones (1)."""
_LEAST_VARIANCE = 1e-4
"""Keeps a feature that is nearly constant, such as the pitch of a whisper, from blowing up."""


@dataclass(frozen=True, kw_only=True)
class FeatureOptions:
    kind: str = "mfcc"
    sample_rate: int = 16000
    low_hz: float = 20.0
    high_hz: float | None = None
    num_cepstra: int = 13
    pitch: str | None = None
    pitch_contour: bool = False
    """Training sets it with `pitch`. Models stored without it take raw log pitch and voicing."""
    normalize: str = "utterance"
    """Over what the mean is taken: "utterance", "speaker" or "none"."""
    unit_variance: bool = False
    speech_only: bool = False
    warp: float = 1.0

    def __post_init__(self) -> None:
        _check_choice("kind", self.kind, FeatureKind)
        _check_choice("normalize", self.normalize, Normalization)
        if self.pitch is not None:
            _check_choice("pitch", self.pitch, PitchTracker)
        if not isinstance(self.sample_rate, int) or self.sample_rate not in (8000, 16000):
            raise FstasrError(f"sample_rate is {self.sample_rate!r}; use 8000 or 16000")
        _check_number("num_cepstra", self.num_cepstra, 1, _CEPSTRA[self.kind][1], whole=True)
        _check_number("warp", self.warp, *WARP_LIMITS)
        for name in ("unit_variance", "speech_only"):
            value = getattr(self, name)
            if not isinstance(value, bool):
                raise FstasrError(f"{name} is {value!r}; use True or False")
            if value and self.normalize == Normalization.none:
                raise FstasrError(
                    f"{name} is set, but normalize is 'none'; normalize by utterance or speaker"
                )
        if self.pitch_contour and not self.pitch:
            raise FstasrError("pitch_contour is set without pitch; name a tracker")
        self._check_band()

    def to_dict(self) -> dict[str, Any]:
        """As stored. A model without pitch has no new key, so that earlier releases open it."""
        return {name: x for name, x in asdict(self).items() if x or name != "pitch_contour"}

    def __repr__(self) -> str:
        """Training's caches are known by it."""
        return f"FeatureOptions({', '.join(f'{name}={x!r}' for name, x in self.to_dict().items())})"

    def _check_band(self) -> None:
        top = self.sample_rate / 2
        low, high = self.low_hz, top if self.high_hz is None else self.high_hz
        _check_number("low_hz", low, 0, top)
        _check_number("high_hz", high, 0, top)
        band = f"the band from {low:g} to {high:g} Hz"
        if high - low < 1:
            raise FstasrError(f"{band} is empty; put low_hz below high_hz")
        lower, upper = warp_bends(self.warp, low, high)
        if self.warp != 1 and lower >= upper:
            raise FstasrError(f"{band} is too narrow for a warp of {self.warp:g}; widen it")
        if not self._cepstra().filters.any(axis=0).all():
            raise FstasrError(f"{band} is so narrow that some filters are empty; widen it")

    @property
    def width(self) -> int:
        """The cepstra, and with `pitch` its contour, or else its logarithm and the voicing."""
        return self.num_cepstra + (0 if not self.pitch else 1 if self.pitch_contour else 2)

    def warped(self, factor: float) -> Self:
        """With a speaker's warp on top of its own."""
        warp = float(np.clip(self.warp * factor, *WARP_LIMITS))
        return self if factor == 1 else replace(self, warp=warp)

    def static(self, samples: Samples, band: Band = WIDE) -> Floats:
        """float32 [frames, width], before normalisation."""
        cepstra = self._cepstra(band)
        columns = cepstra(samples)
        if self.pitch:
            centres = np.arange(len(columns)) * FRAME_SHIFT + cepstra.frame_length / 2
            track = pitch_contour if self.pitch_contour else track_pitch
            columns = np.hstack([columns, track(samples, self.sample_rate, centres, self.pitch)])
        return columns.astype(np.float32)

    def response(self, taps: Floats, band: Band = WIDE) -> Response:
        cepstra, others = self._cepstra(band), (0, self.width - self.num_cepstra)
        white, slopes = cepstra.linearized()
        white, slopes = np.pad(white, others), np.pad(slopes, ((0, 0), others))
        return Response(cepstra.centres, slopes, taps, self.unit_variance, white)

    def _cepstra(self, band: Band = WIDE) -> MelCepstra:
        return _CEPSTRA[self.kind][0](
            sample_rate=self.sample_rate,
            frame_shift=FRAME_SHIFT,
            low_hz=self.low_hz,
            high_hz=self.high_hz,
            num_cepstra=self.num_cepstra,
            warp=self.warp,
            band=band,
        )

    def moments(self, static: Floats) -> Floats:
        """What normalisation needs to know of one utterance. Those of a speaker's add."""
        sums = moments(static[is_speech(static)] if self.speech_only and len(static) else static)
        if self.pitch_contour:  # it is centred on the voice, and its mean would count the pauses
            sums[0, self.num_cepstra] = 0
        return sums

    def normalized(self, static: Floats, sums: Floats | None = None) -> Floats:
        """By default, by the frames' own moments."""
        if self.normalize == Normalization.none or not len(static):
            return static
        sums = self.moments(static) if sums is None else sums
        if not sums[0, -1]:  # they describe no frames
            sums = self.moments(static)
        scaled = normalize(static, sums, variances=self.unit_variance, floor=_LEAST_VARIANCE)
        return scaled.astype(np.float32)


def is_speech(static: Floats) -> Bools:
    """By the first cepstrum, which in every kind follows the log energy. The loudest always is."""
    quiet, loud = np.percentile(static[:, 0], [2, 98])
    return np.asarray(static[:, 0] >= quiet + _SPEECH_LEVEL * (loud - quiet))


def _check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    names = [str(choice) for choice in choices]
    if value not in names:
        raise FstasrError(f"{name} is {value!r}; use one of {examples(names)}")


def _check_number(
    name: str, value: object, least: float, most: float, *, whole: bool = False
) -> None:
    is_number = not isinstance(value, bool) and (not whole or isinstance(value, int))
    if not (is_number and isinstance(value, int | float) and least <= value <= most):
        what = "a whole number" if whole else "a number"
        raise FstasrError(f"{name} is {value!r}; use {what} from {least:g} to {most:g}")
