"""From what a user gives to a model's scores: audio, scores in a file, or Kaldi's features."""

import mmap
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.acoustic.device import CPU
from fstasr.acoustic.gmm.mixtures import GmmModel
from fstasr.acoustic.gmm.narrow import Bands
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.kaldi.folder import KaldiModel
from fstasr.acoustic.load import check_runnable, load_label_model, load_model
from fstasr.acoustic.model import FrameModel, LabelModel
from fstasr.acoustic.replay import Replay
from fstasr.acoustic.units import HmmUnits, Units
from fstasr.audio.read import prepare_samples, stream_audio
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Samples, Scores, StrPath, untensored
from fstasr.data.kaldi_features import Speaker
from fstasr.features.band import AUTO, WIDE

_BLOCK_CELLS = 1 << 20


class _Scoring(Protocol):
    def score_blocks(self, samples: Samples, /) -> Iterable[Scores]: ...


@runtime_checkable
class _TakingFeatures(Protocol):
    def score_features(self, matrix: Floats, speaker: Speaker | None) -> Iterator[Scores]: ...


class Scorer:
    """The model is loaded on first use, as stored scores need none. Threads may share a scorer.

    `check` may refuse the model's units then. `is_exact` is whether wider scores are a fault.
    """

    def __init__(
        self,
        reference: str | None,
        num_columns: int,
        *,
        is_ctc: bool,
        is_exact: bool = True,
        check: Callable[[str, Units], None] | None = None,
        language: str | None = None,
        device: str = CPU,
        bandwidth: float | str = AUTO,
    ) -> None:
        self.bands = Bands(bandwidth)
        if reference and device != CPU:
            check_runnable(reference, device)
        self._language, self._device = language, device
        self.reference, self.is_ctc, self._check = reference, is_ctc, check
        self._num_columns, self._is_exact = num_columns, is_exact
        self._model: FrameModel | None = None
        self._label_model: LabelModel | None = None
        self._loading = threading.Lock()

    @property
    def model(self) -> FrameModel:
        if (reference := self.reference) is None:
            raise FstasrError("the graph does not name its acoustic model; give --model")
        with self._loading:
            if self._model is None:
                if Path(reference).is_absolute() and not Path(reference).exists():
                    raise FstasrError(
                        f"{reference}: the graph's model is no longer there; give --model"
                    )
                model = load_model(reference, self._language, self._device)
                if self._check:
                    self._check(reference, model.units)
                if not isinstance(model, GmmModel | KaldiModel):
                    self._refuse_band()
                self._model = model
            return self._model

    @property
    def label_model(self) -> LabelModel:
        with self._loading:
            if self._label_model is None:
                self._refuse_band()
                given = self.reference or "", self._language, self._device
                self._label_model = load_label_model(*given)
            return self._label_model

    def _refuse_band(self) -> None:
        if self.bands.named not in (None, WIDE):
            raise FstasrError(
                f"{self.reference}: is a network, and only Gaussian models can be fitted to a "
                "band; leave the bandwidth out"
            )

    def model_for(self, samples: Samples) -> FrameModel:
        """A Gaussian model is fitted to their band."""
        model, bands = self.model, self.bands
        if not isinstance(model, GmmModel | KaldiModel):
            if isinstance(model.units, HmmUnits):
                bands.note_unfitted(samples, model.sample_rate)
            return model
        if (band := bands.heard(samples, model.sample_rate)) == WIDE:
            return model
        gaussian = model.as_gmm if isinstance(model, KaldiModel) else model
        return bands.fitted(gaussian, bands.for_model(band, gaussian))

    def samples(
        self, audio: StrPath | ArrayLike, rate: int | None, channel: int | None
    ) -> Iterable[Samples]:
        """In blocks, at the model's rate, which is also the default of an array's."""
        wanted = self.model.sample_rate
        if isinstance(audio, str | os.PathLike):
            return stream_audio(audio, sample_rate=wanted, channel=channel)
        rate = wanted if rate is None else rate
        return [prepare_samples(audio, rate, sample_rate=wanted, channel=channel)]

    def score(self, samples: Samples, adapted: _Scoring | None = None) -> Iterable[Scores]:
        """Blocks that are computed each time that they are read."""
        # A network normalises its input, and would hear words in a constant.
        if not len(samples) or samples.min() == samples.max():
            return ()
        score = partial((adapted or self.model_for(samples)).score_blocks, samples)
        return Replay(score(), score, kept_bytes=0)

    def stored(self, matrix: ArrayLike, speaker: Speaker | None = None) -> Iterable[Scores]:
        """For a CTC model they may be logits or probabilities, and for a Kaldi model features."""
        if kaldi := self._taking_features(matrix):
            return kaldi.score_features(np.asarray(matrix), speaker)
        scores = check_scores(matrix, self._num_columns, self._is_exact, self.is_ctc)
        return [normalize_ctc(scores) if self.is_ctc else scores]

    def stored_parts(self, matrix: Floats) -> Callable[[int, int], Iterable[Scores]]:
        """For long scores: those from one frame to another, in blocks made as they are read."""
        is_matrix = isinstance(matrix, np.ndarray) and matrix.ndim == 2
        if not is_matrix or (self._is_exact and matrix.shape[1] != self._num_columns):
            matrix = check_scores(matrix, self._num_columns, self._is_exact, self.is_ctc)
        step = max(_BLOCK_CELLS // max(matrix.shape[1], 1), 1)

        def blocks(first: int, end: int) -> Iterator[Scores]:
            for at in range(first, end, step):
                (block,) = self.stored(_copied(matrix[at : min(at + step, end)]))
                if not block.max() < np.inf:  # the search would count from the part's start
                    raise bad_score(at + int((block < np.inf).all(axis=1).argmin()))
                yield block

        return lambda *span: Replay(blocks(*span), partial(blocks, *span), kept_bytes=0)

    def features(self, matrix: Floats, speaker: Speaker | None) -> Floats | None:
        """As the Gaussians see them, or raw for a network; None if the matrix holds scores."""
        kaldi = self._taking_features(matrix)
        if isinstance(kaldi, KaldiModel):
            return kaldi.finished(matrix, speaker)
        return None if kaldi is None else matrix

    def _taking_features(self, matrix: ArrayLike) -> _TakingFeatures | None:
        rows, *width = getattr(matrix, "shape", None) or (0,)
        is_other = rows and len(width) == 1 and width != [self._num_columns]
        model = self.model if is_other and is_kaldi_model(self.reference) else None
        return model if isinstance(model, _TakingFeatures) else None


def _copied(rows: Floats) -> Floats:
    """If they are mapped from a file, its pages are given back, or all would count as ours."""
    copy, owner = np.array(rows, order="C"), rows.base
    while isinstance(owner, np.ndarray):
        owner = owner.base
    # A writable mapping may be private, and would lose its changes.
    if isinstance(owner, mmap.mmap) and memoryview(owner).readonly and hasattr(owner, "madvise"):
        owner.madvise(mmap.MADV_DONTNEED)
    return copy


def bad_score(frame: int) -> FstasrError:
    return FstasrError(
        f"frame {frame} has a score that is NaN or +inf; "
        "give log-likelihoods, and check the model that made them"
    )


def check_scores(scores: ArrayLike, wanted: int, is_exact: bool, is_ctc: bool) -> Scores:
    """`scores` as the kernels need them, or an error that says how they miss `wanted` columns."""
    try:
        matrix = np.require(untensored(scores), np.float32, ["C", "W", "A", "E"])
    except (TypeError, ValueError, RuntimeError) as error:
        raise FstasrError(f"the scores are not a matrix of numbers ({error}); give one") from None
    if matrix.ndim != 2:
        raise FstasrError(
            f"the scores have shape {matrix.shape}; give one utterance, as frames by units"
        )
    width = matrix.shape[1]
    if len(matrix) and (width < wanted or (width > wanted and is_exact)):
        remedy = (
            "transpose them to frames by units"
            if len(matrix) == wanted
            else "compile the graph for the model that made them"
        )
        if is_ctc and abs(width - wanted) == 1 and len(matrix) != wanted:
            remedy += ", and name its blank with --blank"
        raise FstasrError(
            f"the scores have {width} columns, but the graph needs {wanted}; {remedy}"
        )
    return matrix
