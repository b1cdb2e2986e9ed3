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


def test_ctc_tokens_have_their_frames_and_words_reach_beyond_them(tokens):
    frames = "_" * 10 + "tth_e|___se_ee|" + "_" * 20 + "a" + "_" * 10
    found = fstasr.Aligner(tokens).align_scores(spoken(frames), "The - “see!” a")
    assert spans(found.phones) == [
        *[("t", 10, 12), ("h", 12, 13), ("e", 14, 15)],
        *[("s", 19, 20), ("e", 20, 21), ("e", 22, 24), ("a", 45, 46)],
    ]
    assert spans(found.words, 0.01) == [("The", 13, 32), ("“see!”", 32, 59), ("a", 83, 103)]
    assert fstasr.Aligner(tokens).align_scores(spoken("___"), "").words == ()


def test_a_long_recording(tokens):
    found = fstasr.Aligner(tokens).align_scores(spoken("_the|__cat|_" * 2000), "the cat " * 2000)
    assert spans(found.phones[3::6]) == [("c", 12 * i + 7, 12 * i + 8) for i in range(2000)]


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


def test_an_hmm_passes_over_words_and_speech(english, sample):
    exact, words = english.align(sample.path, sample.text).words, sample.text.split()
    text = [*words[4:9], "purple", "elephants", "seldom", "whistle", *words[9:]]
    with pytest.warns(fstasr.FstasrWarning, match="4 of the transcript's 16 .* s of speech"):
        found = english.align(sample.path, " ".join(text)).words
    assert [w.text for w in found if w.end == w.start and w.confidence == 0] == text[5:9]
    for word, true in zip(found[:5] + found[9:], exact[4:], strict=True):
        assert (word.end, word.confidence > 0.5) == (pytest.approx(true.end, abs=0.05), True)


def test_a_word_without_phones_takes_a_wildcard(english, sample):
    exact = english.align(sample.path, sample.text).words[6]
    found = english.align(sample.path, sample.text.replace("river", "река")).words[6]
    assert (found.text, exact.text) == ("река", "river")
    assert (found.start, found.end) == pytest.approx((exact.start, exact.end), abs=0.06)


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
    lines = [line.rpartition(" ")[0] for line in run.out.splitlines()]
    assert (run.code, lines) == (1, ["a 1 0.000 0.085 the", "a 1 0.085 0.075 cat"])
    assert "b.npy: the transcript does not fit the speech: 2 of" in run.err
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
    assert record["words"] == [
        {"text": "sat", "start": 0, "end": 0.06, "confidence": pytest.approx(1, abs=0.01)}
    ]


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
    with pytest.warns(fstasr.FstasrWarning, match="not heard"):
        assert fstasr.Aligner(**options).align_scores(scores, "did you").cost > found.cost + 10


def test_the_blank_frame_shift_and_beam_survive_pickling(tmp_path):
    (tmp_path / "tokens.txt").write_text("a\nb\n|\nc\n")
    aligner = fstasr.Aligner(tmp_path / "tokens.txt", blank="c", frame_shift=0.04, beam=0.01)
    scores = np.log(np.eye(4)[[3, 0, 3, 1, 2, 1]] + 1e-4)
    for each in (aligner, pickle.loads(pickle.dumps(aligner))):
        assert spans(each.align_scores(scores, "ab b").phones, 0.04)[1:] == [
            ("b", 3, 4),
            ("b", 5, 6),
        ]
        with pytest.warns(fstasr.FstasrWarning, match="not heard"):
            assert len(each.align_scores(scores, "b b a").words) == 3  # only once the beam widens
    with pytest.raises(fstasr.FstasrError, match="beam is 0"):
        fstasr.Aligner(tmp_path / "tokens.txt", blank="c", beam=0)
