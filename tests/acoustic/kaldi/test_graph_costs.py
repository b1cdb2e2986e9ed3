"""The costs of paths through our graphs, against Kaldi's graphs and against sums made by hand."""

import itertools
import math
import re
import shutil
from collections import Counter

import numpy as np
import pytest

import fstasr
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from tests.acoustic.kaldi.toy import write_system
from tests.lm.reference import arpa_text

UNPRUNED = {"beam": 1e4, "max_active": 10**7}
ENDS = "<s> 0.9\n</s>_s 2.5\n</s>_n 0.2\noverall 0.25\n"
COLUMNS = {"a": (0.8, 0.1, 1.5, 0.7), "b": (1.0, 0.6, 0.4, 1.2)}
ERGODIC = """<TopologyEntry> <ForPhones> 1 2 3 4 5 6 7 8 9 10 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 .25 <Transition> 1 .25 <Transition> 2 .25 <Transition> 3 .25
</State>
{} <State> 4 <PdfClass> 4 <Transition> 4 .75 <Transition> 5 .25 </State> <State> 5 </State>
</TopologyEntry> </Topology>""".format(
    "".join(
        f"<State> {n} <PdfClass> {n} {''.join(f'<Transition> {to} .25 ' for to in range(1, 5))}"
        "</State>\n"
        for n in (1, 2, 3)
    )
)
"""The silence of Kaldi's recipes."""


def with_ergodic_silence(models, folder, rng):
    """The triphone tree, with that silence and other probabilities in each tied state."""
    shutil.copytree(models.tri, folder, ignore=shutil.ignore_patterns("graph", "final.mdl"))
    speech = (models.lang / "topo").read_text().partition("</TopologyEntry>")
    (folder / "topo").write_text(f"{speech[0]}{speech[1]}\n{ERGODIC}\n")
    models.kaldi(folder, "gmm-init-model-flat --binary=false tree topo final.mdl")
    model = load_kaldi_system(folder).transitions
    state = np.cumsum(np.diff(model.target, prepend=99) <= 0)
    state += np.cumsum(np.diff(model.source * 1000 + model.phone, prepend=0) != 0)
    weights = rng.uniform(0.1, 1, len(state))
    logs = " ".join(map(str, np.log(weights / np.bincount(state, weights)[state])))
    text = (folder / "final.mdl").read_text()
    (folder / "final.mdl").write_text(re.sub(r"(?<=<LogProbs>)[^<]*", f" [ 0 {logs} ]\n", text))
    return folder


def silprob_arcs(rows, silence_mark):
    """Kaldi's L with silence probabilities: state 1 follows no silence, and state 2 a silence."""
    yield 0, 1, silence_mark, "<eps>", 1 - 0.9
    yield 0, 2, "SIL", "<eps>", 0.9
    yield from ((state, state, "#0", "#0", 1) for state in (1, 2))
    state, seen, total = 2, Counter(), Counter(tuple(row[2]) for row in rows)
    for word, (chance, after, with_silence, without), phones in rows:
        ends = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
        labels = [phone + end for phone, end in zip(phones, ends, strict=True)]
        seen[key := tuple(phones)] += 1
        labels += [f"#{seen[key]}"] * (total[key] > 1)
        state += 1
        yield 1, state, labels[0], word, chance * without
        yield 2, state, labels[0], word, chance * with_silence
        for label in labels[1:]:
            yield state, (state := state + 1), label, "<eps>", 1
        yield state, 1, silence_mark, "<eps>", 1 - after
        yield state, 2, "SIL", "<eps>", after
    yield from ((1, 0.2), (2, 2.5))


@pytest.mark.parametrize(
    ("kind", "has_columns"), [("tri", False), ("exp", False), ("ergodic", False), ("ergodic", True)]
)
def test_paths_cost_what_they_do_in_kaldis_graph(chain_models, tmp_path, kind, has_columns):
    rng, lang = np.random.default_rng(0), chain_models.lang
    if kind == "ergodic":
        model = with_ergodic_silence(chain_models, tmp_path / "model", rng)
    else:
        model = getattr(chain_models, kind)
    lines = {*chain_models.lexicon.read_text().splitlines(), "[unk] SPN"}
    rows = [(word, (), phones) for word, *phones in map(str.split, sorted(lines))]
    shutil.copy(lang / "L_disambig.fst", tmp_path / "L.fst")
    if has_columns:
        rows = [(w, rng.uniform(0.1, [1, 0.9, 2, 2]).round(2), phones) for w, _, phones in rows]
        (tmp_path / "silprob.txt").write_text(ENDS)
        arcs = silprob_arcs(rows, (lang / "phones/disambig.txt").read_text().split()[-1])
        text = "".join(f"{' '.join(map(str, arc))} {-math.log(p)}\n" for *arc, p in arcs)
        (tmp_path / "L.txt").write_text(text)
        symbols = f"--isymbols={lang}/phones.txt --osymbols={lang}/words.txt"
        chain_models.kaldi(
            tmp_path, f"fstcompile {symbols} L.txt | fstarcsort --sort_type=olabel > L.fst"
        )
    text = "".join(" ".join(map(str, [w, *columns, *phones])) + "\n" for w, columns, phones in rows)
    (tmp_path / "lexicon").write_text(text)
    chain_models.kaldi(
        tmp_path,
        f"compile-graph --self-loop-scale={1 if kind == 'exp' else 0.1} "
        f"--read-disambig-syms={lang}/phones/disambig.int {model}/tree {model}/final.mdl "
        f"L.fst {lang}/G.fst HCLG.fst",
    )
    theirs = fstasr.Graph.from_fst(tmp_path / "HCLG.fst", lang / "words.txt", model=model)
    ours = fstasr.compile_graph(model=model, lexicon=tmp_path / "lexicon", lm=chain_models.arpa)
    assert ours.settings == theirs.settings
    units, lengths = load_kaldi_system(model).units, []
    for _ in range(10):
        scores = rng.normal(0, 3 / ours.settings.acoustic_scale, (60, units.num_columns))
        found, wanted = (fstasr.Decoder(g, **UNPRUNED).decode(scores) for g in (ours, theirs))
        assert found.cost == pytest.approx(wanted.cost, abs=0.02)  # Kaldi rounds to 1/1024
        assert found.text == wanted.text
        lengths.append(len(found.words))
    assert max(lengths) > 1


def only(said):
    """A frame for each phone of the toy system, where a space is silence."""
    return np.where(np.eye(3, dtype=bool)[[" ab".index(each) for each in said]], 0, -1e4)


def cost_by_hand(said, columns, ends):
    """Of words of one phone, whose exit costs a tenth of ln 2."""
    after, *end = ends
    chance = 1.0
    for pause, word in re.findall("( ?)(a|b|$)", said)[: len(said.replace(" ", "")) + 1]:
        own, following, *before = columns[word] if word else (1, 0, *end)
        chance *= own * (after * before[0] if pause else (1 - after) * before[1])
        after = following
    return -math.log(chance) + 0.1 * math.log(2) * len(said)


def pausings(words):
    for pauses in itertools.product(("", " "), repeat=len(words) + 1):
        yield "".join(itertools.chain(*zip(pauses, [*words, ""], strict=True)))


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "phrases").write_text("a b a\n")
    (tmp_path / "lexicon").write_text("a a\nb b\n")
    return {"model": write_system(tmp_path / "exp"), "lexicon": tmp_path / "lexicon"}


@pytest.mark.parametrize("kind", ["plain", "columns", "columns and ends"])
def test_silence_and_its_absence_cost_the_same_in_every_graph(toy, tmp_path, kind):
    columns, ends = dict.fromkeys("ab", (1, 0.5, 1, 1)), (0.5, 1, 1)
    if kind != "plain":
        columns = COLUMNS
        lines = (f"{word} {' '.join(map(str, own))} {word}\n" for word, own in columns.items())
        toy["lexicon"].write_text("".join(lines))
    if kind != "columns":  # it is not for a plain lexicon in the same folder
        (tmp_path / "silprob.txt").write_text(ENDS)
        ends = ends if kind == "plain" else (0.9, 2.5, 0.2)
    decoder = fstasr.Decoder(fstasr.compile_graph(**toy, grammar=tmp_path / "phrases"), **UNPRUNED)
    aligner = fstasr.Aligner(**toy)
    for said in pausings("aba"):
        wanted = pytest.approx(cost_by_hand(said, columns, ends), abs=1e-3)
        assert decoder.decode(only(said)).cost == wanted
        assert aligner.align_scores(only(said), "a b a").cost == wanted


@pytest.mark.parametrize("filling", ["b", "b a", "b a b"])
def test_a_slot_adds_no_choice_of_silence(toy, tmp_path, filling):
    (tmp_path / "phrases").write_text("a $name\n")
    (tmp_path / "names").write_text(filling)
    graph = fstasr.compile_graph(
        **toy, grammar=tmp_path / "phrases", slots={"name": tmp_path / "names"}
    )
    decoder, columns = fstasr.Decoder(graph, **UNPRUNED), dict.fromkeys("ab", (1, 0.5, 1, 1))
    for said in pausings(["a", *filling.split()]):
        wanted = cost_by_hand(said, columns, (0.5, 1, 1))
        assert decoder.decode(only(said)).cost == pytest.approx(wanted, abs=1e-3)


def test_the_aligner_skips_a_word_after_a_pause(toy):
    toy["lexicon"].write_text("a 1.0 0.1 1.5 0.7 a\nb 1.0 0.6 0.4 1.2 b\n")
    with pytest.warns(fstasr.FstasrWarning):
        found = fstasr.Aligner(**toy).align_scores(only("  aaa  "), "b a")
    assert [round(100 * (word.end - word.start)) for word in found.words] == [0, 3]


def test_a_filler_may_have_silence_on_both_sides(toy, tmp_path):
    (tmp_path / "lm").write_text(arpa_text({(w,): (-1, 0) for w in ("<s>", "</s>", "a")}))
    graph = fstasr.compile_graph(**toy, lm=tmp_path / "lm", fillers=["b"], filler_probability=0.1)
    found = fstasr.Decoder(graph, **UNPRUNED).decode(only("a b a"))
    assert found.text == "a a"
    assert found.cost == pytest.approx(4 * math.log(10) + 4.5 * math.log(2), abs=1e-3)
