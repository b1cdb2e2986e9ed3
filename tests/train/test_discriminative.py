"""Discriminative training, against enumerated paths and numerical gradients."""

import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from fstasr import Decoder, FstasrError, TrainedModel, train_model
from fstasr.acoustic.gmm.fitting import accumulate
from fstasr.acoustic.gmm.mixtures import GaussianMixtures, adaptive_of
from fstasr.acoustic.gmm.posteriors import Shares
from fstasr.core.formats import Criterion
from fstasr.lattice.lattice import public_lattice
from fstasr.search.frame.frame_lattice import FRAME_LINK, FrameLattice, in_series
from fstasr.train.discriminative import criteria, denominator, ebw, projection
from fstasr.train.stages import Trainer, _normalised
from tests.train.toy import SMALL, error_of, graph_of, write_speech

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")
FRAMES, STATES = 5, 3


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def lattice(rng):
    """Every sequence of states, with a cost for each step."""

    def node(frame, state):
        return 1 + frame * STATES + state

    rows = [(0, node(0, s), s, rng.random()) for s in range(STATES)]
    for frame, a, b in product(range(1, FRAMES), range(STATES), range(STATES)):
        rows.append((node(frame - 1, a), node(frame, b), node(frame, b) - 1, rng.random()))
    rows += [(node(FRAMES - 1, s), node(FRAMES, 0), -1, rng.random()) for s in range(STATES)]
    return FrameLattice(np.array(rows, FRAME_LINK), *np.divmod(np.arange(FRAMES * STATES), STATES))


def paths_of(lattice, node=0):
    """Each as its cells and its graph cost."""
    links = lattice.links[lattice.links["source"] == node].tolist()
    if not links:
        yield [], 0.0
    for _, target, cell, cost in links:
        for cells, rest in paths_of(lattice, target):
            yield [cell] * (cell >= 0) + cells, cost + rest


@pytest.mark.parametrize("criterion", list(Criterion))
def test_objectives_and_gradients(lattice, rng, criterion):
    reference, scores = rng.integers(STATES, size=FRAMES), rng.normal(0, 1, FRAMES * STATES)
    is_right = (lattice.column == reference[lattice.frame]) * 1.0
    cells, costs = map(np.array, zip(*paths_of(lattice), strict=True))

    def objective(scores):
        weights = scores[cells].sum(axis=1) - costs
        if criterion == "mmi":
            return scores @ is_right - logsumexp(weights)
        return softmax(weights) @ is_right[cells].sum(axis=1)

    def judge(lattice, copies):
        given = lattice, np.tile(scores, copies), np.tile(is_right, copies)
        return (
            criteria.mmi(*given, np.tile(reference, 2))
            if criterion == "mmi"
            else criteria.mpe(*given)
        )

    found, twice = judge(lattice, 1), judge(in_series([lattice] * 2, [0, FRAMES]), 2)
    assert [found.objective, twice.objective / 2] == pytest.approx([objective(scores)] * 2)
    assert found.gradient == pytest.approx(approx_fprime(scores, objective), abs=1e-5)
    assert twice.gradient == pytest.approx(np.tile(found.gradient, 2))


def test_a_frame_lattice_holds_the_word_lattices_best_strings_at_their_costs(toy, rng):
    graph = graph_of(toy / "model")
    scores = rng.normal(0, 8, (40, graph.num_columns)).astype("f4")
    decoder = Decoder(graph, lattice_beam=3, word_penalty=0, acoustic_scale=0.1)
    with decoder._search.run([scores], keep_links=True) as search:
        thinned, raw, strings = (
            search.frame_lattice(),
            public_lattice(search.raw_lattice()),
            public_lattice(search.lattice()).nbest(2),
        )
    paths = list(paths_of(thinned))
    assert all(thinned.frame[cells].tolist() == list(range(40)) for cells, _ in paths)
    costs = np.array([c - 0.1 * scores[np.arange(40), thinned.column[x]].sum() for x, c in paths])
    assert costs.min() == pytest.approx(strings[0].cost, abs=1e-3)
    assert np.abs(costs - strings[1].cost).min() < 1e-3
    assert len(thinned.links) < len(raw._data.dag.links) / 2


def test_extended_baum_welch_follows_the_formulas(rng):
    def mixtures(mean, variance):
        means, variances = (np.full((1, 1, 2), x, "f4") for x in (mean, variance))
        return GaussianMixtures((means,), (variances,), np.ones((1, 1, 1), "f4"), np.zeros(1, int))

    def updated(won, lost, smoothing):
        sides = (accumulate(old, x, Shares.whole(np.zeros(len(x), int)))[0] for x in (won, lost))
        new = ebw.ebw_update(old, *sides, mixtures(0.5, 2), smoothing)
        return new.means[0][0, 0], new.variances[0][0, 0]

    old, won, lost = mixtures(0.2, 1), rng.normal(0.3, 1, (90, 2)), rng.normal(0, 1, (100, 2))
    count = 90 - 100 + 50 + 300
    mean = (won.sum(0) - lost.sum(0) + 50 * 0.5 + 300 * 0.2) / count
    square = ((won**2).sum(0) - (lost**2).sum(0) + 50 * (2 + 0.5**2) + 300 * (1 + 0.2**2)) / count
    assert np.array(updated(won, lost, 50)) == pytest.approx(
        np.array([mean, square - mean**2]), abs=1e-4
    )
    # Far denominator frames would make the variance negative, so the old Gaussian weighs more.
    assert (updated(won[:1], 9 * lost, 0)[1] > 0.4).all()


def test_the_gradient_by_the_features_includes_the_gaussians_that_follow_them(lattice, rng):
    """In a model of single Gaussians, whose aligned frames are the lattice's and some more."""
    states = np.arange(30) % STATES
    features = rng.normal(0.5 * states[:, None], 1, (30, 2))
    is_right = (lattice.column == states[lattice.frame]) * 1.0

    def fitted(x):
        moments = ([f(x[states == s], axis=0) for s in range(STATES)] for f in (np.mean, np.var))
        means, variances = (np.array(each)[:, None] for each in moments)
        model = GaussianMixtures(
            (means,), (variances,), np.ones((STATES, 1, 1), "f4"), np.arange(STATES)
        )
        scores = norm.logpdf(x[:FRAMES, None], means[:, 0], np.sqrt(variances[:, 0])).sum(axis=2)
        return model, criteria.mpe(lattice, scores.ravel(), is_right)

    model, judged = fitted(features)
    shares, own = Shares(lattice.frame, lattice.column, judged.gradient), Shares.whole(states)
    won, lost, counted = (
        accumulate(model, features, x._replace(weight=np.abs(x.weight)))[0]
        for x in (shares.take(shares.weight > 0), shares.take(shares.weight < 0), own)
    )
    found = projection.pulled(model, projection.direct_pull(model), features, shares)
    found += projection.pulled(
        model, projection.indirect_pull(model, won, lost, counted), features, own
    )
    expected = approx_fprime(features.ravel(), lambda x: fitted(x.reshape(30, 2))[1].objective)
    assert found.ravel() == pytest.approx(expected, abs=1e-4)


@pytest.fixture(scope="module")
def noisy(toy, tmp_path_factory):
    """A SAT model of tones in so much noise that it makes mistakes, and its trainer."""
    folder, trainers = tmp_path_factory.mktemp("noisy"), []
    write_speech(folder / "train", 0, 32, shift=(1.03, 0.97), noise=0.9)
    shutil.copy(toy / "lexicon", folder)
    with pytest.MonkeyPatch.context() as patch:
        mpe = Trainer.mpe
        patch.setattr(Trainer, "mpe", lambda self, sat: trainers.append(self) or mpe(self, sat))
        train(folder, folder / "model", mpe_iterations=1)
    return folder, _normalised(TrainedModel.load(folder / "model/work/sat")), trainers[0]


def train(folder, output, **options):
    given = SMALL | {"splice": 1, "dimensions": 12, "until": "mpe"} | options
    return train_model(folder / "train", lexicon=folder / "lexicon", output=output, **given)


def test_gradients_by_means_exponents_and_projection_on_real_lattices(noisy, rng, monkeypatch):
    (_, model, trainer), objective = noisy, denominator.Objective("mpe", 0.1)
    monkeypatch.setattr(denominator, "_LEAST_WEIGHT", 0)
    shard, size = trainer.shards[0], model.units.num_columns
    exponents = np.array([rng.uniform(0.9, 1.1, size), np.full(size, -15)])
    mixtures, taps = replace(model.mixtures, exponents=exponents), model.front_end.taps
    plain, model = model, replace(model, mixtures=mixtures)
    contest = objective.gather(model, shard)

    def check(gradient, changed):
        step = 2e-3 * gradient / np.abs(gradient).max()
        up, down = (objective.gather(changed(x), shard).frames[0] for x in (step, -step))
        assert up - down > 0
        assert up - down == pytest.approx(
            2 * denominator.ACOUSTIC_SCALE * (gradient * step).sum(), rel=0.05
        )

    check(
        ebw.centred(mixtures, *contest[:2])[0] / mixtures.variances[0],
        lambda x: replace(model, mixtures=replace(mixtures, means=(mixtures.means[0] + x,))),
    )
    check(
        contest.slopes * [[1], [0]],
        lambda x: replace(model, mixtures=replace(mixtures, exponents=exponents + x)),
    )
    fixed = projection.Pull(*np.zeros((2, *mixtures.means[0].shape)))
    gradient = projection.gather_gradient(plain, objective, fixed, shard)[0].reshape(taps.shape)
    check(
        gradient / 20,
        lambda x: replace(plain, front_end=replace(plain.front_end, taps=taps + x / 20)),
    )


@pytest.mark.parametrize(
    "options", [{}, {"criterion": "mmi"}, {"mpe_hlda": True, "exponents": True}]
)
def test_training_gets_more_frames_right_and_reuses_its_lattices(
    noisy, tmp_path, monkeypatch, options
):
    folder = noisy[0]
    model = shutil.copytree(folder / "model", tmp_path / "model")
    monkeypatch.setattr(denominator, "save_lattices", None)
    accuracies = train(folder, model, **options).notes["frame_accuracies"]
    if options.get("criterion") == "mmi":  # which maximises something else, so a step may lose
        assert min(accuracies[1:]) > accuracies[0] < accuracies[-1] - 0.1
    else:
        assert accuracies == sorted(set(accuracies))
    stored = TrainedModel.load(model)
    if "mpe_hlda" in options:
        assert accuracies[0] > TrainedModel.load(folder / "model").notes["frame_accuracies"][0]
        mixtures, x = adaptive_of(stored).mixtures, np.zeros((1, 12))
        exponent, pivot = mixtures.exponents
        assert exponent.std() > 0
        expected = exponent * (replace(mixtures, exponents=None).score(x) - pivot) + pivot
        assert mixtures.score(x) == pytest.approx(expected)
    shutil.copy(folder / "lexicon", model / "work/sat/lexicon.txt")
    assert error_of(model, folder / "train", adapt="cmllr:2") < 0.9 * error_of(
        model / "work/sat", folder / "train", adapt="cmllr:2"
    )


@pytest.mark.parametrize(
    "options", [{"sat": "mllr"}, {"boost": -1}, {"criterion": "x"}, {"mpe_iterations": 0}]
)
def test_bad_options(toy, tmp_path, options):
    with pytest.raises(FstasrError):
        train(toy, tmp_path, **options)
