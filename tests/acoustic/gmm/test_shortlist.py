from dataclasses import replace

import numpy as np
import pytest

from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.acoustic.gmm.shortlist import BEAM
from fstasr.acoustic.load import load_model
from tests.acoustic import sphinx_files
from tests.audio.whole import read_audio


def tied(size, widths):
    """With an unused codebook, one of a single state, and states that are out of order."""
    rng = np.random.default_rng(size)
    codebooks = np.r_[rng.choice([0, 3], 30), 2, [3] * 140]
    mixtures = GaussianMixtures(
        tuple(rng.normal(0, 2, (4, size, width)) for width in widths),
        tuple(rng.uniform(0.5, 2, (4, size, width)) for width in widths),
        rng.dirichlet(np.full(size, 0.5), (len(codebooks), len(widths))).astype(np.float32),
        codebooks,
        shortlisted=True,
    )
    return mixtures, rng.normal(0, 2, (250, sum(widths))).astype(np.float32)


@pytest.mark.parametrize(("size", "widths"), [(64, [6]), (70, [3, 5]), (128, [4, 1, 2, 4])])
def test_each_mixture_is_within_the_bound_of_the_exact_sum(size, widths):
    mixtures, features = tied(size, widths)
    low = high = 0.0
    for n, x in enumerate(mixtures.streams(features)):
        means, variances = mixtures.means[n], mixtures.variances[n]
        terms = (x[:, None, None] - means) ** 2 / variances + np.log(2 * np.pi * variances)
        densities = np.exp(-terms.sum(axis=3) / 2)[:, mixtures.codebooks]
        parts = densities * mixtures.weights[:, n]
        bound = np.exp(-BEAM) * densities.max(axis=2)
        kept = (parts * (densities > 1.001 * bound[..., None])).sum(axis=2)
        low += np.log(np.maximum(parts.sum(axis=2) - bound, kept))
        high += np.log(parts.sum(axis=2) + bound)
    scores = mixtures.score(features)
    assert np.all((low - 1e-3 < scores) & (scores < high + 1e-3))


def test_equal_gaussians_all_count():
    mixtures, features = tied(128, [3, 5])
    same = replace(
        mixtures,
        means=tuple(map(np.zeros_like, mixtures.means)),
        variances=tuple(map(np.ones_like, mixtures.variances)),
    )
    expected = -(features**2 + np.log(2 * np.pi)).sum(axis=1, keepdims=True) / 2
    assert np.abs(same.score(features) - expected).max() < 1e-3


def test_a_score_depends_on_no_other_frame_or_state():
    mixtures, features = tied(70, [3, 5])
    whole, some = mixtures.score(features), np.arange(len(mixtures.codebooks)) % 3 == 0
    blocks = [mixtures.score(block) for block in np.split(features, [0, 1, 8, 249])]
    assert np.array_equal(np.concatenate(blocks), whole)
    assert np.array_equal(mixtures.of_states(some).score(features), whole[:, some])


def test_nan_stays_in_its_frame():
    mixtures, features = tied(70, [3, 5])
    features[1, 0] = np.nan
    scores = mixtures.score(features[:3])
    assert np.isnan(scores[1]).all()
    assert np.isfinite(scores[[0, 2]]).all()


def test_the_likely_states_of_real_speech_barely_move():
    model = load_model("en-us")
    features = model.front_end.features(read_audio(sphinx_files.SAMPLE, sample_rate=16000))[:240]
    exact = replace(model.mixtures, shortlisted=False).score(features)
    errors = (model.mixtures.score(features) - exact)[exact > exact.max(axis=1)[:, None] - 5]
    assert 0 < np.sqrt(np.mean(errors**2)) < 0.15
