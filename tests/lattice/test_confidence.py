import math
from dataclasses import replace

import numpy as np
import pytest

from fstasr import Graph, Lattice, Recognizer, compile_graph
from fstasr.graph.data.settings import CTC_CALIBRATION, GRAMMAR_CALIBRATION
from fstasr.graph.graph import graph_data
from fstasr.graph.recipe import shipped_calibration
from fstasr.lattice.confidence import features, fit
from fstasr.lattice.confusion import confusion_network, consensus, network_from_slots
from fstasr.lattice.dag import make_dag, make_links
from fstasr.lattice.data import Alternative, LatticeData
from tests.ctc import write_model
from tests.lm import reference

FIVE = (0.1364, 0.3434, -0.3917, -0.4716, -0.4291)


def random_network(seed):
    rng, slots = np.random.default_rng(seed), []
    for n in range(rng.integers(1, 40)):
        words = rng.permutation(np.array([None, *"abcd"]))[: rng.integers(1, 6)]
        posteriors = rng.dirichlet(np.full(len(words), 0.2))
        choices = zip(words, posteriors, strict=True)
        slots.append(
            [Alternative(w, p, 2 * n, 2 * n + rng.integers(150) / 100) for w, p in choices]
        )
    return network_from_slots(slots)


def slow_features(slots):
    won = [n for n, slot in enumerate(slots) if slot[0].word]
    sure = [min(slots[n][0].posterior, 0.9999) for n in won]
    shortfall = [math.log(9999 * (1 - p) / p) for p in sure]
    edges = [-1, *won, len(slots)]
    for k, n in enumerate(won):
        best, beside = slots[n][0], [j for j in (k - 1, k + 1) if 0 <= j < len(won)]
        around = shortfall[max(k - 8, 0) : k + 9]
        gaps = [slot[0] for slot in slots[edges[k] + 1 : edges[k + 2]] if not slot[0].word]
        yield [
            1,
            math.log(sure[k] / (1 - sure[k])),
            sum(1 - sure[j] for j in beside),
            math.log(len(slots[n])),
            math.log(np.clip(best.end - best.start, 0.05, 1)),
            best.posterior,
            math.log(max(sum(max(a.posterior**0.25 - 0.1, 0) for a in slots[n]) / 0.9, 1)),
            sum(shortfall[j] for j in beside),
            sum(around) / (len(around) + 2),
            min(sum(max(1 - gap.posterior, 1e-4) for gap in gaps), 1) ** 0.25,
        ]


@pytest.mark.parametrize("seed", range(20))
def test_features_and_five_weights_against_slow_lines(seed):
    network = random_network(seed)
    rows = np.reshape(list(slow_features(network.slots)), (-1, 10))
    assert features(network.entries) == pytest.approx(rows, abs=1e-9)
    words = consensus(replace(network, calibration=FIVE)).words
    assert [w.confidence for w in words] == pytest.approx(1 / (1 + np.exp(-rows[:, :5] @ FIVE)))


@pytest.mark.parametrize(
    "weights", [CTC_CALIBRATION, GRAMMAR_CALIBRATION, shipped_calibration("en-us")]
)
def test_shipped_confidences_rise_with_the_posterior(weights):
    def confidence(p):
        network = network_from_slots([[Alternative("a", p, 0, 1), Alternative("b", 1 - p, 0, 1)]])
        return consensus(replace(network, calibration=weights)).words[0].confidence

    assert (np.diff([confidence(p) for p in (0.55, 0.9, 0.99, 0.9999)]) > 0).all()


@pytest.mark.parametrize(
    ("line", "weights"),
    [("", CTC_CALIBRATION), (f"calibration = {list(FIVE)}", FIVE), ("calibration = []", [0, 1])],
)
@pytest.mark.filterwarnings("ignore:.*(suffix|positive)")
def test_a_ctc_graph_and_its_lattices_keep_their_weights(tmp_path, line, weights):
    (tmp_path / "recipe.toml").write_text(line)
    model = write_model(
        tmp_path, ["<blk>", *"abcdé"], reference.arpa_text(reference.random_table(0, 2))
    )
    compile_graph(tmp_path / "recipe.toml", **model).save(tmp_path / "graph")
    scores = np.log(np.random.default_rng(0).dirichlet(np.full(6, 0.3), 8))
    lattice = Recognizer(graph=Graph.load(tmp_path / "graph")).lattice_from_scores(scores)
    lattice.save(tmp_path / "lattice.json")
    network = Lattice.load(tmp_path / "lattice.json").confusion_network()
    odds = np.array(list(slow_features(network.slots)))[:, : len(weights)] @ weights
    found = [word.confidence for word in network.best().words]
    assert found == pytest.approx(1 / (1 + np.exp(-odds)), abs=1e-4)


def test_a_ctc_grammar_has_weights_of_its_own(tmp_path):
    (tmp_path / "g.jsgf").write_text("#JSGF V1.0; grammar g; public <r> = a | b;")
    graph = compile_graph(model=["<blk>", "a", "b"], grammar=tmp_path / "g.jsgf")
    assert graph_data(graph).calibration == GRAMMAR_CALIBRATION


def test_a_node_with_the_time_of_an_unlikely_path_does_not_split_a_word():
    # "a b c" or "d c", with c from 2 s on in both, though the node after d says 2.7.
    times, source = np.array([0, 1, 2.7, 2, 3]), [0, 1, 3, 0, 2]
    links = make_links(source, [1, 3, 4, 2, 4], word=[1, 2, 3, 4, 3], duration=[1, 1, 1, 2, 1])
    links["graph_cost"][3], links["delay"] = 1, [0, 1, 2, 0, 2] - times[source]
    network = confusion_network(LatticeData(words=("", *"abcd"), dag=make_dag(times, links, 0, 4)))
    assert [(a.word, round(a.posterior, 6)) for a in network.slots[-1]] == [("c", 1)]


def test_fit_recovers_known_weights():
    rng, weights = np.random.default_rng(0), np.array([-0.5, 0.4, -1, 0.2, 0.3])
    rows = np.column_stack([np.ones(50_000), rng.normal(0, 2, (50_000, 4))])
    correct = rng.random(len(rows)) < 1 / (1 + np.exp(-rows @ weights))
    assert fit(rows, correct) == pytest.approx(weights, abs=0.03)


def test_without_data_the_prior_or_the_posterior_stands():
    nothing = np.empty((0, 10)), np.empty(0, bool)
    assert fit(*nothing) == (0, 1, *[0] * 8)
    assert fit(*nothing, FIVE) == (*FIVE, *[0] * 5)
