"""Fitting a wide-band Gaussian model to narrow-band speech, without any data.

What the missing filters would have added to the features is taken for noise of a large, known
covariance, and added to every Gaussian's. That marginalises them. To stay diagonal, the Gaussians
and the features move to the basis that suits those sums best (Gales's semi-tied covariances).
The result is a model like any other: it is scored as fast, and can be adapted.
"""

import logging
import threading
from dataclasses import replace

import numpy as np

from fstasr.acoustic.gmm.mixtures import GaussianMixtures, GmmModel, adaptive_of
from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools, Floats, Ints
from fstasr.features.band import (
    AUTO,
    FULL,
    NEXT_FILTER,
    WIDE,
    Band,
    Response,
    correlations,
    parse_bandwidth,
)
from fstasr.features.band_edge import detect_band

_log = logging.getLogger(__name__)

_MISSING_DEVIATION = 8.0
"""Of a missing filter's log energy. It is more than in speech, as the error is not independent."""
_SPEECH_DEVIATION = 3.0
_NEXT_FRAME = 0.9
"""The correlation between neighbouring frames' log energies."""
_MOST_GAUSSIANS = 2000
_ROUNDS = 30


class Bands:
    """Which band a sound has, and the models that are fitted to each. Threads may share one."""

    def __init__(self, bandwidth: float | str = AUTO) -> None:
        self.named = parse_bandwidth(bandwidth)
        self._fitted: dict[tuple[GmmModel, Band], GmmModel] = {}
        self._fitting = threading.Lock()
        self._is_noted = False

    def heard(self, sound: Floats, rate: int) -> Band:
        """`WIDE` for finished features, which tell nothing."""
        if sound.ndim == 2:
            return WIDE
        return self.named or detect_band(sound.astype(np.float32, copy=False), rate)

    def for_model(self, band: Band, model: GmmModel) -> Band:
        """`WIDE` if the model has no filter beyond the band."""
        is_whole = band == WIDE or band.holds(model.front_end.response.centres).all()
        return WIDE if is_whole else band

    def note_unfitted(self, sound: Floats, rate: int) -> None:
        """For a network on mel filters, which an empty band can derail."""
        if self._is_noted or (band := self.heard(sound, rate)) == WIDE:
            return
        with self._fitting:
            if not self._is_noted:
                self._is_noted = True
                _log.warning(
                    f"narrow-band speech, up to {band.high_hz:g} Hz: a network cannot be fitted to "
                    "it, so expect more errors than from a model that was trained on calls"
                )

    def fitted(self, model: GmmModel, band: Band | None) -> GmmModel:
        if band is None or band == WIDE:
            return model
        with self._fitting:
            if (model, band) not in self._fitted:
                found = fit_to_band(model, band)
                if not self._fitted:
                    _log.warning(
                        f"narrow-band speech, up to {band.high_hz:g} Hz: the model is fitted to it "
                        f"(--bandwidth {FULL} turns that off)"
                    )
                self._fitted[model, band] = found
            return self._fitted[model, band]


def fit_to_band(model: GmmModel, band: Band) -> GmmModel:
    response = model.front_end.response
    if (held := band.holds(response.centres)).sum() < 2:
        raise FstasrError(f"the model has under two filters below {band.high_hz:g} Hz; give more")
    noise = _missing_covariance(response, np.flatnonzero(~held))
    basis = np.zeros_like(noise)
    for stream, variances in zip(_streams(model.mixtures), model.mixtures.variances, strict=True):
        used = variances[_is_used(model.mixtures)].astype(np.float64)
        some = used[:: -(-len(used) // _MOST_GAUSSIANS)]
        basis[stream, stream] = _semi_tied_basis(some, noise[stream, stream])
    if adaptive := adaptive_of(model):
        adaptive = replace(
            adaptive,
            mixtures=_projected(adaptive.mixtures, basis, noise),
            warp_models={n: _projected(x, basis, noise) for n, x in adaptive.warp_models.items()},
        )
    front_end = model.front_end.narrowed(band, basis)
    mixtures = _projected(model.mixtures, basis, noise)
    return replace(model, front_end=front_end, mixtures=mixtures, _adaptive=adaptive)


def _missing_covariance(response: Response, missing: Ints) -> Floats:
    """[features, features]: of the missing filters' part in the features."""
    slopes, taps = response.slopes, response.taps
    if response.unit_variance:
        between = correlations(np.arange(len(slopes)), NEXT_FILTER)
        spread = _SPEECH_DEVIATION * np.sqrt(np.diag(slopes.T @ between @ slopes))
        slopes = slopes / np.where(spread > 0, spread, 1)
    effects = np.concatenate(slopes[missing] @ taps)
    in_time = correlations(np.arange(len(taps)), _NEXT_FRAME)
    between = np.kron(in_time, correlations(missing, NEXT_FILTER))
    return np.asarray(_MISSING_DEVIATION**2 * effects.T @ between @ effects)


def _semi_tied_basis(variances: Floats, noise: Floats) -> Floats:
    """Columns in which all the diag(variances) + noise are nearest to diagonal.

    Its determinant is 1, so that likelihoods stay comparable between models.
    """
    basis = np.eye(len(noise))
    for _ in range(_ROUNDS):
        precisions = 1 / _variances_in(basis, variances, noise)
        diagonals, shares = precisions.T @ variances / len(variances), precisions.mean(axis=0)
        for n in range(len(basis)):
            cofactors = np.linalg.inv(basis)[n]
            column = np.linalg.solve(np.diag(diagonals[n]) + shares[n] * noise, cofactors)
            basis[:, n] = column / np.sqrt(column @ cofactors)
    return np.asarray(basis / np.exp(np.linalg.slogdet(basis)[1] / len(basis)))


def _variances_in(basis: Floats, variances: Floats, noise: Floats) -> Floats:
    return np.asarray(variances @ basis**2 + np.diag(basis.T @ noise @ basis))


def _projected(mixtures: GaussianMixtures, basis: Floats, noise: Floats) -> GaussianMixtures:
    means, variances, widening = [], [], 0.0
    for stream, mean, old in zip(
        _streams(mixtures), mixtures.means, mixtures.variances, strict=True
    ):
        new = _variances_in(basis[stream, stream], old, noise[stream, stream])
        means.append((mean @ basis[stream, stream]).astype(np.float32))
        variances.append(new.astype(np.float32))
        widening += np.log(new / old)[_is_used(mixtures)].sum(axis=1).mean() / 2
    exponents = mixtures.exponents
    if exponents is not None:  # their pivots are log-likelihoods, which have all fallen
        exponents = exponents - np.array([[0], [widening]], exponents.dtype)
    return replace(mixtures, means=tuple(means), variances=tuple(variances), exponents=exponents)


def _streams(mixtures: GaussianMixtures) -> list[slice]:
    ends = np.cumsum([means.shape[2] for means in mixtures.means]).tolist()
    return [slice(*span) for span in zip([0, *ends], ends, strict=False)]


def _is_used(mixtures: GaussianMixtures) -> Bools:
    return np.arange(mixtures.means[0].shape[1]) < mixtures.sizes[:, None]
