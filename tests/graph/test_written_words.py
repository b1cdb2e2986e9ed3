"""Grammars, slots and hotwords as people write them."""

import math
import string

import numpy as np
import pytest

from fstasr import Decoder, FstasrError, FstasrWarning, Graph, Recognizer, compile_graph, train_lm

TOKENS = ["<pad>", "|", "'", *string.ascii_lowercase]
HANZI = ["<pad>", *"我在北京南六十号"]

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")


def said(text, tokens=TOKENS):
    """Each character's frame is followed by a blank one."""
    columns = [n for c in text.replace(" ", "|") for n in (tokens.index(c), 0)]
    scores = np.full((len(columns), len(tokens)), -20, "f4")
    scores[np.arange(len(columns)), columns] = 0
    return scores


def factor(graph, hotwords, text, tokens=TOKENS, **options):
    """By which the hotwords multiply the probability of what was said."""
    decoder = Decoder(graph, hotwords=hotwords, **options)
    before, after = (d.decode(said(text, tokens)) for d in (Decoder(graph), decoder))
    assert before.text == after.text
    return pytest.approx(math.exp(before.cost - after.cost), rel=1e-2)


@pytest.fixture(scope="module")
def graph():
    text = ["take route sixty six", "r and d costs five dollars", "doctor smith", "o'neil's cafe"]
    return compile_graph(model=TOKENS, lm=train_lm([*text, "wi fi", "double zwei"], order=2))


@pytest.mark.parametrize("in_slot", [False, True])
@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("Route 66 now", ["route", "sixty six", "now"]),
        ("Route 66 now", ["route", "six six", "now"]),
        ("Route 60 now", ["route", "sixty", "now"]),
        ("R&D, Dr. O’Neil!", ["r and d", "doctor", "o'neil"]),
        ("$5 café", ["five dollars", "cafe"]),
        ("May 3", ["may", "third"]),
        ("Jean-Luc", ["jean luc"]),
    ],
)
def test_a_grammar_gives_its_words_as_written_with_their_times(written, spoken, in_slot):
    phrases = [written, "Route 67 now", "Route 6 now", "Route 606", "- hang up"]
    options = {"grammar": ["$x"], "slots": {"x": phrases}} if in_slot else {"grammar": phrases}
    graph = compile_graph(model=TOKENS, frame_shift=1, **options)
    starts = np.cumsum([0] + [2 * len(each) + 2 for each in spoken])
    expected = list(zip(written.split(), starts, starts[1:] - 3, strict=False))
    decoder, scores = Decoder(graph), said(" ".join(spoken))
    for best in (decoder.decode(scores), decoder.lattice(scores).best()):
        assert [(w.text, w.start, w.end) for w in best.words] == expected
    assert decoder.decode(said("hang up")).text == "hang up"


def test_each_reading_has_the_whole_weight_of_its_phrase():
    decoder = Decoder(compile_graph(model=TOKENS, grammar={"66": 1, "67": 3, "go": 4}))
    costs = [decoder.decode(said(x)).cost for x in ("sixty six", "six six", "sixty seven", "go")]
    assert np.exp(-np.array(costs)) == pytest.approx([1 / 8, 1 / 8, 3 / 8, 4 / 8], rel=1e-3)


@pytest.mark.parametrize("rules", [None, "english"])
def test_an_hmm_times_a_written_word_as_it_does_the_spoken_ones(sample, rules):
    written = sample.text.replace("to the river", "2-the-river")
    plain, ours = (
        Recognizer(graph=compile_graph(grammar=[text], rules=rules)).transcribe(sample.path).words
        for text in (sample.text, written)
    )
    assert [word.text for word in ours] == written.split()
    starts, ends = [w.start for w in plain], [w.end for w in plain]
    assert [w.start for w in ours] == pytest.approx(starts[:5] + starts[7:], abs=0.05)
    assert [w.end for w in ours] == pytest.approx(ends[:4] + ends[6:], abs=0.05)


@pytest.mark.parametrize("in_slot", [False, True])
def test_unk_takes_any_other_speech(in_slot, tmp_path):
    (tmp_path / "list").write_text('["call home", "[unk]"]')
    options = {"grammar": ["$x"], "slots": {"x": tmp_path / "list"}}
    decoder = Decoder(
        compile_graph(model=TOKENS, **(options if in_slot else {"grammar": ["call home", "[unk]"]}))
    )
    assert [decoder.decode(said(x)).text for x in ("call home", "just")] == ["call home", "<unk>"]


def test_unk_within_a_phrase():
    graph = compile_graph(model=TOKENS, grammar=["call [unk] now", "$x"])
    assert Decoder(graph).decode(said("call bob now")).text == "call <unk> now"
    with pytest.raises(FstasrError, match="by itself"):
        graph.fill("x", ["ring [unk]"])


@pytest.mark.parametrize("given", [50, 0.1])
@pytest.mark.parametrize(
    ("hotword", "text"),
    [
        ("Route 66", "take route sixty six"),
        ("Route 66", "take route six six"),
        ("R&D", "r and d"),
        ("$5", "costs five dollars"),
        ("Dr. Smith", "doctor smith"),
        ("O’Neil’s Café", "o'neil's cafe"),
        ("“Wi-Fi”", "wi fi"),
    ],
)
def test_each_reading_of_a_hotword_has_its_factor_once(graph, hotword, text, given):
    assert factor(graph, {hotword: given}, text) == given
    assert factor(graph, {hotword: given}, "take route five") == 1


def test_readings_are_discouraged_where_they_are_spelled(graph):
    assert factor(graph, {"Route 9": 0.1}, "route nine") == 0.1
    assert factor(graph, {"D’Arcé": 0.1}, "take d'arce") == 0.1


def test_a_shared_reading_has_the_factor_that_spells_it_out(graph):
    assert factor(graph, {"sixty six": 5, "66": 0.1}, "sixty six") == 5
    assert factor(graph, {"#66": 5, "66": 0.1, "66!": 5}, "sixty six") == 0.1


def test_a_hotword_finds_a_written_word_of_a_grammar():
    graph = compile_graph(model=TOKENS, grammar=["Route 66, please"])
    assert factor(graph, {"route 66": 5}, "route sixty six please") == 5


def test_only_spoken_words_are_added(graph):
    hotwords = ["Route 9", "Henry VIII", "Jean-Luc"]
    added = Decoder(graph, hotwords=hotwords).graph.words[len(graph.words) :]
    assert {"nine", "eighth", "Jean-Luc"} <= set(added)
    assert not {"9", "viii", "VIII"} & set(added)


def test_an_accent_that_the_model_has_makes_another_word():
    tokens = [*TOKENS, "í"]
    graph = compile_graph(model=tokens, lm=train_lm(["si no"], order=2), open_vocabulary=False)
    assert factor(graph, {"sí": 5}, "si", tokens) == 1
    assert Decoder(graph, hotwords=["sí"]).decode(said("sí", tokens)).text == "sí"


def test_a_graph_remembers_its_language(graph, tmp_path):
    compile_graph(model=TOKENS, grammar=["$x"], language="de").save(tmp_path / "graph")
    filled = Graph.load(tmp_path / "graph").fill("x", ["2", "to"])
    assert Decoder(filled).decode(said("zwei")).text == "2"
    assert factor(graph, {"2": 5}, "zwei", language="de") == 5
    with pytest.raises(FstasrError, match="language"):
        Decoder(graph, language="not one")


@pytest.mark.parametrize("hotword", ["北京", "北 京"])
@pytest.mark.parametrize("text", ["我 在 北 京 南", "我 在 北京 南"])
def test_a_chinese_hotword_is_cut_as_the_graph_is(text, hotword):
    graph = compile_graph(model=HANZI, lm=train_lm([text], order=2))
    assert factor(graph, {hotword: 5}, "我在北京", HANZI) == 5
    assert factor(graph, {hotword: 5}, "我在南", HANZI) == 1


def test_what_cannot_be_said_is_named(graph):
    with pytest.raises(FstasrError, match="'да'"):
        compile_graph(model=TOKENS, grammar=["66 да"])
    with pytest.raises(FstasrError, match="only punctuation"):
        compile_graph(model=TOKENS, grammar=["..."])
    with pytest.warns(FstasrWarning, match="'да'"):
        graph.add_words(["да", "66"])
