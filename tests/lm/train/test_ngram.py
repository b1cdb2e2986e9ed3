import gzip
import json
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fstasr import FstasrError, FstasrWarning, load_lm, mix_lms, perplexity, train_lm
from fstasr.lm.ngram.trie import advance
from tests.lm.reference import ngrams_of

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")

texts = st.lists(st.lists(st.sampled_from([*"abcde", "<unk>"]), max_size=7), max_size=25).map(
    lambda sentences: [*sentences, ["a"]]
)


def zipf_text(seed, sentences=1500, words=3000):
    rng = np.random.default_rng(seed)
    ranks = (rng.zipf(1.4, rng.integers(1, 9)) % words for _ in range(sentences))
    return [[f"w{rank}" for rank in sentence] for sentence in ranks]


def probability(model, history, word):
    state = 0
    for earlier in history:
        state = advance(model.trie, state, model.word_ids[earlier])[1]
    return math.exp(-advance(model.trie, state, model.word_ids[word])[0])


def assert_sums_to_one(model):
    for history, ngram in enumerate(ngrams_of(model)[: len(model.trie.backoff_cost)]):
        costs = [advance(model.trie, history, word)[0] for word in range(len(model.words))]
        assert np.exp(-np.array(costs)).sum() == pytest.approx(1, abs=1e-4), ngram


@settings(deadline=None, max_examples=150, derandomize=True)
@given(
    first=texts,
    second=texts,
    order=st.integers(1, 5),
    smoothing=st.sampled_from(["kneser-ney", "absolute", "katz"]),
    cutoffs=st.lists(st.integers(0, 2), max_size=4),
    weight=st.sampled_from([1, 0.1, 7]),
    size=st.integers(1, 60),
)
def test_histories_sum_to_one(first, second, order, smoothing, cutoffs, weight, size):
    options = {"order": order, "smoothing": smoothing, "cutoffs": cutoffs[: order - 1]}
    trained = train_lm(first, second, weights=[1, weight], **options)
    other = train_lm([[*sentence, "f"] for sentence in second], order=3, vocabulary_size=4)
    mixed, _ = mix_lms([trained, other], held_out=first)
    for model in (trained, mixed, trained.prune(max_ngrams=size), mixed.prune(threshold=0.01)):
        assert_sums_to_one(model)


def counted(text, order):
    padded = [("<s>", *sentence, "</s>") for sentence in text]
    return Counter(s[i : i + order] for s in padded for i in range(len(s) - order + 1))


@pytest.mark.parametrize("smoothing", ["kneser-ney", "absolute"])
def test_interpolated_models_follow_chen_and_goodman(smoothing):
    text = zipf_text(0)
    model, counts = train_lm(text, smoothing=smoothing), {n: counted(text, n) for n in (1, 2, 3)}
    for n in (1, 2) if smoothing == "kneser-ney" else ():
        before = Counter(ngram[1:] for ngram in counts[n + 1])
        counts[n] = Counter({ngram: before[ngram] or count for ngram, count in counts[n].items()})
    del counts[1]["<s>",]

    def expected(history, word):
        table = counts[len(history) + 1]
        n = Counter(table.values())
        y = n[1] / (n[1] + 2 * n[2])
        off = [0, *(k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))]
        off = off if smoothing == "kneser-ney" else [0, y, y, y]
        seen = [count for ngram, count in table.items() if ngram[:-1] == history]
        lower = expected(history[1:], word) if history else 1 / (len(model.words) - 1)
        if not seen:
            return lower
        own = table[*history, word]
        return (own - off[min(own, 3)] + sum(off[min(c, 3)] for c in seen) * lower) / sum(seen)

    for *history, word in [*list(counted(zipf_text(1), 3))[:150], ("w1", "w1", "<unk>")]:
        if {*history, word} <= set(model.words):
            wanted = expected(tuple(history), word)
            assert probability(model, history, word) == pytest.approx(wanted, rel=1e-4)


def test_katz_gives_good_turing_counts(data):
    text = [line.split() for line in (data / "text/consultations-train.txt").open()]
    model, counts, histories = (
        train_lm(text, order=2, smoothing="katz"),
        counted(text, 2),
        counted(text, 1),
    )
    n = Counter(counts.values())
    common = 8 * n[8] / n[1]
    for (history, word), r in counts.items():
        if history == "THE":
            share = ((r + 1) * n[r + 1] / (r * n[r]) - common) / (1 - common) if r < 8 else 1
            wanted = share * r / histories[history,]
            assert probability(model, [history], word) == pytest.approx(wanted, rel=1e-4)


def test_cutoffs_and_vocabularies(tmp_path):
    text = zipf_text(2)
    kept = [sum(count > 1 for count in counted(text, n).values()) for n in (2, 3)]
    assert list(train_lm(text, cutoffs=[1]).counts[1:]) == kept

    first, second = ["a a b", "c a"], ["b b d d d e"]
    (tmp_path / "lexicon").write_text("a AH\nz Z\nz(2) Z IY\n")
    for options, words in [
        ({"vocabulary": tmp_path / "lexicon"}, "az"),
        ({"vocabulary_size": 3}, "abd"),
        ({"vocabulary_size": 1, "weights": [1, 9]}, "d"),
        ({"min_counts": [1, 3]}, "abcd"),
    ]:
        assert set(train_lm(first, second, **options).words) == {"<s>", "</s>", "<unk>", *words}


def test_a_weight_moves_probability_and_equal_weights_do_not():
    first, second = zipf_text(3), [[f"x{word}" for word in s] for s in zipf_text(4)]
    plain, equal, heavy = (train_lm(first, second, weights=w) for w in ([], [3, 3], [1, 9]))
    assert equal.trie.cost == pytest.approx(plain.trie.cost, abs=1e-4)
    ratio = probability(heavy, ["<s>"], "xw1") / probability(plain, ["<s>"], "xw1")
    assert ratio == pytest.approx(1.8, rel=0.02)


def test_tiny_text_gives_a_warning():
    with pytest.warns(FstasrWarning, match="too small or repetitive"):
        model = train_lm(["yes"] * 50, order=6)
    assert (model.order, model.sentence_cost(["yes"]) < 0.1) == (3, True)
    assert model.sentence_cost(["no", "yes"]) < math.inf


def test_text_options(tmp_path):
    (tmp_path / "t.gz").write_bytes(
        gzip.compress("<s> “Don’t,\tSTOP!” </s>\n\n \n你好 a\u00a0b".encode())
    )
    assert train_lm(tmp_path / "t.gz").words[3:] == ("“Don’t,", "STOP!”", "你好", "a\u00a0b")
    assert train_lm(tmp_path / "t.gz", normalize=True).words[3:] == (
        "don't",
        "stop",
        "你好",
        "a",
        "b",
    )
    assert train_lm(["你好 ab"], characters=True).words[3:] == ("你", "好", "a", "b")


@pytest.mark.parametrize(
    "options",
    [{"order": 0}, {"smoothing": "x"}, {"weights": [0]}, {"cutoffs": [1] * 3}, {"vocabulary": []}],
)
def test_bad_options(options):
    with pytest.raises(FstasrError):
        train_lm(["a b"], **options)


@pytest.mark.parametrize("name", ["lm.arpa", "lm.arpa.gz", "lm.fstlm"])
def test_saved_models_score_the_same(tmp_path, name):
    model, test = train_lm(zipf_text(5), order=4), zipf_text(6, 50)
    model.save(tmp_path / name)
    costs = [model.sentence_cost(sentence) for sentence in test]
    loaded = load_lm(tmp_path / name)
    assert [loaded.sentence_cost(sentence) for sentence in test] == pytest.approx(costs, abs=1e-4)


@pytest.mark.parametrize("smoothing", ["kneser-ney", "katz"])
def test_kenlm_scores_our_files_as_we_do(tmp_path, smoothing):
    kenlm = pytest.importorskip("kenlm")
    model, test = (
        train_lm(zipf_text(5), order=4, smoothing=smoothing, cutoffs=[0, 1]),
        zipf_text(6, 200),
    )
    model.save(tmp_path / "lm.arpa")
    theirs = kenlm.Model(str(tmp_path / "lm.arpa"))
    scores = [
        score for s in test for score, _, unknown in theirs.full_scores(" ".join(s)) if not unknown
    ]
    assert perplexity(model, test).perplexity == pytest.approx(10 ** -np.mean(scores), rel=1e-5)


def test_em_finds_the_share_of_each_source():
    def source(seed, prefix, sentences):
        return [[prefix + word for word in s] * 6 for s in zipf_text(seed, sentences, 20)]

    parts = [train_lm(source(0, prefix, 500), order=2) for prefix in "xy"]
    mixed, weights = mix_lms(parts, held_out=source(1, "x", 300) + source(2, "y", 100))
    assert weights == pytest.approx([0.75, 0.25], abs=0.03)
    wanted = weights[0] * probability(parts[0], ["xw1"], "xw2")
    assert probability(mixed, ["xw1"], "xw2") == pytest.approx(wanted, rel=1e-4)


def test_the_commands(cli, tmp_path):
    for seed in range(3):
        (tmp_path / f"{seed}.txt").write_text("\n".join(map(" ".join, zipf_text(seed))))
        cli("lm", "train", tmp_path / f"{seed}.txt", "--order", 2, "-o", tmp_path / f"{seed}.arpa")
    parts, test = (tmp_path / "0.arpa", tmp_path / "1.arpa"), tmp_path / "2.txt"
    mixed = cli("lm", "mix", *parts, "--held-out", test, "-o", tmp_path / "mix.arpa")
    assert float(mixed.out.split()[0]) == pytest.approx(0.5, abs=0.1)
    cli("lm", "prune", tmp_path / "mix.arpa", "--max-ngrams", 1500, "-o", tmp_path / "small.arpa")
    cli("lm", "convert", tmp_path / "small.arpa", "-o", tmp_path / "small.fstlm")
    small = load_lm(tmp_path / "small.fstlm")
    assert small.num_ngrams == 1500
    printed = json.loads(cli("lm", "perplexity", tmp_path / "small.fstlm", test, "--json").out)
    assert printed["perplexity"] == perplexity(small, test).perplexity

    (tmp_path / "empty").write_text("\n")
    result = cli("lm", "train", tmp_path / "empty", "-o", tmp_path / "none")
    assert (result.code, result.err.count("\n"), (tmp_path / "none").exists()) == (1, 1, False)
