import math
import random

import numpy as np
import pytest

import fstasr
from fstasr.lm.corpus import read_corpus
from fstasr.lm.ngram.trie import JOINER
from fstasr.lm.perplexity import token_costs
from fstasr.lm.train.ngram import train_lm
from tests.ctc import spoken, write_model

pytestmark = pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")

WORDS = ["the", "cat", "sat", "a", "hat"]
PHRASES = ["the cat", "cat sat", "the cat sat", "a a"]


def random_text(seed, size, words=WORDS):
    rng = random.Random(seed)
    return [rng.choices(words, k=rng.randint(1, 7)) for _ in range(size)]


def divisions(words, lm):
    if not words:
        yield []
    for end in range(1, len(words) + 1):
        if (token := JOINER.join(words[:end])) in lm.words:
            yield from ([token, *rest] for rest in divisions(words[end:], lm))


def summed_cost(words, lm):
    return -math.log(sum(math.exp(-lm.sentence_cost(d)) for d in divisions(words, lm)))


def times(hypothesis):
    return [(word.text, round(word.start, 3), round(word.end, 3)) for word in hypothesis.words]


def compiled(folder, lm, /, **options):
    lm.save(folder / "lm.arpa")
    return fstasr.compile_graph(**{**options, "lm": folder / "lm.arpa"})


@pytest.fixture(scope="module")
def lm():
    return train_lm(random_text(0, 300), phrases=PHRASES)


def test_a_sentence_costs_the_sum_over_its_divisions(lm):
    text = random_text(1, 200)
    corpus = read_corpus(text)
    costs = np.add.reduceat(token_costs(lm, corpus), corpus.bounds[:-1])
    assert costs == pytest.approx([summed_cost(words, lm) for words in text], abs=3e-3)


def test_the_next_plain_words_sum_to_one(lm):
    scorer = lm.scorer([*WORDS, "<unk>"])
    state = np.array([scorer.start_state])
    for word in (0, 1, 2, 3, 3, 3):
        costs, following = scorer.advance(state.repeat(6), np.arange(6))
        assert np.exp(-costs).sum() + np.exp(-scorer.finish(state)[0]) == pytest.approx(1, abs=1e-4)
        state = following[[word]]


def test_a_planted_phrase_is_found_over_rounds(cli, tmp_path):
    text = random_text(2, 400, [*(f"w{i}" for i in range(50)), "as_if you know"])
    (tmp_path / "text").write_text("".join(" ".join(words) + "\n" for words in text))
    assert cli("lm", "train", tmp_path / "text", "--phrases", 2, "-o", tmp_path / "lm").code == 0
    assert {"as_if‿you‿know", "as_if", "you", "know"} < set(fstasr.load_lm(tmp_path / "lm").words)


def test_bad_phrases():
    with pytest.raises(fstasr.FstasrError, match="'the_cat' is one word"):
        train_lm(random_text(0, 50), phrases=["the_cat"])
    with pytest.warns(fstasr.FstasrWarning, match="left out: .*the dog"):
        assert not train_lm(random_text(0, 50), phrases=["the dog"]).phrases


def test_ctc_gives_plain_words_with_their_own_times(lm, tmp_path):
    model = write_model(tmp_path)
    plain = fstasr.Decoder(compiled(tmp_path, train_lm(random_text(0, 300)), **model))
    decoder = fstasr.Decoder(compiled(tmp_path, lm, **model))
    scores = spoken("_tthe|_caat||sat_|a|a|the|hat")
    expected = times(plain.decode(scores))
    assert [word for word, _, _ in expected] == ["the", "cat", "sat", "a", "a", "the", "hat"]
    lattice = decoder.lattice(scores)
    assert times(decoder.decode(scores)) == times(lattice.best()) == expected
    assert times(lattice.confusion_network().best()) == expected
    rescored = lattice.rescore(lm).best()
    # The sounds cost nothing, so this holds only if the first pass's cost was taken out exactly.
    assert rescored.cost == pytest.approx(summed_cost(rescored.text.split(), lm), abs=5e-3)


def test_a_reduced_pronunciation_is_divided_among_the_words(lm, tmp_path):
    lines = [f"{word} {' '.join(word)}\n" for word in WORDS]
    (tmp_path / "lexicon").write_text("".join(lines) + "the_cat d e c o\n")
    graph = compiled(tmp_path, lm, **write_model(tmp_path), lexicon=tmp_path / "lexicon")
    words = fstasr.Decoder(graph).decode(spoken("deco|hat")).words
    assert [word.text for word in words] == ["the", "cat", "hat"]
    assert [round(word.start / graph.frame_shift) for word in words] == [0, 2, 5]


def test_the_hmm_gives_plain_words_with_their_own_times(tmp_path, sample, hmm_graph):
    phrases = ["went down to the river", "in the", "in the morning", "go by"]
    graph = compiled(tmp_path, train_lm([sample.text] * 9, phrases=phrases))
    expected = fstasr.Recognizer(graph=hmm_graph).transcribe(sample.path)
    recognizer = fstasr.Recognizer(graph=graph)
    for found in (recognizer.transcribe(sample.path), recognizer.lattice(sample.path).best()):
        assert found.text == sample.text
        for word, other in zip(found.words, expected.words, strict=True):
            assert (word.start, word.end) == pytest.approx((other.start, other.end), abs=0.035)
