"""Pooling recordings of unknown speakers until each group has enough speech, as at AT&T."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fstasr.acoustic.gmm.fitting import fit_mixture
from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.acoustic.gmm.posteriors import Shares
from fstasr.adapt import linear
from fstasr.adapt.linear import RowStatistics
from fstasr.adapt.mllr import mean_prior, mean_statistics, occupancy
from fstasr.core.types import Floats, Samples, Seconds
from fstasr.features.cepstra import MelCepstra
from fstasr.features.frames import delta_taps, filter_in_time
from fstasr.features.front_end import is_speech

_GAUSSIANS = 64
_VARIANCE_FLOOR = 0.05
_MLLR_WIDTH = 13
"""Only a transform's first block is compared, as every pair of groups needs an estimate."""


class Distances(Protocol):
    def from_one(self, group: int) -> Floats:
        """To every group, by the number of its first recording."""

    def merge(self, kept: int, gone: int) -> None: ...


def agglomerate(distances: Distances, seconds: Sequence[Seconds], least: Seconds) -> list[int]:
    """Merge the nearest two groups, of which one has too little speech, until none has.

    Returns for each recording the first of its group.
    """
    group, total = np.arange(len(seconds)), np.array(seconds, float)
    table = np.array([distances.from_one(number) for number in range(len(group))])
    np.fill_diagonal(table, np.inf)
    while len(live := np.unique(group)) > 1 and len(short := live[total[live] < least]):
        among = table[np.ix_(short, live)]
        row, column = np.unravel_index(among.argmin(), among.shape)
        kept, gone = sorted((int(short[row]), int(live[column])))
        distances.merge(kept, gone)
        group[group == gone], total[kept] = kept, total[kept] + total[gone]
        table[kept] = table[:, kept] = distances.from_one(kept)
        table[kept, kept] = np.inf
    return list(group.tolist())


def speaker_mixture(samples: Samples, sample_rate: int) -> GaussianMixtures:
    """A text-independent model of the loud frames: cepstra but the first, and their slopes."""
    cepstra = MelCepstra(sample_rate=sample_rate)(samples)
    features = filter_in_time(cepstra[:, 1:], delta_taps(cepstra.shape[1] - 1, order=1))
    features = features[is_speech(cepstra)]
    return fit_mixture(features, _GAUSSIANS, _VARIANCE_FLOOR * features.var(axis=0) + 1e-4)


class MixtureDistances:
    """How badly each recording's mixture explains the other's means, averaged over two groups.

    Unlike the paper, this weights the means, and takes off what their own mixture gives them.
    """

    def __init__(self, mixtures: Sequence[GaussianMixtures]) -> None:
        means = np.concatenate([each.means[0][0] for each in mixtures])
        weights = np.concatenate([each.weights[0, 0] for each in mixtures])
        owner = np.repeat(np.arange(len(mixtures)), [each.weights.shape[2] for each in mixtures])
        fit = np.array([np.bincount(owner, weights * each.score(means)[:, 0]) for each in mixtures])
        loss = fit.diagonal() - fit
        self._table, self._sizes = loss + loss.T, np.ones(len(mixtures))

    def from_one(self, group: int) -> Floats:
        return np.array(self._table[group])

    def merge(self, kept: int, gone: int) -> None:
        both = [kept, gone]
        mean = np.average(self._table[both], axis=0, weights=self._sizes[both])
        self._table[kept] = self._table[:, kept] = mean
        self._sizes[kept] += self._sizes[gone]


def speaker_statistics(
    mixtures: GaussianMixtures, features: Floats, shares: Shares
) -> RowStatistics:
    first = mixtures.streams(features)[0][:, :_MLLR_WIDTH]
    return mean_statistics(mixtures, 0, first, occupancy(mixtures, features, shares)[0])


class MllrDistances:
    """The likelihood that two groups lose by sharing one MLLR transform.

    The likelihood is integrated over the transform's prior, or short recordings would seem alike.
    """

    def __init__(self, mixtures: GaussianMixtures, statistics: Sequence[RowStatistics]) -> None:
        self._statistics = RowStatistics(*map(np.array, zip(*statistics, strict=True)))
        width = len(statistics[0].linear)
        self._prior = mean_prior(mixtures, slice(width)), linear.identity(width)
        self._own = self._evidence(self._statistics)

    def from_one(self, group: int) -> Floats:
        own = RowStatistics(*(part[group] for part in self._statistics))
        return np.asarray(self._own + self._own[group] - self._evidence(self._statistics.plus(own)))

    def merge(self, kept: int, gone: int) -> None:
        for part in self._statistics:
            part[kept] += part[gone]
        self._own[kept] = self._evidence(RowStatistics(*(part[kept] for part in self._statistics)))

    def _evidence(self, statistics: RowStatistics) -> Floats:
        """Up to terms that are the same however the recordings are grouped, or for every pair."""
        whole = linear.with_prior(statistics, *self._prior)
        gain = (linear.mean_transform(whole) * whole.linear).sum(axis=-1)
        return np.asarray((gain - np.linalg.slogdet(whole.quadratic)[1]).sum(axis=-1) / 2)
