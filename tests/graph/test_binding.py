"""A graph knows its model by content, and finds the files that were copied with it."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fstasr import Decoder, FstasrError, FstasrWarning, Graph, Recognizer, compile_graph
from fstasr.acoustic.identity import units_id
from fstasr.acoustic.load import load_model, load_units, weights_id
from fstasr.adapt.stored import Transforms, _means_digest
from fstasr.core.builtin import builtin_path
from fstasr.core.store import read_store, write_store
from tests.acoustic.kaldi.toy import write_system
from tests.ctc import ARPA, TOKENS, spoken, write_model
from tests.train.toy import LEXICON, graph_of

SWAPPED = [{"a": "t", "t": "a"}.get(token, token) for token in TOKENS]
pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")

STORED = Path(__file__).parents[1] / "stored"


def listed(path, tokens=TOKENS):
    path.write_text("\n".join(tokens))
    return path


def hugging_face(folder, tokens=TOKENS, stride=320):
    folder.mkdir(exist_ok=True)
    config = {"vocab_size": len(tokens), "conv_kernel": [400], "conv_stride": [stride]}
    (folder / "config.json").write_text(json.dumps(config))
    (folder / "vocab.json").write_text(json.dumps({t: n for n, t in enumerate(tokens)}))
    return folder


def onnx(folder, tokens=TOKENS):
    pytest.importorskip("onnxruntime")
    from tests.acoustic.ctc.test_onnx import waveform_model

    folder.mkdir(exist_ok=True)
    waveform_model(folder)
    listed(folder / "tokens.txt", tokens)
    return folder


def without_ids(path):
    """Rewrite a graph as the first release stored it."""
    stored = read_store(path, "graph", 1)
    meta = {k: v for k, v in stored.meta.items() if k not in ("model_id", "places")}
    meta["voice"] = {k: v for k, v in meta["voice"].items() if k not in ("units_id", "digests")}
    write_store(path, "graph", replace(stored, meta=meta))


def retrain(folder, *, phones=slice(None)):
    model = load_model(folder)
    mixtures = replace(model.mixtures, variances=(model.mixtures.variances[0] * 2,))
    units = replace(model.units, phones=model.units.phones[phones])
    replace(model, mixtures=mixtures, units=units).save(folder)


def heard(graph, frames, **options):
    return Recognizer(graph=graph, **options).decoder.decode(spoken(frames)).text


@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("is_open", [True, False])
@pytest.mark.parametrize("write", [listed, hugging_face, onnx])
def test_other_tokens_are_refused(tmp_path, write, is_open, has_ids):
    lm, graph, own = write_model(tmp_path)["lm"], tmp_path / "g", write(tmp_path / "own")
    compile_graph(model=own, lm=lm, open_vocabulary=is_open).save(graph)
    if not has_ids:
        without_ids(graph)
    with pytest.raises(FstasrError, match="other: has other tokens"):
        Recognizer(write(tmp_path / "other", SWAPPED), graph)
    assert heard(graph, "_the|cat_") == "the cat"
    write(own, SWAPPED)
    with pytest.raises(FstasrError, match="own: has other tokens"):
        Recognizer(graph=graph)
    for same in write(tmp_path / "moved"), listed(tmp_path / "list", ["<pad>", *TOKENS[1:]]):
        assert heard(graph, "_the|cat_", model=same) == "the cat"


@pytest.mark.parametrize("name", ["static-1.graph", "slots-1.graph"])
def test_graphs_of_the_first_release_are_checked(tmp_path, name):
    assert heard(STORED / name, "_the|cat_", model=listed(tmp_path / "own")) == "the cat"
    with pytest.raises(FstasrError, match="has other tokens"):
        Recognizer(listed(tmp_path / "other", SWAPPED), STORED / name)


def test_the_users_blank_and_frame_shift_stay(tmp_path):
    tokens, lm = ["*", *TOKENS[1:]], write_model(tmp_path)["lm"]
    own = listed(tmp_path / "own", tokens)
    compile_graph(model=own, lm=lm, blank=0, frame_shift=0.08).save(tmp_path / "g")
    own.unlink()
    moved = listed(tmp_path / "moved", [*tokens, ""])
    decoder = Recognizer(moved, tmp_path / "g", hotwords=["dot"]).decoder
    words = decoder.decode(spoken("_the|dot_")).words
    assert [(w.text, w.start) for w in words] == [("the", 0.08), ("dot", pytest.approx(0.4))]


def test_a_network_gives_its_frame_shift_and_a_token_list_none(tmp_path):
    files, slow = write_model(tmp_path), hugging_face(tmp_path / "slow", stride=640)
    graph = Recognizer(slow, compile_graph(**files)).graph
    assert graph.frame_shift == Recognizer(files["model"], graph).graph.frame_shift == 0.04
    assert Recognizer(slow, compile_graph(**files, frame_shift=0.02)).graph.frame_shift == 0.02


@pytest.mark.parametrize("has_ids", [True, False])
def test_a_trained_model_is_replaced(toy, tmp_path, has_ids):
    own, graph = shutil.copytree(toy / "model", tmp_path / "own"), tmp_path / "g"
    graph_of(own).save(graph)
    if not has_ids:
        without_ids(graph)
    retrain(own)
    opened = Recognizer(graph=graph)
    retrain(own, phones=slice(None, None, -1))
    with pytest.raises(FstasrError, match="has other phones"):
        Recognizer(graph=graph)
    if has_ids:
        with pytest.raises(FstasrError, match="has other phones"):
            opened.transcribe(np.zeros(8000))
    shutil.rmtree(own)
    moved = Recognizer(toy / "model", graph).graph
    assert moved._data.config.listed.entries.keys() == LEXICON.keys()


def test_ids_of_kaldi_and_sphinx_models(tmp_path):
    def ids(model):
        return np.array([units_id(load_units(model)[0]), weights_id(model)])

    (kaldi := tmp_path / "kaldi").mkdir()
    write_system(kaldi)
    before = ids(kaldi)
    (kaldi / "decode.log").write_text("no part of the model")
    assert (ids(shutil.make_archive(tmp_path / "zipped", "zip", kaldi)) == before).all()
    (kaldi / "cmvn_opts").write_text("--norm-vars=true --norm-means=true")
    assert (ids(kaldi) == before).tolist() == [True, False]
    (kaldi / "phones.txt").write_text((kaldi / "phones.txt").read_text().replace("a_", "c_"))
    assert (ids(kaldi) != before).all()

    sphinx, before = shutil.copytree(builtin_path("en-us"), tmp_path / "sphinx"), ids("en-us")
    assert (ids(sphinx) == before).all()
    shutil.copy(sphinx / "variances", sphinx / "means")
    assert (ids(sphinx) == before).tolist() == [True, False]
    (sphinx / "mdef").write_bytes((sphinx / "mdef").read_bytes().replace(b"\0AA\0AE", b"\0AE\0AA"))
    assert (ids(sphinx) != before).all()


@pytest.fixture
def project(tmp_path):
    """By its rules, "dot" is said "dos"."""
    home = tmp_path / "home"
    for folder in "data", "graphs":
        (home / folder).mkdir(parents=True)
    files = write_model(home / "data", arpa=ARPA.replace("hat", "$name"))
    words = ["the", "cat", "sat", "see", "a", "dot"]
    (home / "data/lexicon").write_text("".join(f"{w} {' '.join(w)}\n" for w in words) + "x b o b\n")
    (home / "data/rules").write_text("hiss: t -> s / o _\n")
    graph = compile_graph(**files, lexicon=home / "data/lexicon", rules=home / "data/rules")
    graph.save(home / "graphs/g")
    return home


@pytest.mark.parametrize("originals", ["gone", "changed", "gone, and no ids"])
@pytest.mark.parametrize("is_flat", [True, False])
def test_a_graph_is_copied_with_its_files(project, tmp_path, is_flat, originals):
    if "no ids" in originals:
        without_ids(project / "graphs/g")
    if is_flat:
        shutil.copytree(project / "data", project / "flat")
        copy = shutil.copy(project / "graphs/g", project / "flat")
    else:
        copy = shutil.copytree(project, tmp_path / "copy") / "graphs/g"
    listed(project / "data/tokens.txt", SWAPPED)
    (project / "data/lexicon").write_text("x c a b\n")
    (project / "data/rules").write_text("other: b -> c\n")
    if originals != "changed":
        shutil.rmtree(project / "data")
    Graph.load(copy).save(tmp_path / "again")
    for path in copy, tmp_path / "again":
        assert heard(path, "_the|bob_", hotwords=["x"]) == "the x"
        assert heard(Graph.load(path).fill("name", ["dot"]), "_the|dos_") == "the dot"


def test_a_graph_without_ids_tells_of_a_copy_that_differs(project, tmp_path):
    without_ids(project / "graphs/g")
    copy = shutil.copytree(project, tmp_path / "copy")
    (project / "data/lexicon").write_text("x c a b\n")
    with pytest.warns(FstasrWarning, match="copy/data/lexicon differs from it"):
        Graph.load(copy / "graphs/g")


def test_a_changed_or_missing_lexicon_is_told(project):
    (project / "data/lexicon").write_text("x c a b\n")
    with pytest.warns(FstasrWarning, match="lexicon: has changed since"):
        Decoder(Graph.load(project / "graphs/g"), hotwords=["x"])
    (project / "data/lexicon").unlink()
    with pytest.raises(FstasrError, match="lexicon file is no longer there"):
        Decoder(Graph.load(project / "graphs/g"), hotwords=["x"])


def test_a_copy_takes_the_model_beside_it_unless_that_has_other_units(toy, tmp_path):
    own = shutil.copytree(toy / "model", tmp_path / "a/model")
    graph_of(own).save(tmp_path / "a/g")
    copy = shutil.copytree(tmp_path / "a", tmp_path / "b")
    retrain(own)
    assert Graph.load(copy / "g").model == str(copy / "model")
    retrain(copy / "model", phones=slice(None, None, -1))
    assert Graph.load(copy / "g").model == str(own)


@pytest.fixture
def resumes(cli, tmp_path, monkeypatch):
    """Whether a batch takes anything from the journal that the one before it left."""
    unlink = Path.unlink
    monkeypatch.setattr(
        Path, "unlink", lambda path, **k: path.suffix == ".partial" or unlink(path, **k)
    )

    def run(*arguments):
        result = cli("decode", *arguments, "-o", tmp_path / "out")
        assert result.code == 0, result.err
        return "resuming" in result.err

    return run


def test_the_journal_notices_lattices_and_lexicons(project, tmp_path, cli, resumes):
    np.savez(scores := tmp_path / "s.npz", a=spoken("_the|cat_"))
    command = (scores, "--graph", project / "graphs/g")
    cli("decode", *command, "--lattices", tmp_path / "first")
    command += ("--within", tmp_path / "first")
    assert [resumes(*command), resumes(*command)] == [False, True]
    [lattice] = (tmp_path / "first").iterdir()
    stat = lattice.stat()
    lattice.write_text(lattice.read_text().replace("cat", "sat"))
    os.utime(lattice, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert not resumes(*command)
    assert (tmp_path / "out").read_text() == "a the sat\n"
    with (project / "data/lexicon").open("a") as lexicon:
        lexicon.write("sat c a t\n")
    assert not resumes(*command)


def test_journals_and_transforms_notice_retraining(toy, tmp_path, cli, resumes):
    own, other = (shutil.copytree(toy / "model", tmp_path / name) for name in ("own", "other"))
    graph_of(own).save(tmp_path / "g")
    plain, saved = (toy / "test", "--graph", tmp_path / "g"), tmp_path / "saved"
    chosen = (*plain, "--choose", other, "--choose", own, "--save-transforms", saved)
    assert [resumes(*chosen), resumes(*chosen), resumes(*plain)] == [False, True, False]
    shutil.copy(saved, earlier := tmp_path / "earlier")
    assert cli("decode", *plain, "--transforms", earlier).code == 0
    retrain(other)
    assert [resumes(*chosen), resumes(*plain)] == [False, True]
    assert f"not those of {other};" in cli("decode", *plain, "--transforms", earlier).err

    loaded = Transforms.load(saved)
    origin = replace(loaded._origin, model=_means_digest(load_model(own)))
    replace(loaded, _origin=origin).save(earlier)
    assert cli("decode", *plain, "--transforms", earlier).code == 0  # as the first release's
    retrain(own)
    assert not resumes(*plain)
    assert f"not those of {own};" in cli("decode", *plain, "--transforms", saved).err
