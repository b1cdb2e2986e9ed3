import math
import subprocess
import sys
from collections import Counter
from itertools import pairwise, product

import numpy as np
import pytest

import fstasr
from fstasr.core.errors import collected_warnings
from fstasr.lm.classes.adaptive import SMOOTHING, exchange_for_domain
from fstasr.lm.classes.exchange import exchange
from fstasr.lm.corpus import read_corpus
from fstasr.lm.perplexity import perplexity, token_costs
from fstasr.lm.stored import read_lm_store, write_lm_store
from fstasr.lm.train.ngram import train_lm

pytestmark = pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")
KINDS = ["class", "adapted", "adaptive", "function", "interpolated"]


def random_text(seed, letters="abcdefgh"):
    rng = np.random.default_rng(seed)
    return [rng.choice(list(letters), rng.integers(1, 7)).tolist() for _ in range(60)]


@pytest.fixture(scope="module")
def models():
    text = random_text(0)
    classes = fstasr.train_class_lm(text, classes=4, vocabulary=list("abcdefgz"))
    adapted = fstasr.adapt_class_lm(classes, random_text(1, "abxy"))
    adaptive = fstasr.train_class_lm(text, classes=4, adapt_to=random_text(1, "abxy"))
    pairs = fstasr.train_function_word_lm(text, function_words=3)
    mixed = fstasr.interpolate_by_word([train_lm(text), classes, adapted, pairs], random_text(2))
    return dict(zip(KINDS, [classes, adapted, adaptive, pairs, mixed], strict=True))


def log_likelihood(corpus, word_class):
    bigrams = [(v, w) for v, w in pairwise(corpus.tokens.tolist()) if w != 1]
    c = word_class.tolist()
    pairs, words = Counter((c[v], c[w]) for v, w in bigrams), Counter(w for _, w in bigrams)
    left, right = Counter(c[v] for v, _ in bigrams), Counter(c[w] for _, w in bigrams)
    return sum(
        math.log(pairs[c[v], c[w]] / left[c[v]] * words[w] / right[c[w]]) for v, w in bigrams
    )


@pytest.mark.parametrize("seed", range(4))
def test_exchange_gains_what_it_says_and_leaves_no_better_move(seed):
    corpus = read_corpus(random_text(seed))
    word_class = np.array([0, 1, 2, 3, 4, 5, 3, 4, 5, 3, 4], np.int32)
    start = log_likelihood(corpus, word_class)
    gain = exchange(corpus, word_class, np.arange(3, 11), range(3, 6), 50)
    assert gain > 0
    assert log_likelihood(corpus, word_class) == pytest.approx(start + gain)
    for word, target in product(range(3, 11), range(3, 6)):
        moved = word_class.copy()
        moved[word] = target
        assert log_likelihood(corpus, moved) < start + gain + 1e-5


def adapted_log_likelihood(general, domain, word_class):
    """Of the domain's text, with words within classes from it, and class pairs from the other."""
    c, classes = word_class.tolist(), word_class.max() + 1
    old, new = (
        [(v, w) for v, w in pairwise(x.tokens.tolist()) if w != 1] for x in (general, domain)
    )
    pairs, left = Counter((c[v], c[w]) for v, w in old), Counter(c[v] for v, _ in old)
    words, right = Counter(w for _, w in new), Counter(c[w] for _, w in new)
    return sum(
        math.log((pairs[c[v], c[w]] + SMOOTHING) / (left[c[v]] + SMOOTHING * classes))
        + math.log(words[w] / right[c[w]])
        for v, w in new
    )


@pytest.mark.parametrize("seed", range(4))
def test_adaptive_exchange_gains_what_it_says_and_leaves_no_better_move(seed):
    # Each text lacks a word of the other.
    texts = random_text(seed, "aabcdefg"), random_text(seed + 9, "bcdeefffgh")
    general, domain = (read_corpus(text).over("abcdefgh") for text in texts)
    word_class = np.array([0, 1, 2, 3, 4, 5, 3, 4, 5, 3, 4], np.int32)
    start = adapted_log_likelihood(general, domain, word_class)
    gain = exchange_for_domain(general, domain, word_class, np.arange(3, 11), 50)
    assert gain > 0
    assert adapted_log_likelihood(general, domain, word_class) == pytest.approx(start + gain)
    for word, target in product(range(3, 11), range(3, 6)):
        moved = word_class.copy()
        moved[word] = target
        if len(set(moved)) == 6:
            assert adapted_log_likelihood(general, domain, moved) < start + gain + 1e-5


def test_adaptive_clustering_follows_a_word_whose_use_has_changed(tmp_path):
    def text(nouns, verbs):
        return [f"the {noun} will {verb}" for noun, verb in product(nouns, verbs)] * 5

    general = text(["DOG", "CAT", "COW"], ["RUN", "EAT", "COUGH"])
    domain = text(["dog", "cough", "fever"], ["run", "eat"])
    plain = fstasr.adapt_class_lm(fstasr.train_class_lm(general, classes=4), domain)
    for name, lines in ("general", general), ("domain", domain):
        (tmp_path / name).write_text("\n".join(lines))
    output, given = tmp_path / "lm.fstlm", ["--classes", "4", "--adapt-to", tmp_path / "domain"]
    command = [sys.executable, "-m", "fstasr", "lm", "cluster", tmp_path / "general", *given]
    subprocess.run([*command, "-o", output], check=True, capture_output=True)
    adaptive = fstasr.load_lm(output)
    for lm, like in (plain, "run"), (adaptive, "dog"):
        assert len(set(lm.word_class[lm.find_words(["cough", like])])) == 1
    # Six equally likely sentences of five tokens each, and a little for smoothing.
    assert perplexity(adaptive, domain).perplexity == pytest.approx(6 ** (1 / 5), rel=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_every_history_sums_to_one(models, kind):
    letters = list("abcdefghxyz")
    words = ["<unk>", *np.array(letters)[models[kind].knows(letters)].tolist()]
    scorer = models[kind].scorer(words)
    states = np.array([scorer.start_state])
    for _ in range(4):
        each = np.tile(np.arange(len(words)), len(states))
        costs, following = scorer.advance(np.repeat(states, len(words)), each)
        totals = np.exp(-costs).reshape(len(states), -1).sum(1) + np.exp(-scorer.finish(states))
        assert totals == pytest.approx(1, abs=1e-5)
        states = np.unique(following)


@pytest.mark.parametrize("kind", KINDS)
def test_saving_loading_and_damage(models, kind, tmp_path):
    path, text = tmp_path / "lm.fstlm", read_corpus(random_text(5, "abcxq"))
    models[kind].save(path)
    assert np.array_equal(token_costs(fstasr.load_lm(path), text), token_costs(models[kind], text))
    stored = read_lm_store(path)
    for name, array in stored.arrays.items():
        arrays = {**stored.arrays, name: array[:-1]}
        write_lm_store(tmp_path / "bad.fstlm", stored.meta["type"], stored.meta, arrays)
        with pytest.raises(fstasr.FstasrError, match="damaged"):
            fstasr.load_lm(tmp_path / "bad.fstlm")


@pytest.mark.parametrize(("order", "count"), [(1, 0), (2, 1)])
def test_fixed_discounts_are_reported_only_above_unigrams(order, count):
    with collected_warnings() as messages:
        fstasr.train_class_lm(["a b"] * 50, classes=2, order=order)
    assert len(messages) == count


def test_adaptation_puts_a_new_word_with_its_like():
    text = [list(s) for s in product(["the", "a"], ["cat", "dog"], ["ran", "sat"])] * 3
    lm = fstasr.train_class_lm(text, classes=3)
    adapted = fstasr.adapt_class_lm(lm, ["the fox ran", "a fox sat", "a cat sat"])
    fox, cat, dog, ran = adapted.find_words(["fox", "cat", "dog", "ran"])
    assert adapted.class_ngram is lm.class_ngram
    assert adapted.word_class[fox] == adapted.word_class[dog] != adapted.word_class[ran]
    assert adapted.word_cost[fox] < adapted.word_cost[cat] < adapted.word_cost[dog]


def test_a_content_word_is_remembered_across_function_words():
    text = ["sail to the sea", "walk to the shop"] * 50
    lm = fstasr.train_function_word_lm(text, function_words=["to", "the"])
    sea, shop = (perplexity(lm, [f"sail to the {word}"]).cost for word in ("sea", "shop"))
    # The trigram gives each a half.
    assert shop - sea == pytest.approx(math.log((0.3 + 0.35) / 0.35), abs=0.02)


def test_weights_follow_the_word_before():
    one, two = train_lm(["a x", "b x"] * 9, order=2), train_lm(["a y", "b y"] * 9, order=2)
    lm = fstasr.interpolate_by_word([one, two], ["a x", "b y"] * 90)
    weights = dict(zip(lm.previous_words, lm.weights[:, 0], strict=True))
    assert weights["a"] > 0.9 > 0.1 > weights["b"]


@pytest.mark.parametrize("kind", KINDS)
def test_rescoring_a_lattice(models, kind, tmp_path):
    from tests.lattice import test_lattice as lattices

    old, other = train_lm(random_text(7)), train_lm(random_text(8))
    lattice = lattices.tangled(1, words=["<eps>", *"abcdef" * 9])
    before = lattices.best_costs(lattice.rescore(other, old_lm=old))
    after = lattices.best_costs(lattice.rescore(models[kind], old_lm=old))
    assert any(before)
    for words in filter(None, before):
        change = token_costs(models[kind], read_corpus([words])).sum() - other.sentence_cost(words)
        assert after[words] - before[words] == pytest.approx(change, abs=2e-3)


def test_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text").write_text("".join(" ".join(s) + "\n" for s in random_text(0)))
    for command in [
        "cluster text --classes 3 -o c.fstlm --class-list list",
        "adapt c.fstlm text -o a.fstlm",
        "function-words text --commonest 2 -o f.fstlm",
        "interpolate a.fstlm f.fstlm --held-out text -o i.fstlm",
        "perplexity i.fstlm text",
    ]:
        assert not cli("lm", *command.split()).code
    listed = [line.split() for line in (tmp_path / "list").read_text().splitlines()]
    assert sorted(word for _, _, word in listed) == list("abcdefgh")
    assert sum(float(p) for _, p, _ in listed) == pytest.approx(3, abs=1e-4)
    assert "no ARPA form" in cli("lm", "cluster", "text", "-o", "c.arpa").err
    assert "no class model" in cli("lm", "adapt", "f.fstlm", "text", "-o", "x.fstlm").err
