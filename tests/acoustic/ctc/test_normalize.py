import numpy as np
import pytest
from scipy.special import log_softmax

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


@pytest.mark.parametrize("width", [1, 7, 32, 29, 5001])
@pytest.mark.parametrize("spread", [0.1, 5, 1e4])
def test_logits_agree_with_scipy(width, spread):
    logits = np.random.default_rng(width).normal(-spread, spread, (40, width)).astype(np.float32)
    before, expected = logits.copy(), log_softmax(logits.astype(float), axis=1)
    np.testing.assert_allclose(normalize_ctc(logits), expected, rtol=1e-6, atol=1e-5)
    np.testing.assert_array_equal(logits, before)


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf])
@pytest.mark.parametrize("column", [0, 20, 69])
def test_a_bad_score_spoils_its_whole_frame(bad, column):
    logits = np.zeros((3, 70))
    logits[0, column], logits[1] = bad, -np.inf
    assert np.isnan(normalize_ctc(logits)).sum(axis=1).tolist() == [70, 70, 0]
