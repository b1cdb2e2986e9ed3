import random
from functools import cache

import pytest

from fstasr import ConfusionNetwork, FstasrError, Hypothesis, Word
from fstasr.lattice import combine
from fstasr.lattice.confusion import network_from_slots
from fstasr.lattice.data import Alternative
from fstasr.lattice.lattice import public_network


def said(text, confidence=None, *, step=0.5, start=0.0):
    words = enumerate(text.split())
    return Hypothesis(
        tuple(Word(w, start + n * step, start + (n + 1) * step, confidence) for n, w in words), 0
    )


def vote(*systems, weights=None):
    return ConfusionNetwork.combine(systems, weights).best().text


@pytest.mark.parametrize("step", [0.3, 0])
def test_the_majority_mends_every_kind_of_error(step):
    texts = ["a x c d e", "A B D E", "a b c d y e"]
    assert vote(*(said(text, step=step) for text in texts)) == "a B c d e"


def test_confidence_then_weight_then_order_decides():
    assert vote(said("a", 0.5), said("b", 0.9)) == "b"
    assert vote(said("a", 0.5), said("b", 0.9), weights=[2, 1]) == "a"
    assert vote(said("a"), said("b")) == "a"
    assert vote(said("a"), said("")) == "a"
    assert vote(said(""), said("a")) == vote(said(""), said("")) == ""


def test_words_far_apart_do_not_vote_together():
    assert vote(said("yes"), said("yes", start=30), said("")) == ""


def test_posteriors_are_averaged():
    def network(**posteriors):
        slot = [Alternative(word, p, 0, 1) for word, p in posteriors.items()]
        return public_network(network_from_slots([slot]))

    (slot,) = ConfusionNetwork.combine([network(a=0.6, b=0.4), network(c=0.6, b=0.4)], [1, 3]).slots
    assert {a.word: a.posterior for a in slot} == pytest.approx({"c": 0.45, "b": 0.4, "a": 0.15})


@pytest.mark.parametrize("seed", range(30))
def test_the_alignment_has_the_least_edit_distance(seed):
    rng = random.Random(seed)
    a, b = (rng.choices("abc", k=rng.randrange(12)) for _ in range(2))

    @cache
    def distance(i, j):
        if not (i and j):
            return i + j
        gap = 1 + min(distance(i - 1, j), distance(i, j - 1))
        return min(gap, distance(i - 1, j - 1) + (a[i - 1] != b[j - 1]))

    slots = ConfusionNetwork.combine([said(" ".join(x), step=0) for x in (a, b)]).slots
    assert sum(len(slot) > 1 for slot in slots) == distance(len(a), len(b))
    assert all(sum(x.posterior for x in slot) == pytest.approx(1) for slot in slots)


def test_the_band_follows_time_past_a_long_gap(monkeypatch):
    monkeypatch.setattr(combine, "_MOST_CELLS", 0)
    whole = said(" ".join(f"w{n}" for n in range(3000)))
    late, early = Hypothesis(whole.words[1000:], 0), Hypothesis(whole.words[:2000], 0)
    network = ConfusionNetwork.combine([late, early, whole])
    assert (len(network.slots), network.best().text) == (3000, whole.text)


@pytest.mark.parametrize(
    ("systems", "weights"),
    [([], None), (["a"], None), ([said("a")], [1, 2]), ([said("a")], [0]), ([said("a", -3)], None)],
)
def test_bad_input(systems, weights):
    with pytest.raises(FstasrError):
        ConfusionNetwork.combine(systems, weights)
