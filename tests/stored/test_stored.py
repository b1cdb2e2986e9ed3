"""Files that earlier versions stored still open. Costs are summed from `tests.ctc.ARPA`."""

import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import fstasr
from fstasr.acoustic.nnet.hybrid import load_trained
from fstasr.adapt.stored import speaker_in
from fstasr.adapt.transform import estimates_of
from fstasr.core.store import Stored, read_store, write_store
from tests.ctc import TOKENS, spoken, write_model
from tests.stored.make import NEWEST
from tests.train.toy import LEXICON, write_speech

HERE = Path(__file__).parent
THE_CAT_SAT = (0.2 + 0.3 + 0.3 + 0.9) * math.log(10)
MEAN_SCORES = {
    "tones-1.model": [-94.823, -63.561, -203.082, -90.136],
    "hybrid-2.model": [-2.392, -1.437, -1.117, -3.938],
}
"""Of every twelfth frame of a chirp, by the version that stored the model."""


def each(pattern):
    return pytest.mark.parametrize("path", sorted(HERE.glob(pattern)), ids=lambda path: path.name)


@pytest.mark.parametrize("name", NEWEST.values())
def test_the_newest_format_has_a_file(name):
    assert (HERE / name).exists(), "run `python -m tests.stored.make`"


@each("*-[0-9]*.*")
def test_no_path_is_stored(path):
    for file in path.iterdir() if path.is_dir() else [path]:
        assert not re.search(rb'"/\w+/', file.read_bytes())


@each("*.graph")
def test_a_graph_decodes(path):
    decoder = fstasr.Decoder(fstasr.Graph.load(path))
    scores = spoken("_the|cat|sat_")
    for best in decoder.decode(scores), decoder.lattice(scores).best():
        assert best.text == "the cat sat"
        assert best.cost == pytest.approx(THE_CAT_SAT, abs=0.01)
        assert [word.start for word in best.words] == pytest.approx([0.02, 0.10, 0.18])


@each("*.graph")
def test_the_command_decodes_a_moved_graph(path, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("scores.npz", a=spoken("_the|cat|sat_"))
    result = cli("decode", "scores.npz", "--graph", shutil.copy(path, "moved"))
    assert (result.code, result.out) == (0, "a the cat sat\n"), result.err


@each("slots-*.graph")
def test_slots_and_spelled_words(path):
    graph = fstasr.Graph.load(path)
    assert graph.slots == ("name",)
    assert graph._data.full_lm.num_ngrams > graph._data.graph_lm.num_ngrams
    words = fstasr.Decoder(graph).decode(spoken("_bo|sat|chitosed_", others=-30.0)).words
    expected = [("bo", "name"), ("sat", None), ("chitosed", "<spelled>")]
    assert [(word.text, word.slot) for word in words] == expected


@each("*.fstlm")
def test_a_language_model(path, tmp_path):
    (tmp_path / "text").write_text("the cat sat\n")
    measured = fstasr.perplexity(fstasr.load_lm(path), tmp_path / "text")
    assert measured.perplexity == pytest.approx(math.exp(THE_CAT_SAT / 4), rel=1e-4)


@each("*.guesser")
def test_a_guesser(path):
    assert fstasr.Guesser.load(path).guess("sit")[0].phones == ("S", "IH", "T")


@each("*.json")
def test_a_lattice(path):
    first, second = fstasr.Lattice.load(path).nbest(2)
    assert (first.text, second.text) == ("the cat sat", "the hat sat")
    the_hat_sat = (0.2 + 0.2 + 1.2 + 1.0 + 0.9) * math.log(10)
    assert (first.cost, second.cost) == pytest.approx((THE_CAT_SAT, the_hat_sat), abs=0.01)


@each("*.model")
@pytest.mark.filterwarnings("ignore:the text is too small")
def test_an_acoustic_model(path, tmp_path):
    (tmp_path / "lexicon").write_text("".join(f"{w} {phones}\n" for w, phones in LEXICON.items()))
    lm = fstasr.train_lm([list(LEXICON)], order=1)
    graph = fstasr.compile_graph(model=path, lexicon=tmp_path / "lexicon", lm=lm)
    speech = write_speech(tmp_path / "speech", 1, 4)
    heard = fstasr.Recognizer(graph=graph, adapt=False).transcribe_all(speech)
    total = fstasr.score(speech, dict(heard)).total
    # "one three four" and "one four" differ only in how long two tones last, which a hybrid misses.
    assert total.words == 16
    assert total.errors <= path.name.startswith("hybrid")


@each("*.model")
def test_an_acoustic_model_scores_as_when_it_was_stored(path):
    times = np.arange(8000)
    chirp = 0.3 * np.sin(times**2 / 16000) + 0.01 * np.cos(times**3 % 1009)
    scores = np.concatenate(list(load_trained(path).score_blocks(chirp.astype(np.float32))))
    assert scores[::12].mean(axis=1) == pytest.approx(MEAN_SCORES[path.name], abs=0.01)


@each("*.transforms")
def test_transforms(path):
    stored = fstasr.passes.Transforms.load(path)
    ann, frame = stored["ann"], np.ones((1, 2), np.float32)
    assert (ann.model, ann.warp, stored["bo"].steps) == ("women", 0.94, ())
    assert ann.steps == ("vtln", "static", "cmllr", "mllr")
    assert estimates_of(ann).features.of_frames(frame, np.array([2])).tolist() == [
        [6 + 7 + 8, 9 + 10 + 11]
    ]
    assert speaker_in(stored, "u1") == "ann"


def test_a_first_version_graph_keeps_its_blank_where_today_another_is_guessed(tmp_path):
    tokens = ["<s>", "<pad>", "</s>", "<unk>", *TOKENS[1:]]
    fstasr.compile_graph(**write_model(tmp_path, tokens), blank="<pad>").save(
        path := tmp_path / "g"
    )
    stored = read_store(path, "graph", 1)
    meta = {key: value for key, value in stored.meta.items() if key != "model_id"}
    meta["voice"] |= {"blank": None, "units_id": None}
    write_store(tmp_path / "old", "graph", Stored(1, meta, stored.arrays))
    scores = spoken([frame.replace("_", "<pad>") for frame in "_the|tea|"], tokens)
    recognizer = fstasr.Recognizer(graph=tmp_path / "old", hotwords=["tea"])
    assert recognizer.transcribe_scores(scores).text == "the tea"
