"""Forced alignment and estimation, against planted scores and the decoder's own times."""

import json
import pickle
import shutil
from itertools import pairwise

import numpy as np
import pytest

import fstasr
from fstasr.acoustic.replay import Replay
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import read_rules
from tests.ctc import spoken, write_model

RULE = "voicing: t -> d / a _ # ; 0.25\n"
LEXICON = "the t h e\nthe t h a\nthe t h i\ncat c a t\nsat s a t\nsee 0.5 s e e\n"


def spans(items, shift=0.02):
    return [(x.text, round(x.start / shift), round(x.end / shift)) for x in items]


@pytest.fixture
def tokens(tmp_path):
    return write_model(tmp_path)["model"]


@pytest.fixture(scope="module")
def english():
    return fstasr.Aligner(guess=False)


def test_ctc_times_are_the_planted_ones(tokens):
    found = fstasr.Aligner(tokens).align_scores(spoken("__tth_e||_se_ee_"), "The - “see!”")
    assert spans(found.words) == [("The", 2, 7), ("“see!”", 10, 15)]
    assert spans(found.phones) == [
        *[("t", 2, 4), ("h", 4, 5), ("e", 6, 7)],
        *[("s", 10, 11), ("e", 11, 12), ("e", 13, 15)],
    ]
    assert fstasr.Aligner(tokens).align_scores(spoken("___"), "").words == ()


def test_a_long_recording(tokens):
    found = fstasr.Aligner(tokens).align_scores(spoken("_the|__cat|_" * 2000), "the cat " * 2000)
    assert spans(found.words[1::2]) == [("cat", 12 * i + 7, 12 * i + 10) for i in range(2000)]


@pytest.mark.parametrize(("kept", "passes"), [(1 << 20, 0), (100, 2)])
def test_scores_are_computed_again_only_if_too_many_to_keep(monkeypatch, kept, passes):
    blocks, calls = [np.zeros((2, 10), "f4")] * 3, []
    replay = Replay(iter(blocks), lambda: calls.append(1) or iter(blocks), kept)
    assert ([len(list(replay)) for _ in range(3)], len(calls)) == ([3, 3, 3], passes)


def test_hmm_times_are_the_decoders(english, sample, hmm_graph):
    recognizer = fstasr.Recognizer(graph=hmm_graph)
    decoded = recognizer.decoder.decode(recognizer.scores(sample.path))
    found = english.align(sample.path, sample.text)
    assert spans(found.words, 0.01) == spans(decoded.words, 0.01)
    assert [p.text for p in found.phones] == [p for word in found.pronunciations for p in word]


def test_bad_transcripts(english, sample):
    with pytest.raises(fstasr.FstasrError, match=r"2 of .* \('zzyqx', '42'\)"):
        english.align(sample.path, "the zzyqx 42 zzyqx")
    with pytest.raises(fstasr.FstasrError, match="needs at least 3,000"):
        english.align(sample.path, "a " * 1000)


def test_missing_words_are_guessed_and_named(tokens, tmp_path):
    (tmp_path / "lexicon").write_text("cat c a t\nsat s a t\nhat h a t\nat a t\n")
    aligner = fstasr.Aligner(tokens, lexicon=tmp_path / "lexicon")
    with pytest.warns(fstasr.FstasrWarning, match="guessed: 'cats'"):
        assert aligner.align_scores(spoken("cats"), "cats").pronunciations == (tuple("cats"),)


def test_the_command_and_one_utterance_failing_alone(cli, tokens, tmp_path):
    (data := tmp_path / "data").mkdir()
    for name, frames in {"a": "_the|cat", "b": "t", "c": "sat"}.items():
        np.save(data / f"{name}.npy", spoken(frames))
    (data / "a.lab").write_text("the\ncat\n")
    (data / "b.txt").write_text("the cat")
    run = cli("align", data, "--model", tokens, "-j", 2)
    assert (run.code, run.out) == (1, "a 1 0.020 0.060 the\na 1 0.100 0.060 cat\n")
    assert "b.npy: has 1 frames" in run.err
    assert "c.npy: has no transcript" in run.err

    (data / "text").write_text("a the cat\nb\nc sat\n")
    assert cli("align", data, "--model", tokens, "--format", "textgrid", "-o", tmp_path).code == 0
    grid = (tmp_path / "c.TextGrid").read_text()
    texts = [
        line.split('"')[1] for line in grid.splitlines() if line.strip()[:4] in ("name", "text")
    ]
    assert texts == ["words", "sat", "phones", "s", "a", "t"]

    one = ("align", data / "c.npy", "--model", tokens)
    assert cli(*one, "--text", data / "text", "--phones").out.startswith("c 1 0.000 0.020 s\n")
    record = json.loads(cli(*one, "--transcript", "sat", "--format", "json").out)
    assert record["words"] == [{"text": "sat", "start": 0, "end": 0.06}]


def test_estimates_are_the_smoothed_counts(cli, tokens, tmp_path):
    (tmp_path / "lexicon").write_text(LEXICON + "\ndr [Dr.] d o c\n")
    (tmp_path / "rules").write_text(RULE)
    np.save(tmp_path / "a.npy", spoken("the|cad|the|cat|tha|sad|the|sad"))
    (tmp_path / "a.txt").write_text("The cat, the cat, the sat the sat")
    run = cli(
        *("lexicon", "estimate", tmp_path / "a.npy", "--model", tokens, "-o", tmp_path / "out"),
        *("--lexicon", tmp_path / "lexicon", "--rules", tmp_path / "rules"),
        *("--rules-output", tmp_path / "out.rules"),
    )
    assert run.code == 0, run.err
    entries = read_lexicon(tmp_path / "out").entries
    assert [p.probability for p in entries["the"]] == [1, 2 / 4, 1 / 4]
    assert entries["see"][0].probability == 0.5
    assert read_lexicon(tmp_path / "out").written == {"dr": "Dr."}
    rule = read_rules(tmp_path / "out.rules").rules[0]
    assert rule.probability == pytest.approx((3 + 2 * 0.25) / (4 + 2), abs=1e-3)


def test_the_silence_probability_counts_the_gaps(english, sample, tmp_path):
    shutil.copy(sample.path, tmp_path / "a.wav")
    (tmp_path / "a.txt").write_text(sample.text)
    words = english.align(sample.path, sample.text).words
    gaps = sum(a.end < b.start for a, b in pairwise(words))
    found = fstasr.estimate_pronunciations(english, tmp_path)
    assert found.silence_probability == pytest.approx((gaps + 1) / (len(words) + 1))


def test_a_rule_applies_across_words(tmp_path):
    tokens = write_model(tmp_path, ["<blk>", "D", "IH", "JH", "Y", "UW"])["model"]
    (tmp_path / "lexicon").write_text("did D IH D\nyou Y UW\n")
    (tmp_path / "rules").write_text("palatal: D # Y -> JH # 0 ; 0.2\n")
    said = ["D", "IH", "JH", "UW", "UW"]
    scores = spoken(said, ["<blk>", "D", "IH", "JH", "Y", "UW"])
    options = {"model": tokens, "lexicon": tmp_path / "lexicon"}
    found = fstasr.Aligner(**options, rules=tmp_path / "rules").align_scores(scores, "did you")
    assert [phone.text for phone in found.phones] == said[:-1]
    assert spans(found.words) == [("did", 0, 3), ("you", 3, 5)]
    assert found.pronunciations == (("D", "IH", "D"), ("Y", "UW"))
    assert fstasr.Aligner(**options).align_scores(scores, "did you").cost > found.cost + 10


def test_the_blank_frame_shift_and_beam_survive_pickling(tmp_path):
    (tmp_path / "tokens.txt").write_text("a\nb\n|\nc\n")
    aligner = fstasr.Aligner(tmp_path / "tokens.txt", blank="c", frame_shift=0.04, beam=0.01)
    scores = np.log(np.eye(4)[[3, 0, 3, 1, 2, 1]] + 1e-4)
    for each in (aligner, pickle.loads(pickle.dumps(aligner))):
        assert spans(each.align_scores(scores, "ab b").words, 0.04) == [("ab", 1, 4), ("b", 5, 6)]
        assert len(each.align_scores(scores, "b b a").words) == 3  # only once the beam widens
    with pytest.raises(fstasr.FstasrError, match="beam is 0"):
        fstasr.Aligner(tmp_path / "tokens.txt", blank="c", beam=0)
