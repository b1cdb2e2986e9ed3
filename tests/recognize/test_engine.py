"""Every way in gives the same words for the same options."""

import gc
import io
import json
import pickle
import shutil
import sys
from dataclasses import asdict

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import Decoder, FstasrError, Graph, Lattice, Recognizer, passes
from tests.ctc import spoken
from tests.train.toy import SMALL, graph_of, write_speech

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")


@pytest.fixture(scope="module")
def sat(toy, tmp_path_factory):
    """A speaker-adaptive model, and one long, noisy recording that is off its pitch."""
    folder = tmp_path_factory.mktemp("sat")
    model = shutil.copytree(toy / "model", folder / "model")
    fstasr.train_model(toy / "train", lexicon=toy / "lexicon", output=model, until="sat", **SMALL)
    graph_of(model).save(folder / "graph")
    parts = write_speech(folder / "parts", 5, 30, shift=1.08, noise=0.02)
    (folder / "data").mkdir()
    samples = np.concatenate([soundfile.read(parts / f"{n}.wav")[0] for n in range(30)])
    soundfile.write(folder / "data" / "long.wav", samples, 16000, "FLOAT")
    said = (line.split(maxsplit=1)[1] for line in (parts / "text").read_text().splitlines())
    (folder / "data" / "text").write_text(f"long {' '.join(said)}\n")
    (folder / "data" / "wav.scp").write_text("long long.wav\n")
    return folder


def test_calls_batches_passes_tune_and_the_command_agree(sat, cli):
    recognizer, data = Recognizer(graph=sat / "graph"), sat / "data"
    expected = recognizer.transcribe(data / "long.wav")
    unadapted = Recognizer(graph=sat / "graph", adapt=False).transcribe(data / "long.wav")
    assert expected.text != unadapted.text
    assert recognizer.transcribe(soundfile.read(data / "long.wav")[0]) == expected
    assert dict(recognizer.transcribe_all(data)) == {"long": expected}
    given = recognizer, passes.recordings(data)
    assert passes.decode(*given, passes.adapt(*given, passes.decode(*given)))["long"] == expected
    printed = json.loads(cli("decode", data, "--graph", sat / "graph", "--format", "json").out)
    assert printed["text"] == expected.text
    measured = fstasr.tune(data, graph=sat / "graph").before
    assert asdict(measured.total) == asdict(fstasr.score(data, {"long": expected}).total)


def test_a_stream_adapts_as_a_file_does(sat):
    recognizer = Recognizer(graph=sat / "graph")
    samples = soundfile.read(sat / "data" / "long.wav")[0][: 12 * 16000]
    stream = recognizer.stream(pause=9, lattice=True)
    for chunk in np.array_split(samples, 7):
        stream.accept(chunk)
    assert stream.lattice().duration == pytest.approx(12, abs=0.1)
    assert stream.finish() == recognizer.transcribe(samples)
    assert stream.finish() != Recognizer(graph=sat / "graph", adapt=False).transcribe(samples)
    assert stream.lattice().links() == recognizer.lattice(samples).links()


def test_a_stream_says_when_it_could_not_adapt(sat, cli, monkeypatch):
    short = (sat / "parts" / "0.wav").read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(short))))
    result = cli("decode", "-", "--graph", sat / "graph", "--adapt")
    assert result.code == 0
    assert "the stream has under 5 s of speech" in result.err
    with pytest.raises(FstasrError, match="lattice=True"):
        Recognizer(graph=sat / "graph").stream().lattice()


def test_scores_in_memory_are_taken_as_those_in_a_file(ctc_graph, tmp_path):
    logits, recognizer = spoken("_the|cat|sot_", others=-4) + 7, Recognizer(graph=ctc_graph)
    np.save(tmp_path / "s.npy", logits)
    options = {"lattices": tmp_path / "lattices", "journal": tmp_path / "journal"}
    expected = {"s": recognizer.transcribe_scores(logits.tolist())}
    assert dict(recognizer.transcribe_all(tmp_path / "s.npy", **options)) == expected
    texts = [
        [each.text for each in lattice.nbest(5)]
        for lattice in (
            recognizer.lattice_from_scores(logits),
            Lattice.load(tmp_path / "lattices/s.slf"),
        )
    ]
    assert texts[0] == texts[1]
    shutil.rmtree(tmp_path / "lattices")
    assert dict(recognizer.transcribe_all(tmp_path / "s.npy", **options)) == expected
    assert not list(tmp_path.glob("lattices/*"))  # it was resumed, and not decoded again


def test_a_stream_of_scores_gives_the_lattice_of_the_whole(ctc_graph):
    decoder, scores = Decoder(Graph.load(ctc_graph)), spoken("_the|cat|sat_", others=-3)
    stream = decoder.stream(lattice=True)
    stream.accept(scores[:5])
    assert stream.lattice().links() == decoder.lattice(scores[:5]).links()
    stream.accept(scores[5:])
    assert stream.finish() == decoder.decode(scores)
    assert stream.lattice().links() == decoder.lattice(scores).links()


@pytest.mark.parametrize("hotwords", [{"hat": 1e4}, {"cot": 1e9}, {"cat": 1e-6}])
def test_hotwords_for_one_call_are_those_of_a_recognizer_and_do_not_linger(ctc_graph, hotwords):
    scores, plain = spoken("_the|cat|sat_", others=-2), Recognizer(graph=ctc_graph, hotwords=["a"])
    before = plain.transcribe_scores(scores)
    biased = Recognizer(graph=ctc_graph, hotwords={"a": 1000, **hotwords})
    expected = biased.transcribe_scores(scores)
    assert expected.text != before.text
    assert plain.transcribe_scores(scores, hotwords=hotwords) == expected
    assert plain.decoder.decode_batch([scores], hotwords=hotwords) == [
        biased.decoder.decode(scores)
    ]
    assert pickle.loads(pickle.dumps(biased)).transcribe_scores(scores) == expected
    assert plain.transcribe_scores(scores) == before


def test_pushed_hotwords_of_one_call_leave_the_next_alone(hmm_graph, sample):
    recognizer = Recognizer(graph=hmm_graph, consensus=False)
    decoder, scores = recognizer.decoder, recognizer.scores(sample.path)
    river = decoder.decode(scores, hotwords={"river": 50})
    assert river.cost == pytest.approx(decoder.decode(scores).cost - np.log(50), abs=0.01)
    held = decoder.stream(hotwords={"coats": 1e12})
    assert "liver" in recognizer.transcribe(sample.path, hotwords={"liver": 1e12}).text
    gc.collect()
    assert decoder.decode(scores, hotwords={"river": 50}) == river
    held.accept(scores)
    assert held.finish() == Decoder(Graph.load(hmm_graph), hotwords={"coats": 1e12}).decode(scores)
