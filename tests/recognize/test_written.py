"""`written` on each way to a result."""

import json
from string import ascii_lowercase

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import passes
from tests.ctc import spoken

TOKENS = ["<blk>", "|", *ascii_lowercase]
SAID = "pay twenty one dollars and fifty cents now"
SCORES = spoken("_".join(SAID.replace(" ", "|")), TOKENS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    fstasr.compile_graph(model=TOKENS, grammar=[SAID]).save(folder / "graph")
    np.save(folder / "u.npy", SCORES)
    return folder


def test_a_recognizer_writes_its_results_but_not_its_lattices(folder):
    recognizer = fstasr.Recognizer(graph=folder / "graph", written=True)
    said = recognizer.lattice_from_scores(SCORES).best().words
    pay, money, now = recognizer.transcribe_scores(SCORES).words
    assert (pay.text, money.text, now.text) == ("pay", "$21.50", "now")
    assert (money.start, money.end) == pytest.approx((said[1].start, said[6].end))
    first = passes.decode(recognizer, passes.recordings(folder / "u.npy"))
    assert first["u"].text == passes.combine(first, first)["u"].text == "pay $21.50 now"


def test_a_journal_does_not_mix_the_forms(folder, tmp_path):
    for written, text in [(False, SAID), (True, "pay $21.50 now")] * 2:
        recognizer = fstasr.Recognizer(graph=folder / "graph", written=written)
        results = dict(recognizer.transcribe_all(folder / "u.npy", journal=tmp_path / "journal"))
        assert results["u"].text == text


def test_the_command(cli, folder):
    command = "decode", folder / "u.npy", "--graph", folder / "graph", "--written"
    assert json.loads(cli(*command, "--format", "json").out)["text"] == "pay $21.50 now"
    refused = cli(*command, "--language", "de")
    assert refused.code and not refused.out and "only in en, zh and ja" in refused.err


def test_a_stream_writes_the_utterances_that_have_ended(hmm_graph, sample, monkeypatch):
    def as_one_word(words):  # the sample has no numbers
        return [("+".join(words), 0, len(words))]

    monkeypatch.setattr("fstasr.transcript.written.writer", lambda language: as_one_word)
    stream = fstasr.Recognizer(graph=hmm_graph, written=True).stream()
    pause = np.random.default_rng(0).normal(0, 3e-4, 32000)
    (ended,) = stream.accept(np.append(soundfile.read(sample.path)[0], pause))
    assert ended.text == stream.partial().stable_text == stream.finish().text
    assert ended.text == sample.text.replace(" ", "+")
