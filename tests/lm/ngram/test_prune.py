import math

import numpy as np
import pytest

from fstasr.lm.ngram.prune import prune, restrict
from fstasr.lm.ngram.trie import advance
from tests.lm import reference

PREDICTED = (*reference.WORDS, "</s>")


def model_of(tmp_path, table):
    return reference.load_text(tmp_path, reference.arpa_text(table))[0]


def entropy_gain(table, ngram):
    """The divergence from the model without `ngram`, summed word by word."""
    history = ngram[:-1]
    before = {w: 10 ** reference.log10_prob(table, history, w) for w in PREDICTED}
    freed = [w for w in PREDICTED if w == ngram[-1] or (*history, w) not in table]
    lower = {w: 10 ** reference.log10_prob(table, history[1:], w) for w in freed}
    weight = sum(before[w] for w in freed) / sum(lower.values())
    prefixes = [history[: i + 1] for i in range(len(history))]
    history_prob = 10 ** sum(table[("</s>",) if p == ("<s>",) else p][0] for p in prefixes)
    return history_prob * sum(before[w] * math.log(before[w] / (weight * lower[w])) for w in freed)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("threshold", [1e-3, 1e-2])
def test_threshold_keeps_what_the_divergence_asks_for(tmp_path, order, threshold):
    table = reference.random_table(order, order)
    wanted = [n for n in table if len(n) == 1 or math.expm1(entropy_gain(table, n)) >= threshold]
    pruned = prune(model_of(tmp_path, table), threshold=threshold)
    assert set(reference.ngrams_of(pruned)) == {n[:i] for n in wanted for i in range(len(n) + 1)}


@pytest.mark.parametrize("budget", [0, 8, 20, 50])
@pytest.mark.parametrize("dropped", ["", "b"])
def test_budget_is_met_and_histories_sum_to_one(tmp_path, budget, dropped):
    model = model_of(tmp_path, reference.random_table(1, 4))
    model = restrict(model, np.array([word != dropped for word in model.words]))
    assert prune(model, max_ngrams=model.num_ngrams) is model
    pruned = prune(model, max_ngrams=budget)
    assert pruned.num_ngrams == max(budget, len(model.words))
    assert set(reference.ngrams_of(pruned)) < set(reference.ngrams_of(model))
    for history in range(1, len(pruned.trie.backoff_cost)):
        costs = [advance(pruned.trie, history, word)[0] for word in range(len(model.words))]
        assert np.exp(-np.array(costs)).sum() == pytest.approx(1, abs=1e-4)


def test_restricting_changes_no_kept_sentence(tmp_path):
    table = reference.random_table(2, 4)
    model = model_of(tmp_path, table)
    restricted = restrict(model, np.array([word in "acd" for word in model.words]))
    assert restricted.words == model.words
    assert not any({"b", "é"} & set(n) for n in reference.ngrams_of(restricted) if len(n) > 1)
    assert restricted.sentence_cost(["a", "b"]) == math.inf
    for words in reference.random_sentences(words="acd"):
        expected = reference.sentence_cost(table, words)
        assert restricted.sentence_cost(words) == pytest.approx(expected)
