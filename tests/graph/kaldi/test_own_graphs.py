"""The graphs of Vosk's and Kaldi's folders, against those that Kaldi and OpenFst make."""

import gc
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from fstasr import Decoder, FstasrError, Graph, Recognizer, compile_graph, load_lm
from fstasr.acoustic.load import load_model
from fstasr.core.errors import FstasrWarning
from fstasr.graph.graph import graph_data
from fstasr.graph.kaldi.hcl import Hcl
from fstasr.graph.kaldi.lexicon import lexicon_of_hcl
from fstasr.lexicon.read import read_lexicon

WIDE = {"beam": 30.0, "max_active": 10_000, "acoustic_scale": 1.0}
DATE = "menk-cen8"  # five twenty seven sixty six


@pytest.fixture(scope="module")
def models(chain_models):
    return chain_models


@pytest.fixture(scope="module")
def scores(models):
    model = load_model(models.exp)
    return {
        wav.stem: np.concatenate([*model.score_blocks(soundfile.read(wav, dtype="float32")[0])])
        for wav in models.wavs
    }


def best(graph, matrix, **options):
    return Decoder(graph, **WIDE, **options).decode(matrix)


def timed(hypothesis):
    return [(word.text, round(word.start, 2), round(word.end, 2)) for word in hypothesis.words]


def copy(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "model")


def test_the_composition_is_kaldis_hclg(models, scores):
    theirs = Recognizer(models.exp).graph
    ours = compile_graph(model=models.vosk_const, static=True)
    for matrix in scores.values():
        found, wanted = best(ours, matrix), best(theirs, matrix)
        assert timed(found) == timed(wanted)
        assert found.cost == pytest.approx(wanted.cost, abs=0.02)


def test_the_composition_is_the_same_in_small_batches(models, monkeypatch):
    whole = graph_data(compile_graph(model=models.vosk)).network
    monkeypatch.setattr("fstasr.graph.kaldi.composition._BATCH", 40)
    assert len(whole.final_cost) > 400
    assert all(map(np.array_equal, graph_data(compile_graph(model=models.vosk)).network, whole))


def test_the_graph_counts_for_nine_tenths_as_in_vosk(models, tmp_path):
    folder = copy(models.vosk, tmp_path)
    (folder / "conf/model.conf").write_text("--beam=9\n--max-active=1000\n--acoustic-scale=0.9\n")
    static, composed = (compile_graph(model=folder, static=x).settings for x in (True, False))
    assert (static.acoustic_scale, static.beam, static.max_active) == pytest.approx((1, 10, 1000))
    assert (composed.beam, composed.max_active) == pytest.approx((13, 2000))
    assert Recognizer(models.exp).graph.settings.acoustic_scale == 1


def test_hcl_is_let_go_once_the_graph_is_converted(models, tmp_path):
    folder = copy(models.vosk, tmp_path)
    recognizer = Recognizer(folder)
    assert recognizer.graph.num_states
    gc.collect()
    assert not [x for x in gc.get_objects() if type(x) is Hcl and x.system.files.root == folder]


def test_decoding_needs_none_of_the_heavy_imports(models):
    Recognizer(models.vosk).transcribe(models.wavs[0])  # so that nothing is left to compile
    command = "-X", "importtime", "-m", "fstasr", "decode", models.wavs[0], "--model", models.vosk
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True)
    imported = {line.rpartition(" ")[2] for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"scipy.ndimage", "scipy.fft", "pynini", "torch"}


@pytest.mark.parametrize("max_ngrams", [1, 300, None])
def test_any_look_ahead_leaves_the_lm_its_exact_cost(models, scores, max_ngrams):
    graph = compile_graph(model=models.vosk, max_ngrams=max_ngrams)
    lm = load_lm(models.big_arpa)
    for matrix in list(scores.values())[:4]:
        found = best(graph, matrix)
        alone = best(compile_graph(model=models.vosk, grammar=[found.text]), matrix)
        assert timed(found) == timed(alone)
        assert found.cost - alone.cost == pytest.approx(
            lm.sentence_cost(found.text.split()), abs=0.02
        )


def test_word_times_are_those_of_lattice_align_words(models, scores, tmp_path):
    with (tmp_path / "scores").open("w") as file:
        for name, matrix in scores.items():
            file.write(
                f"{name} [\n" + "\n".join(" ".join(map(str, row)) for row in matrix) + " ]\n"
            )
    model, graph = models.exp / "final.mdl", models.exp / "graph"
    ctm = models.kaldi(
        tmp_path,
        f"""latgen-faster-mapped --acoustic-scale=1 --beam=25 --lattice-beam=0.1 \
            {model} {graph}/HCLG.fst ark:scores ark:- |
        lattice-1best ark:- ark:- |
        lattice-align-words {models.lang}/phones/word_boundary.int {model} ark:- ark:- |
        nbest-to-ctm --frame-shift=0.03 ark:- -""",
    )
    wanted = [(float(r[2]), float(r[2]) + float(r[3])) for r in map(str.split, ctm.splitlines())]
    ours = compile_graph(model=models.vosk_const, static=True)
    found = [word[1:] for matrix in scores.values() for word in timed(best(ours, matrix))]
    assert np.array(found) == pytest.approx(np.array(wanted), abs=0.011)


@pytest.mark.filterwarnings("ignore:the lattice would pass")
def test_a_rescoring_lm_gives_the_words_of_a_search_with_it(models, scores):
    rescoring = Recognizer(models.vosk_static, consensus=False, **WIDE)
    small = Recognizer(models.vosk_static, consensus=False, rescore=False, **WIDE)
    whole = compile_graph(model=models.vosk)
    same = changed = 0
    for matrix in scores.values():
        found, wanted = rescoring.transcribe_scores(matrix), best(whole, matrix)
        same += (found.text, found.cost) == (wanted.text, pytest.approx(wanted.cost, abs=0.05))
        changed += abs(small.transcribe_scores(matrix).cost - found.cost) > 0.1
    assert min(same, changed) >= len(scores) - 2  # a lattice may lack the best path


@pytest.mark.parametrize("name", ["G.fst", "G.carpa"])
def test_an_unusable_rescoring_lm_is_said_each_time(models, tmp_path, name):
    folder = copy(models.vosk_static, tmp_path)
    (folder / "rescore" / name).write_bytes(b"\0B<Const")
    for _ in range(2):
        with pytest.warns(FstasrWarning, match=f"rescoring LM is not used: .*{name}"):
            Recognizer(folder)


@pytest.mark.parametrize("name", ["G.fst", "G.carpa"])
def test_half_of_a_rescore_folder_is_said(models, tmp_path, name):
    (copy(models.vosk_static, tmp_path) / "rescore" / name).unlink()
    with pytest.warns(FstasrWarning, match=f"rescoring LM is not used: .*rescore.{name}"):
        Recognizer(tmp_path / "model")


@pytest.mark.parametrize("name", ["graph", "graph/HCLG.fst"])
def test_the_models_own_graph_is_rescored_also_when_it_is_named(models, scores, name):
    own, named = Recognizer(models.vosk_static), Recognizer(graph=models.vosk_static / name)
    plain = Recognizer(models.vosk_static, graph=models.exp / name)  # the same arcs
    costs = [each.transcribe_scores(scores[DATE]).cost for each in (own, named, plain)]
    assert costs[0] == costs[1] != pytest.approx(costs[2], abs=0.1)


def test_an_hclgs_own_symbols_come_before_its_word_list(models, scores, tmp_path):
    graph = copy(models.vosk_static, tmp_path) / "graph"
    wanted = Recognizer(models.vosk_static).transcribe_scores(scores[DATE]).text
    (graph / "words.txt").rename(tmp_path / "words.txt")
    with pytest.raises(FstasrError, match=r"words\.txt: is missing, and HCLG"):
        Recognizer(graph.parent)
    models.kaldi(graph, "fstsymbols --osymbols=../../words.txt HCLG.fst HCLG.fst")
    (graph / "words.txt").write_text((tmp_path / "words.txt").read_text().replace("six", "sechs"))
    assert Recognizer(graph.parent).transcribe_scores(scores[DATE]).text == wanted


def test_an_experiment_without_its_graph_asks_for_it(models, tmp_path):
    shutil.rmtree(copy(models.exp, tmp_path) / "graph")
    (tmp_path / "model/tree").unlink()
    with pytest.raises(FstasrError, match=r"has no graph/HCLG\.fst.*give --graph"):
        Recognizer(tmp_path / "model")


def test_a_written_number_spans_its_spoken_words(models, scores):
    spoken = best(compile_graph(model=models.vosk, grammar=[models.text[DATE]]), scores[DATE])
    graph = compile_graph(model=models.vosk, grammar=["Five 27 66.", "Five 28 66.", "Nine 27 66."])
    (_, a, b), (_, c, _), (_, _, d), (_, e, _), (_, _, f) = timed(spoken)
    assert timed(best(graph, scores[DATE])) == [("Five", a, b), ("27", c, d), ("66.", e, f)]


def test_slots_are_filled_also_in_a_saved_copy(models, scores, tmp_path):
    compile_graph(model=models.vosk, grammar=["five $day sixty six", "enter"]).save(tmp_path / "g")
    graph = Graph.load(tmp_path / "g").fill("day", ["twenty seven", "thirty", "eleven"])
    assert best(graph, scores[DATE]).text == models.text[DATE]
    assert best(graph.fill("day", ["eleven"]), scores[DATE]).text == "five eleven sixty six"


def test_the_unknown_word_takes_what_a_grammar_lacks(models, scores):
    graph = compile_graph(model=models.vosk, grammar=["five [unk]"])
    assert best(graph, scores[DATE]).text == "five [unk]"
    graph = compile_graph(model=models.vosk, grammar=["enter thirty"], garbage=0.0)
    assert best(graph, scores["menk-an422"]).text == "enter thirty"
    assert best(graph, scores[DATE][:12]).text == "<unk>"


def test_hotwords_change_the_words(models, scores):
    graph = compile_graph(model=models.vosk)
    assert "sixteen" not in best(graph, scores[DATE]).text
    assert "sixteen" in best(graph, scores[DATE], hotwords={"sixteen": 1e15}).text


def test_without_a_tree_missing_words_are_named_with_the_reason(models, tmp_path):
    with pytest.raises(
        FstasrError, match=r"own: 'quokka'; none can be added, as .*tree is missing"
    ):
        compile_graph(model=models.vosk, grammar=["enter quokka"])
    graph = compile_graph(model=models.vosk)
    with pytest.warns(FstasrWarning, match=r"quokka'; .*tree is missing"):
        graph.add_words(["quokka"])
    with pytest.raises(FstasrError, match=r"phones of 'quokka' .*tree is missing"):
        graph.add_words({"quokka": "K W AA K AH"})
    with pytest.raises(FstasrError, match="tree is missing"):
        compile_graph(model=models.vosk, silence_probability=0.1)
    with pytest.raises(FstasrError, match=r"tree is missing, and .*HCLr\.fst"):
        compile_graph(model=models.vosk_static, grammar=["enter"])


def test_the_lexicon_is_read_back_from_hcl(models):
    def sounds(path):
        return {w: {p.phones for p in ways} for w, ways in read_lexicon(path).entries.items()}

    found = sounds(lexicon_of_hcl(models.vosk_const / "graph/HCLr.fst", str(models.vosk_const)))
    wanted = sounds(models.lexicon) | {"[unk]": found["[unk]"]}
    assert len(found) > 90
    assert found == {word: wanted[word] for word in found}


def test_with_a_tree_new_words_are_heard(models, scores):
    graph = compile_graph(model=models.vosk_const).add_words(
        {"xxvii": "T W EH N T IY S EH V AH N"}, probability=0.9
    )
    assert "xxvii" in best(graph, scores[DATE], hotwords={"xxvii": 1e6}).text
    with pytest.warns(FstasrWarning, match="guessed: 'sixtee"):
        graph = compile_graph(model=models.vosk_const, grammar=["five 27 sixtee six", "enter"])
    assert best(graph, scores[DATE]).text == "five 27 sixtee six"


def test_a_folder_that_changes_while_a_program_runs_is_read_again(models, scores, tmp_path):
    folder = copy(models.vosk_const, tmp_path)
    before = Recognizer(folder).transcribe_scores(scores[DATE]).text
    words = folder / "graph/words.txt"
    words.write_text(words.read_text().replace("i", "I"))
    assert "i" in before
    assert Recognizer(folder).transcribe_scores(scores[DATE]).text == before.replace("i", "I")


def test_a_g_that_is_a_grammar(models, scores, tmp_path):
    folder = copy(models.vosk_const, tmp_path)
    label = dict(map(str.split, (folder / "graph/words.txt").read_text().splitlines()))
    arcs = map(str.split, models.kaldi(tmp_path, "fstprint model/graph/Gr.fst").splitlines())
    inner = {arc[3]: arc[2] for arc in arcs if len(arc) > 3}
    lines = [
        f"{n} {n + 1} {inner[label[word]]} {label[word]}\n"
        for n, word in enumerate(["enter", "thirty"])
    ]
    (tmp_path / "g.txt").write_text("".join(lines) + "2\n")
    models.kaldi(tmp_path, "fstcompile g.txt model/graph/Gr.fst")
    assert Recognizer(folder, **WIDE).transcribe_scores(scores[DATE]).text == "enter thirty"


@pytest.mark.parametrize("name", ["HCLr.fst", "Gr.fst", "disambig_tid.int", "words.txt"])
def test_a_missing_or_cut_file_is_named(models, tmp_path, name):
    path = copy(models.vosk_const, tmp_path) / "graph" / name
    content = path.read_bytes()
    path.unlink()
    with pytest.raises(FstasrError, match=name):
        Recognizer(tmp_path / "model")
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(FstasrError, match=name):
        Recognizer(tmp_path / "model")
