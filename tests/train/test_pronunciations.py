"""Probabilities from training, on synthesised tones whose variants and pauses are known."""

import shutil
from collections import Counter

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import read_rules
from fstasr.train import passes
from fstasr.train.stages import Trainer
from tests.train.toy import HERTZ, SMALL

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")

LEXICON = "one a b\ntwo c d a\ntwo c b a\nthree b d c\nfour d c\n"
RULE = "softening: d -> a / b _ c ; 0.5\n"
WAYS = {"one": ("ab", "ab"), "two": ("cda", "cba"), "three": ("bdc", "bac"), "four": ("dc", "dc")}
SENTENCES = ["one two three four", "three one four two", "two four one two three"]


def sound(parts, rng):
    """Each part is a word's phones, or empty for a pause."""
    tones = [
        0.3 * np.sin(np.arange(rng.integers(1400, 2200)) * HERTZ[phone] / 2546)
        if phone
        else np.zeros(3000)
        for part in ["", *parts, ""]
        for phone in part or [""]
    ]
    samples = np.concatenate(tones)
    return samples + rng.normal(0, 0.01, len(samples))


def train(folder, output, **options):
    given = {"lexicon": folder / "lexicon", "rules": folder / "rules", "until": "tri"}
    return fstasr.train_model(folder / "data", output=output, **SMALL | given | options)


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """A pause follows "one" alone, and every fourth utterance has the second ways."""
    folder, rng, said = tmp_path_factory.mktemp("variants"), np.random.default_rng(0), Counter()
    (folder / "lexicon").write_text(LEXICON)
    (folder / "rules").write_text(RULE)
    (folder / "data").mkdir()
    for number in range(16):
        text, parts = SENTENCES[number % 3], []
        for word in text.split():
            said[way := WAYS[word][number % 4 == 3]] += 1
            parts += [way, ""] if word == "one" else [way]
        soundfile.write(folder / f"data/{number}.wav", sound(parts, rng), 16000)
        (folder / f"data/{number}.txt").write_text(text)
    train(folder, folder / "model")
    return folder, said


def heard_by(model):
    return read_lexicon(model / "pronunciations/lexiconp_silprob.txt")


def test_the_model_keeps_what_was_said(system):
    folder, said = system
    heard = heard_by(folder / "model")
    ratio = (said["cba"] + 1) / (said["cda"] + 1)
    assert [v.probability for v in heard.entries["two"]] == pytest.approx([1, ratio], abs=1e-6)
    (rule,) = read_rules(folder / "model/pronunciations/rules.txt").rules
    assert rule.probability == pytest.approx((said["bac"] + 1) / (16 + 2), abs=1e-6)
    overall = 3 * 16 / (said.total() + 16)
    assert heard.silence.overall == pytest.approx(overall, abs=1e-4)
    assert heard.entries["one"][0].silence.after == pytest.approx((16 + 2 * overall) / 18, abs=1e-3)
    assert (folder / "model/lexicon.txt").read_text() == LEXICON


def test_the_next_stage_aligns_with_them(system, tmp_path, monkeypatch):
    folder, _ = system
    shutil.copytree(folder / "model", tmp_path / "model")
    heard, graphs = heard_by(folder / "model"), []

    def lda(trainer, tri):
        graphs.append((trainer.shards[0].utterances[0].words, trainer.aligning))
        return tri

    monkeypatch.setattr(passes, "gather", None)  # the earlier stages are finished
    monkeypatch.setattr(Trainer, "lda", lda)
    train(folder, tmp_path / "model", until="lda")
    (((_, two, *_), aligning),) = graphs
    assert [(np.exp(-way.cost), way.silence) for way in two] == [
        (pytest.approx(variant.probability), variant.silence) for variant in heard.entries["two"]
    ]
    assert aligning.pauses[0].silence == heard.silence.ends
    assert aligning.rules.rules[0].probability == pytest.approx(5 / 18, abs=1e-6)
    assert heard_by(tmp_path / "model").entries == heard.entries  # it counted nothing itself


def test_decoding_and_alignment_use_them_unasked(system, tmp_path):
    folder, _ = system
    model, plain = folder / "model", tmp_path / "plain"
    shutil.copytree(model, plain, ignore=shutil.ignore_patterns("pronunciations", "work"))
    (tmp_path / "larger").write_text((LEXICON + "five a d\n").replace("two", "TWO"))
    samples, text = sound(["cba", "bac"], np.random.default_rng(1)), "two three"
    by_hand = {
        "lexicon": model / "pronunciations/lexiconp_silprob.txt",
        "rules": model / "pronunciations/rules.txt",
    }

    def costs(**options):
        graph = fstasr.compile_graph(grammar=[text], **options)
        decoded = fstasr.Recognizer(graph=graph, beam=200).transcribe(samples)
        return decoded.cost, fstasr.Aligner(**options).align(samples, text).cost

    expected = costs(model=plain, **by_hand)
    assert costs(model=model) == pytest.approx(expected)
    assert costs(model=model, lexicon=tmp_path / "larger") == pytest.approx(expected)
    assert costs(model=model, rules=folder / "rules") == pytest.approx(expected)
    (tmp_path / "even").write_text(RULE.replace("0.5", "0.6"))
    saved = np.subtract(expected, costs(model=model, rules=tmp_path / "even"))
    assert saved == pytest.approx([np.log(13 / 5)] * 2, abs=1e-3)
    assert np.all(np.abs(np.subtract(costs(model=plain, rules=by_hand["rules"]), expected)) > 0.1)
    aligned = fstasr.Aligner(model).align(samples, text)
    assert "".join(phone.text for phone in aligned.phones) == "cbabac"

    without = fstasr.Recognizer(
        graph=fstasr.compile_graph(model=model, grammar=[text], rules="none")
    )
    assert without.transcribe(samples).cost > expected[0] + 1


def test_a_lexicons_own_numbers_stand(system, tmp_path):
    folder, said = system
    (tmp_path / "weighted").write_text(LEXICON.replace("two c b", "two 0.001 c b"))
    samples = sound(["cba"], np.random.default_rng(1))
    usual, own = (
        fstasr.Aligner(folder / "model", lexicon=lexicon).align(samples, "two").cost
        for lexicon in (None, tmp_path / "weighted")
    )
    assert own - usual == pytest.approx(np.log((said["cba"] + 1) / (said["cda"] + 1) / 0.001), 1e-3)


def test_adapting_keeps_them_and_they_can_be_left_out(system, tmp_path):
    folder, _ = system
    fstasr.train_model(folder / "data", adapt=folder / "model", output=tmp_path / "map", jobs=1)
    for path in (folder / "model/pronunciations").iterdir():
        assert (tmp_path / "map/pronunciations" / path.name).read_text() == path.read_text()

    shutil.copytree(folder / "model", tmp_path / "off")
    train(folder, tmp_path / "off", probabilities=False)
    _, rules = sorted((tmp_path / "off/pronunciations").iterdir())
    assert read_rules(rules).rules[0].probability == 0.5
    with pytest.raises(fstasr.FstasrError, match="would be lost to new estimates"):
        train(folder, tmp_path / "off", rules=rules)


def test_lexicon_estimate_finds_the_same(system, cli, tmp_path):
    folder, _ = system
    command = ("lexicon", "estimate", folder / "data", "--model", folder / "model/work/mono")
    command += ("--lexicon", folder / "lexicon", "--silence", "-o")
    for _ in range(2):
        assert cli(*command, tmp_path / "out").code == 0
    found, heard = read_lexicon(tmp_path / "out"), heard_by(folder / "model")
    assert found.silence == heard.silence
    for word, variants in heard.entries.items():
        assert [(v.probability, v.silence) for v in found.entries[word]] == [
            (v.probability, v.silence) for v in variants
        ]
    assert "silprob.txt: belongs to another lexicon" in cli(*command, tmp_path / "second").err
