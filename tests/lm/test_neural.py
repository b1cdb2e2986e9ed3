import numpy as np
import pytest

import fstasr
from fstasr.lm.corpus import read_corpus
from fstasr.lm.neural import token_tree
from fstasr.lm.perplexity import perplexity, token_costs
from fstasr.lm.train.ngram import train_lm

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")
pytestmark = pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")

LINES = ["the cat sat down", "THE DOG SAT DOWN", "the cat", "a zyzzyva sat down"]
TEXT = [f"{a} x y {a}".split() for a in "abc"] * 200 + [["rare", "x"]]


def tiny(folder, network):
    letters = [*"abcdefghijklmnopqrstuvwxyz.Ġ", "<|endoftext|>"]
    (folder / "vocab.json").write_text(str({c: i for i, c in enumerate(letters)}).replace("'", '"'))
    (folder / "merges.txt").write_text("#version: 0.2\n")
    (folder / "tokenizer_config.json").write_text('{"tokenizer_class": "GPT2Tokenizer"}')
    network.save_pretrained(folder)
    return fstasr.load_lm(folder)


@pytest.fixture
def gpt(tmp_path):
    torch.manual_seed(0)
    config = transformers.GPT2Config(
        vocab_size=29, n_positions=32, n_embd=16, n_layer=2, n_head=2, initializer_range=0.5
    )
    return tiny(tmp_path, transformers.GPT2LMHeadModel(config))


@pytest.fixture(scope="module")
def network():
    return fstasr.train_neural_lm(TEXT, backoff=train_lm(TEXT, order=2), shortlist=5, epochs=10)


def check_against_full_passes(lm):
    plain = transformers.AutoModelForCausalLM.from_pretrained(lm.network.name_or_path)
    expected = 0.0
    for line in LINES:
        ids = [lm.tokenizer.eos_token_id, *lm.tokenizer(line.lower())["input_ids"]]
        with torch.no_grad():
            scores = plain(torch.tensor([ids])).logits[0].log_softmax(1)
        expected -= float(scores[range(len(ids) - 1), ids[1:]].sum())
        expected -= float(scores[-1, list(lm.end_tokens)].logsumexp(0))
    assert perplexity(lm, LINES).cost == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("most_bytes", [2**30, 0])
def test_causal_costs_are_exact(gpt, monkeypatch, most_bytes):
    monkeypatch.setattr(token_tree, "_MOST_BYTES", most_bytes)
    assert gpt.reads_trees
    check_against_full_passes(gpt)


def test_a_network_that_reads_no_trees_is_exact_too(tmp_path):
    config = transformers.BloomConfig(vocab_size=29, hidden_size=16, initializer_range=0.5)
    check_against_full_passes(tiny(tmp_path, transformers.BloomForCausalLM(config)))


def test_distilgpt2(data):
    lm = fstasr.load_lm("distilbert/distilgpt2")
    assert lm.reads_trees
    check_against_full_passes(lm)


def test_a_sentence_may_outgrow_the_context(gpt):
    assert np.isfinite(perplexity(gpt, ["the cat " * 20]).cost)


def test_a_broken_folder_is_refused(tmp_path):
    (tmp_path / "config.json").write_text("{}")
    with pytest.raises(fstasr.FstasrError, match="causal model"):
        fstasr.load_lm(tmp_path)


@pytest.mark.parametrize("mixed", [False, True])
def test_probabilities_sum_to_one(network, mixed):
    lm = fstasr.interpolate_lms([network, train_lm(TEXT)], weights=[1, 3]) if mixed else network
    scorer, state = lm.scorer(["a", "b", "c", "x", "y", "rare", "<unk>"]), 0
    for word in (0, 3, 5, 6, 4):
        costs, following = scorer.advance(np.full(7, state), np.arange(7))
        total = np.exp(-costs).sum() + np.exp(-scorer.finish(np.array([state]))[0])
        assert total == pytest.approx(1, abs=1e-4)
        state = following[word]


def test_the_network_learns_what_a_bigram_cannot(network):
    bigram = train_lm(TEXT, order=2)
    assert perplexity(network, TEXT).perplexity < 0.9 * perplexity(bigram, TEXT).perplexity


def test_interpolation_follows_its_formula(gpt, network):
    corpus = read_corpus(TEXT[:3])
    a, b = token_costs(gpt, corpus), token_costs(network, corpus)
    linear = -np.log(0.25 * np.exp(-a) + 0.75 * np.exp(-b))
    for log_linear, expected in ((False, linear), (True, 0.25 * a + 0.75 * b)):
        lm = fstasr.interpolate_lms([gpt, network], weights=[1, 3], log_linear=log_linear)
        assert token_costs(lm, corpus) == pytest.approx(expected, abs=1e-4)


def test_the_command_is_seeded_and_stores_the_model(cli, tmp_path):
    (tmp_path / "text").write_text("".join(" ".join(line) + "\n" for line in TEXT))
    path = tmp_path / "net.fstlm"
    assert cli("lm", "neural", tmp_path / "text", "--epochs", 2, "-o", path).code == 0
    again = fstasr.train_neural_lm(TEXT, epochs=2)
    assert perplexity(fstasr.load_lm(path), TEXT) == perplexity(again, TEXT)


def test_histories_merge_by_their_last_words(gpt, network):
    scorer = fstasr.interpolate_lms([gpt, network]).scorer(["a", "b", "x"])
    states = scorer.advance(np.zeros(2, np.int64), np.arange(2))[1]
    for merged in (False, False, True):
        states = scorer.advance(states, np.full(2, 2))[1]
        assert states[0] != states[1]
        assert (len(set(scorer.merge_keys(states))) == 1) == merged
