import pickle

import numpy as np
import pytest
from scipy.stats import gamma

from fstasr import Aligner, FstasrError, Recognizer
from fstasr.acoustic.gmm.durations import Durations
from fstasr.acoustic.load import load_model


def test_fit_recovers_planted_densities_and_smooths_rare_phones():
    rng, planted = np.random.default_rng(0), np.array([[4.0, 2.0], [9.0, 1.5]])
    drawn = [*(rng.gamma(*row, 50_000) for row in planted), np.array([40.0]), np.empty(0)]
    fitted = Durations.fit(np.array([[len(x), x.sum(), x @ x] for x in drawn])).parameters
    assert np.allclose(fitted[:2], planted, rtol=0.03)
    rare, unseen = fitted[2:].prod(1)
    assert unseen == pytest.approx(np.concatenate(drawn).mean())
    assert unseen < rare < 20


def test_costs_against_scipy():
    durations = Durations(np.array([[4.0, 2.0], [9.0, 1.5]]))
    density = gamma([9, 4, 9], scale=[1.5, 2, 1.5])
    assert np.allclose(durations.cost([1, 0, 1], [3, 8, 30]), -density.logpdf([3, 8, 30]))
    assert np.allclose(durations.expected_cost([1, 0, 1]), density.entropy())


def test_degenerate_statistics():
    assert np.isfinite(Durations.fit(np.array([[5.0, 15, 45]])).cost([0], [9])).all()
    with pytest.raises(FstasrError, match="no phones"):
        Durations.fit(np.zeros((2, 3)))
    with pytest.raises(FstasrError, match="above 0"):
        Durations(np.array([[1.0, np.nan]]))


def test_rescoring_charges_each_string_its_own_phones(hmm_graph, sample, monkeypatch):
    options = {"graph": hmm_graph, "lattice_beam": 8.0, "beam": 25.0}
    plain = Recognizer(**options)
    model = load_model("en-us")
    durations = Durations(np.tile([4.0, 2.0], (len(model.units.phones), 1)))
    monkeypatch.setattr(type(model), "durations", durations, raising=False)
    timed = pickle.loads(pickle.dumps(Recognizer(duration_weight=0.5, consensus=True, **options)))
    before, after = (
        {each.text: each.cost for each in recognizer.lattice(sample.path).nbest(5000)}
        for recognizer in (plain, timed)
    )
    assert 20 < len(before) < 5000
    assert before.keys() == after.keys()
    added = [after[text] - before[text] for text in before]
    assert np.allclose(added[20:], max(added[:20]))
    aligner, scores, density = Aligner(), plain.scores(sample.path), gamma(4, scale=2)
    for text, cost in zip(list(before)[:3], added, strict=False):
        frames = [round(100 * (p.end - p.start)) for p in aligner.align_scores(scores, text).phones]
        assert cost == pytest.approx(-0.5 * (density.logpdf(frames) + density.entropy()).sum())
    best = timed.transcribe(sample.path)
    assert best.text == sample.text
    assert all(0 < word.confidence <= 1 for word in best.words)
    assert not timed.transcribe(np.zeros(8000)).words


def test_the_command_says_that_they_do_not_help(cli, hmm_graph, sample, monkeypatch):
    model = load_model("en-us")
    durations = Durations(np.tile([4.0, 2.0], (len(model.units.phones), 1)))
    monkeypatch.setattr(type(model), "durations", durations, raising=False)
    result = cli("decode", sample.path, "--graph", hmm_graph, "--duration-weight", 0.1)
    assert (result.code, result.err.count("have helped no model")) == (0, 1)


@pytest.mark.parametrize(
    ("weight", "message"), [(1, "has no phone durations"), (-1, "0 or more"), ("nan", "0 or more")]
)
def test_refusals(cli, hmm_graph, sample, weight, message):
    result = cli("decode", sample.path, "--graph", hmm_graph, "--duration-weight", weight)
    assert result.code == 1
    assert message in result.err
