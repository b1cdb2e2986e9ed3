"""A recognizer's acoustic models: its own, others chosen for speakers, and the adapted forms."""

import threading
from functools import lru_cache
from pathlib import Path

from fstasr.acoustic.gmm.mixtures import GmmModel
from fstasr.acoustic.gmm.trained import is_trained_model
from fstasr.acoustic.identity import units_id
from fstasr.acoustic.kaldi.folder import KaldiModel
from fstasr.acoustic.load import load_model
from fstasr.acoustic.model import FrameModel
from fstasr.adapt.stored import fits
from fstasr.adapt.transform import SpeakerModel, Transform
from fstasr.core.errors import FstasrError
from fstasr.graph.binding import check_units
from fstasr.graph.graph import Graph

_KEPT_SPEAKERS = 8


class Models:
    """Each is loaded on first use, as stored scores need none."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._own = graph, graph.model
        self._loaded: dict[str, FrameModel] = {}
        self._loading = threading.Lock()
        self.under = lru_cache(_KEPT_SPEAKERS)(self._under)

    def own(self) -> FrameModel:
        return self._load(self._own)

    def is_adaptive(self) -> bool:
        """Whether fstasr trained the model on speakers that it had normalised."""
        return bool(self._own and is_trained_model(self._own) and self.gaussian()._adaptive)

    def gaussian(self, other: str | None = None) -> GmmModel:
        """The graph's model, or another that can stand in for it."""
        model = self._load(other or self._own)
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

    def _load(self, reference: str | None) -> FrameModel:
        if reference is None:
            raise FstasrError("the graph does not name its acoustic model; give --model")
        with self._loading:
            if reference not in self._loaded:
                if Path(reference).is_absolute() and not Path(reference).exists():
                    if reference != self._own:
                        raise FstasrError(f"{reference}: the chosen model is gone; choose again")
                    raise FstasrError(
                        f"{reference}: the graph's model is no longer there; give --model"
                    )
                model = load_model(reference)
                if reference == self._own:  # it may have been replaced since the graph was opened
                    check_units(self._graph, reference, model.units)
                self._loaded[reference] = model
            return self._loaded[reference]


def _are_tied_alike(a: GmmModel, b: GmmModel) -> bool:
    return (units_id(a.units), a.sample_rate) == (units_id(b.units), b.sample_rate)
