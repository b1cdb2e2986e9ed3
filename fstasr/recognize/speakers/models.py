"""An engine's acoustic models: its own, others chosen for speakers, and the adapted forms."""

import threading
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path

from fstasr.acoustic.gmm.mixtures import GmmModel, adaptive_of
from fstasr.acoustic.gmm.trained import is_trained_model
from fstasr.acoustic.identity import units_id
from fstasr.acoustic.kaldi.folder import KaldiModel
from fstasr.acoustic.load import load_model
from fstasr.acoustic.model import FrameModel
from fstasr.acoustic.scorer import Scorer
from fstasr.adapt.stored import fits
from fstasr.adapt.transform import SpeakerModel, Transform
from fstasr.core.errors import FstasrError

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
        return bool(self._own and is_trained_model(self._own) and adaptive_of(self.gaussian()))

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

    def _under(self, transform: Transform) -> SpeakerModel:
        model = self.gaussian(transform.model)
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


def _are_tied_alike(a: GmmModel, b: GmmModel) -> bool:
    return (units_id(a.units), a.sample_rate) == (units_id(b.units), b.sample_rate)
