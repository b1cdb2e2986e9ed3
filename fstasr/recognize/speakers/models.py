"""An engine's acoustic models: its own, others chosen for speakers, and the adapted forms."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import compress
from pathlib import Path

from fstasr.acoustic.gmm.mixtures import GmmModel, adaptive_of
from fstasr.acoustic.gmm.trained import is_trained_model
from fstasr.acoustic.identity import units_id
from fstasr.acoustic.kaldi.folder import KaldiModel
from fstasr.acoustic.load import load_model
from fstasr.acoustic.model import FrameModel
from fstasr.acoustic.scorer import Scorer
from fstasr.adapt.speaker import Speech, adapt_speaker
from fstasr.adapt.steps import Step
from fstasr.adapt.stored import fits
from fstasr.adapt.transform import SpeakerModel, Transform, band_of, is_estimated, with_band
from fstasr.core.errors import FstasrError, warn
from fstasr.core.types import Floats
from fstasr.features.band import WIDE, Band, commonest

_KEPT_SPEAKERS = 8


class Models:
    """Each is loaded on first use, as stored scores need none."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self._own = scorer, scorer.reference
        self._others: dict[str, FrameModel] = {}
        self._loading = threading.Lock()
        self.under = lru_cache(_KEPT_SPEAKERS)(self._under)

    @cached_property
    def id(self) -> str | None:
        """By content, for a model that can be adapted; one that was retrained in place differs."""
        with suppress(FstasrError):
            return self._own if self.scorer.is_ctc else self.gaussian().weights_id
        return self._own

    def is_adaptive(self) -> bool:
        """Whether fstasr trained the model on speakers that it had normalised."""
        model = self.scorer.model if self._own and is_trained_model(self._own) else None
        return isinstance(model, GmmModel) and bool(adaptive_of(model))

    def gaussian(self, other: str | None = None) -> GmmModel:
        """The graph's model, or another that can stand in for it."""
        model = self._load(other) if other and other != self._own else self.scorer.model
        model = model.as_gmm if isinstance(model, KaldiModel) else model
        if not isinstance(model, GmmModel):
            raise FstasrError(
                f"{other or self._own}: is a network, and only Gaussian models can be adapted or "
                "chosen among; use one, or leave that out"
            )
        if other and not _are_tied_alike(model, self.gaussian()):
            raise FstasrError(
                f"{other}: has other tied states or another sample rate than {self._own}; "
                "make it from that model with `fstasr train --adapt`"
            )
        return model

    def band(self, sound: Floats) -> Band:
        bands, model = self.scorer.bands, self.gaussian()
        return bands.for_model(bands.heard(sound, model.sample_rate), model)

    def fitted(self, transform: Transform) -> GmmModel:
        """The model that a transform is for: the chosen one, fitted to the speaker's band."""
        return self.scorer.bands.fitted(self.gaussian(transform.model), band_of(transform))

    def for_sound(self, transform: Transform, sound: Floats) -> SpeakerModel:
        """Under the transform, unless that was estimated in another band."""
        band = self.band(sound)
        if not is_estimated(transform):
            return SpeakerModel(self.fitted(with_band(transform, band)), transform)
        if _suits(transform, band):
            return self.under(transform)
        warn("the speaker's transform is for another bandwidth, so it is not used here")
        return self.for_sound(with_band(transform, None), sound)

    def in_one_band(
        self, start: Transform, heard: Sequence[tuple[Band, int]]
    ) -> tuple[Transform, list[bool]]:
        """The transform to build on, given sounds' bands and lengths, and which ones suit it."""
        if not is_estimated(start):
            start = with_band(start, None if self.scorer.bands.named == WIDE else commonest(heard))
        return start, [_suits(start, band) for band, _ in heard]

    def adapted(
        self, speech: Sequence[Speech], steps: Sequence[Step], start: Transform
    ) -> Transform:
        start, suits = self.in_one_band(start, [(self.band(x.sound), len(x.sound)) for x in speech])
        return adapt_speaker(self.fitted(start), list(compress(speech, suits)), steps, start)

    def _under(self, transform: Transform) -> SpeakerModel:
        model = self.fitted(transform)
        if not fits(transform, model):
            raise FstasrError("the speaker's transform does not fit the model; estimate it again")
        return SpeakerModel(model, transform)

    def _load(self, reference: str) -> FrameModel:
        with self._loading:
            if reference not in self._others:
                if Path(reference).is_absolute() and not Path(reference).exists():
                    raise FstasrError(f"{reference}: the chosen model is gone; choose again")
                self._others[reference] = load_model(reference)
            return self._others[reference]


def _suits(transform: Transform, band: Band) -> bool:
    own = band_of(transform)
    return own is None or own.kind == band.kind


def _are_tied_alike(a: GmmModel, b: GmmModel) -> bool:
    return (units_id(a.units), a.sample_rate) == (units_id(b.units), b.sample_rate)
