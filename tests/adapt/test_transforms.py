"""Transforms, on frames drawn from a known model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.acoustic.gmm.posteriors import Shares
from fstasr.adapt import clustering, linear
from fstasr.adapt.mllr import feature_transforms, mean_transforms, occupancy
from fstasr.features.frames import affine
from fstasr.train.compact import _PRIOR_FRAMES, Seen, mean_steps

WIDTH, STATES = 4, 60
KINDS = np.arange(STATES) % 5


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def model(rng):
    shape = STATES, 1, WIDTH
    means, variances = rng.normal(0, 3, shape), rng.uniform(0.5, 2, shape)
    weights = np.ones((STATES, 1, 1), "f4")
    return GaussianMixtures(
        (means.astype("f4"),), (variances.astype("f4"),), weights, np.arange(STATES)
    )


def some_transform(rng):
    return linear.identity(WIDTH) + rng.normal(0, 0.15, (WIDTH, WIDTH + 1))


def drawn(model, states, rng):
    means, variances = model.means[0][states, 0], model.variances[0][states, 0]
    return rng.normal(means, np.sqrt(variances)).astype("f4")


def constrained(model, frames, states, count=1):
    occupied = occupancy(model, frames, Shares.whole(states))
    return feature_transforms(model, frames, occupied, states, KINDS, count).matrices


def unconstrained(model, frames, states, count=1):
    occupied = occupancy(model, frames, Shares.whole(states))
    return mean_transforms(model, frames, occupied, KINDS, count).matrices


def test_constrained_mllr_recovers_an_affine_transform(model, rng):
    true, states = some_transform(rng), rng.integers(STATES, size=30_000)
    heard = (drawn(model, states, rng) - true[:, -1]) @ np.linalg.inv(true[:, :-1]).T
    assert constrained(model, heard.astype("f4"), states)[0] == pytest.approx(true, abs=0.03)


@pytest.mark.parametrize(("count", "classes"), [(1, [0] * 5), (2, [0, 1, 1, 1, 1]), (5, range(5))])
def test_mllr_recovers_each_classes_transform(model, rng, count, classes):
    true, states = (
        np.array([some_transform(rng) for _ in range(count)]),
        rng.integers(60, size=10**5),
    )
    own = true[np.array(classes)[KINDS]]
    means = np.einsum("sij,sj->si", own[..., :-1], model.means[0][:, 0]) + own[..., -1]
    heard = drawn(replace(model, means=(means[:, None],)), states, rng)
    assert unconstrained(model, heard, states, count) == pytest.approx(true, abs=0.05)


@pytest.mark.parametrize("estimate", [constrained, unconstrained])
def test_a_class_with_few_frames_takes_its_parents_transform(model, rng, estimate):
    states = rng.choice(STATES, 9000, p=np.where(KINDS == 4, 0.001, 0.988 / 48))
    heard = affine(some_transform(rng), drawn(model, states, rng))
    two, five = (estimate(model, heard, states, count) for count in (2, 5))
    assert five[4] == pytest.approx(two[1], abs=1e-4)
    assert five[3] != pytest.approx(two[1], abs=1e-4)


@pytest.mark.parametrize("estimate", [constrained, unconstrained])
@pytest.mark.parametrize("frames", [1, 3000])
def test_singular_statistics_give_a_finite_transform(model, estimate, frames):
    found = estimate(model, np.zeros((frames, WIDTH), "f4"), np.zeros(frames, int), 5)
    assert np.isfinite(found).all()
    assert (np.linalg.det(found[..., :-1]) > 0).all()


def test_the_row_updates_reach_the_optimum_that_scipy_finds(model, rng):
    states = rng.integers(STATES, size=400)
    heard = affine(some_transform(rng), drawn(model, states, rng))
    means, variances = model.means[0][states, 0], model.variances[0][states, 0]

    def cost(flat):
        matrix = flat.reshape(WIDTH, -1)
        moved = heard @ matrix[:, :-1].T + matrix[:, -1]
        return ((moved - means) ** 2 / variances).sum() / 800 - np.linalg.slogdet(matrix[:, :-1])[1]

    statistics = linear.row_statistics(400, heard, 1 / variances, means / variances)
    found = linear.feature_transform(statistics, linear.identity(WIDTH))
    assert found.ravel() == pytest.approx(
        minimize(cost, linear.identity(WIDTH).ravel()).x, abs=2e-3
    )


def test_the_compact_models_means_solve_their_equations(rng):
    seen = [Seen(some_transform(rng)[:, :-1], rng.uniform(0, 50, 3)) for _ in range(4)]
    variances, gradient = rng.uniform(0.5, 2, (3, WIDTH)), rng.normal(0, 1, (3, WIDTH))
    for n, found in enumerate(mean_steps(seen, variances, gradient)):
        precision = np.diag(1 / variances[n])
        system = _PRIOR_FRAMES * precision + sum(c[n] * a.T @ precision @ a for a, c in seen)
        assert found == pytest.approx(np.linalg.solve(system, gradient[n]), abs=1e-6)


def test_the_mllr_distance_groups_recordings_by_their_transforms(model, rng):
    voices, statistics = [some_transform(rng) for _ in range(3)], []
    for number in range(12):
        states = rng.integers(STATES, size=300)
        heard = affine(voices[number % 3], drawn(model, states, rng))
        statistics.append(clustering.speaker_statistics(model, heard, Shares.whole(states)))
    groups = clustering.agglomerate(clustering.MllrDistances(model, statistics), [3] * 12, 12)
    assert groups == [0, 1, 2] * 4
