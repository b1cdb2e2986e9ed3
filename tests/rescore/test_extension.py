"""Vocabulary extension with the built-in model, on the synthesised sample."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import FstasrError, FstasrWarning, Recognizer, passes
from fstasr.acoustic.gmm.confusions import phone_distances
from fstasr.acoustic.load import load_model
from fstasr.core.builtin import builtin_path
from fstasr.recognize.extension import Extension

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")

MISSING = {"children", "morning"}
STAND_INS = {"chill", "drain", "more", "ring"}
RIVALS = {"chilled", "cauldron", "warning", "moaning", "mooring", "rover", "boots"}


def unigram(words):
    return fstasr.train_lm(sorted(words), order=1)


@pytest.fixture(scope="module")
def system(sample, tmp_path_factory):
    folder, known = tmp_path_factory.mktemp("extension"), {*sample.text.split(), *STAND_INS}
    every = known | RIVALS
    lines = builtin_path("cmudict-en-us.dict").read_text().splitlines(keepends=True)
    lexicon = folder / "lexicon.dict"
    lexicon.write_text("".join(x for x in lines if x.split()[0].split("(")[0] in every))
    fstasr.compile_graph(lexicon=lexicon, lm=unigram(known - MISSING)).save(folder / "graph")
    unigram(every).save(folder / "large.arpa")
    given = Recognizer(graph=folder / "graph"), passes.recordings(sample.path)
    return SimpleNamespace(
        graph=folder / "graph",
        lexicon=lexicon,
        lm=folder / "large.arpa",
        words=every,
        given=given,
        first=passes.decode(*given),
    )


def test_missing_words_are_found_at_the_cost_of_a_full_search(system, sample):
    assert not MISSING & set(system.first["sample"].text.split())
    found = passes.extend_vocabulary(*system.given, system.first, system.lm)
    whole = Recognizer(graph=fstasr.compile_graph(lexicon=system.lexicon, lm=system.lm))
    best, expected = found.lattice("sample").best(), whole.lattice(sample.path).best()
    assert found["sample"].text == best.text == sample.text
    assert best.cost == pytest.approx(expected.cost, abs=0.05)
    assert [w.start for w in best.words] == pytest.approx([w.start for w in expected.words])


def test_the_earlier_strings_stay_whatever_the_cap(system, monkeypatch):
    monkeypatch.setattr("fstasr.rescore.extension._LINKS", 1)
    lattice = system.first.lattice("sample")
    wider = Extension(system.given[0]._engine, system.lm).extended(lattice)
    assert all(wider.oracle(each.text)[1] == 0 for each in lattice.nbest(30))


def test_a_new_word_may_begin_inside_an_old_one(system, tmp_path):
    (tmp_path / "lexicon").write_text("shell SH EH L\nshe SH IY\nelk EH L K\nk K\nsh SH\n")
    graph = fstasr.compile_graph(lexicon=tmp_path / "lexicon", lm=unigram(["shell", "k", "sh"]))
    (tmp_path / "a.slf").write_text(
        "N=3 L=2\nI=0 t=0\nI=1 t=0.3\nI=2 t=0.4\n"
        "J=0 S=0 E=1 W=shell a=-9 l=-1\nJ=1 S=1 E=2 W=k a=-3 l=-1\n"
    )
    extension = Extension(Recognizer(graph=graph)._engine, unigram(["SHELL", "K", "SH", "ELK"]))
    wider = extension.extended(fstasr.Lattice.load(tmp_path / "a.slf"))
    path, errors = wider.oracle("sh elk")
    assert (errors, path.text, path.words[1].start) == (0, "sh elk", 0.1)


def test_the_earlier_transforms_are_used(system, sample, tmp_path):
    samples, rate = soundfile.read(sample.path)
    soundfile.write(tmp_path / "long.wav", np.tile(samples, 3), rate)
    given = system.given[0], passes.recordings(tmp_path / "long.wav")
    first = passes.decode(*given)
    found = passes.extend_vocabulary(*given, passes.adapt(*given, first, "mllr:2"), system.lm)
    assert found["long"].cost == pytest.approx(passes.rescore(*given, found)["long"].cost, abs=0.05)
    assert found["long"].cost < passes.extend_vocabulary(*given, first, system.lm)["long"].cost - 10


def test_a_new_word_is_printed_as_the_lexicon_says(system, sample, tmp_path):
    lexicon = tmp_path / "lexicon.dict"
    lexicon.write_text(system.lexicon.read_text().replace("morning ", "morning [A.M.] "))
    graph = fstasr.compile_graph(lexicon=lexicon, lm=unigram(system.words - MISSING))
    found = passes.extend_vocabulary(
        Recognizer(graph=graph), system.given[1], system.first, system.lm
    )
    assert found["sample"].text == sample.text.replace("morning", "A.M.")


def test_the_command(system, sample, cli, tmp_path):
    soundfile.write(tmp_path / "silent.wav", np.zeros(8000), 16000)
    options = "--graph", system.graph, "--extend-vocabulary", system.lm
    result = cli("decode", sample.path, tmp_path / "silent.wav", *options, "--lattices", tmp_path)
    assert (result.code, result.out.split()) == (0, ["sample", *sample.text.split(), "silent"])
    assert fstasr.Lattice.load(tmp_path / "sample.slf").best().text == sample.text
    assert cli("decode", "-", *options).code == 2


def test_a_worker_makes_the_same_extension(system):
    extension, lattice = (
        Extension(system.given[0]._engine, system.lm),
        system.first.lattice("sample"),
    )
    copy = pickle.loads(pickle.dumps(extension))
    assert copy.extended(lattice).links() == extension.extended(lattice).links()


def test_what_cannot_be_extended(system, ctc_graph):
    with pytest.raises(FstasrError, match="only for an HMM whose graph has a lexicon"):
        passes.extend_vocabulary(Recognizer(graph=ctc_graph), [], system.first, system.lm)
    with pytest.raises(FstasrError, match=r"none of the larger LM's words is in .*lexicon\.dict"):
        passes.extend_vocabulary(*system.given, system.first, unigram(["zebra"]))
    with pytest.warns(FstasrWarning, match="only rescores"):
        Extension(system.given[0]._engine, unigram(STAND_INS))


def test_phones_are_nearest_to_those_of_their_kind():
    model = load_model("en-us")
    distances, number = phone_distances(model), model.units.phones.index
    assert np.allclose(distances, distances.T)
    assert not distances.diagonal().any()
    for phone, near, far in ("M", "N", "S"), ("S", "Z", "L"), ("AA", "AO", "IY"), ("P", "B", "ER"):
        assert distances[number(phone), number(near)] < distances[number(phone), number(far)] / 1.5
