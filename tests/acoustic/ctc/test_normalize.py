import numpy as np
import pytest

from fstasr.acoustic.ctc.normalize import normalize_ctc

PROBABILITIES = np.random.default_rng(0).dirichlet(np.ones(6), 20)
LOGS = np.log(PROBABILITIES)


@pytest.mark.parametrize(
    "scores", [LOGS, LOGS + 50 * np.arange(20)[:, None], PROBABILITIES.astype(np.float16)]
)
def test_every_form_gives_log_probabilities(scores):
    np.testing.assert_allclose(normalize_ctc(scores), LOGS, atol=2e-3)


def test_zero_probabilities_stay_passable():
    assert np.isfinite(normalize_ctc(np.eye(3))).all()


def test_nan_stays_in_its_frame():
    scores = normalize_ctc(np.array([[0, np.nan], [0, -np.inf]]))
    np.testing.assert_array_equal(scores, [[np.nan, np.nan], [0, -np.inf]])
