import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import Decoder, Recognizer
from fstasr.data.data_folder import read_data_folder


@pytest.fixture(scope="module")
def recognizer(hmm_graph):
    return Recognizer(graph=hmm_graph)


def test_files_and_samples_give_the_words(recognizer, sample):
    samples, rate = soundfile.read(sample.path, dtype="int16")
    best = recognizer.transcribe(sample.path)
    assert best.text == sample.text
    assert recognizer.transcribe(samples) == best
    assert recognizer.transcribe(np.repeat(samples, 2), sample_rate=2 * rate).text == sample.text
    assert Decoder(recognizer.graph).decode(recognizer.scores(sample.path)).text == sample.text


def test_word_times_follow_the_audio(recognizer, sample):
    samples, rate = soundfile.read(sample.path)
    pause = np.random.default_rng(0).normal(0, 3e-4, rate)
    early, late = (recognizer.transcribe(x).words for x in (samples, np.append(pause, samples)))
    assert [w.end + 1 for w in early] == pytest.approx([w.end for w in late], abs=0.06)


@pytest.mark.parametrize("samples", [[], [0.1], np.zeros(16000), np.full(16000, 0.2)])
def test_silence_gives_no_words(recognizer, samples):
    best = recognizer.transcribe(np.array(samples, np.float32))
    assert (best.words, best.reached_final) == ((), True)


def test_the_default_graph_on_real_speech(data, sample, cli):
    first, second = cli("decode", sample.path), cli("decode", sample.path)
    assert first.out == second.out == f"{sample.text}\n"
    assert first.err.startswith("compiling the graph for en-us")
    assert first.err.count("\n") == 1
    assert second.err == ""

    folder, recognizer = data / "librispeech" / "clean", Recognizer()
    said = dict(line.split(" ", 1) for line in (folder / "text").read_text().splitlines())
    heard = {r.id: recognizer.transcribe(r.path) for r in read_data_folder(folder)[::6]}
    assert fstasr.score({name: said[name] for name in heard}, heard).total.error_rate < 0.33


def test_wav2vec2(data, sample, hmm_graph):
    pytest.importorskip("transformers")
    graph = fstasr.compile_graph("wav2vec2", lm=hmm_graph.with_name("lm.arpa"))
    assert Recognizer(graph=graph).transcribe(sample.path).text == sample.text
