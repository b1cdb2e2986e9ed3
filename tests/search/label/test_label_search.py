"""The label search on toy models, against enumerating every string."""

import itertools
import math
import zlib
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr.acoustic import load
from fstasr.search.label import beam, search
from tests.ctc import ARPA

AUDIO = np.sin(np.arange(32000, dtype=np.float32))
LN10 = math.log(10)
UNIGRAMS = {"the": 0.7, "cat": 0.9, "sat": 1.0, "hat": 1.2, "see": 1.3, "a": 1.1, "</s>": 0.9}
BACKOFFS = {"<s>": 0.3, "the": 0.2, "cat": 0.1}
BIGRAMS = {("<s>", "the"): 0.2, ("the", "cat"): 0.3, ("cat", "sat"): 0.3}


class Toy:
    """`scores` gives the log-probabilities after a string of tokens. The last token ends it."""

    sample_rate, is_transducer = 16000, False

    def __init__(self, pieces, scores, most_steps=40):
        self.pieces, self.end = [*(piece.encode() for piece in pieces), b""], len(pieces)
        self.scores, self.most_steps, self.prompts = scores, most_steps, []

    def start(self, samples, prompt=""):
        self.prompts.append(prompt)
        strings = [()]

        def step(states, tokens):
            strings[:] = [
                (*strings[row], token) for row, token in zip(states, tokens.tolist(), strict=True)
            ]
            return first()

        def first():
            return np.array([self.scores(string) for string in strings], np.float32)

        def times(tokens):
            return 0.1 * np.column_stack([np.arange(len(tokens)), np.arange(len(tokens)) + 1])

        return SimpleNamespace(most_steps=self.most_steps, first=first, step=step, times=times)


def random_toy(pieces, seed, length):
    def scores(string):
        logits = np.random.default_rng([seed, zlib.crc32(bytes(string))]).normal(
            size=len(pieces) + 1
        )
        logits[:-1] -= np.inf if len(string) == length else 0
        return logits - np.logaddexp.reduce(logits)

    return Toy(pieces, scores)


def scripted(*steps, others=()):
    """Each step is a piece, or pieces with their probabilities. Any other has e⁻⁹."""
    steps = [step if isinstance(step, dict) else {step: 1} for step in steps]
    pieces = list(filter(None, dict.fromkeys([*itertools.chain(*steps), *others])))

    def scores(string):
        step = steps[len(string)] if len(string) < len(steps) else {None: 1}
        return np.log([step.get(piece, math.exp(-9)) for piece in (*pieces, None)])

    return Toy(pieces, scores)


@pytest.fixture
def recognizer(tmp_path, monkeypatch):
    (folder := tmp_path / "toy").mkdir()
    (tmp_path / "lm.arpa").write_text(ARPA)
    monkeypatch.chdir(tmp_path)

    def make(toy, graph=None, **options):
        loader = {str(folder): lambda *_: toy}.get
        monkeypatch.setattr(load, "label_loader", loader)
        if graph is None:
            return fstasr.Recognizer(folder, **options)
        fstasr.compile_graph(model=folder, **graph).save("toy.graph")
        return fstasr.Recognizer(graph="toy.graph", **options)

    return make


def lm_cost(words):
    if not set(words) <= set(UNIGRAMS):
        return math.inf
    pairs = itertools.pairwise(["<s>", *words, "</s>"])
    return LN10 * sum(BIGRAMS.get(p, BACKOFFS.get(p[0], 0) + UNIGRAMS[p[1]]) for p in pairs)


def grammar_cost(words):
    return math.log(3) if " ".join(words) in ("the cat", "the hat sat", "cat") else math.inf


CASES = {
    "none": (None, lambda _: 0),
    "static": ({"lm": "lm.arpa", "open_vocabulary": False}, lm_cost),
    "on the fly": ({"lm": "lm.arpa", "open_vocabulary": False, "static": False}, lm_cost),
    "grammar": ({"grammar": ["the cat", "the hat sat", "cat"]}, grammar_cost),
}


@pytest.mark.parametrize("hotwords", [{}, {"the cat": 30.0, "sat": 0.1}])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seed", range(2))
def test_a_wide_beam_scores_every_string_as_enumeration_does(
    recognizer, monkeypatch, seed, case, hotwords
):
    for name in "_TOKEN_BEAM", "_BEAM", "_PATIENCE", "_END_BEAM":
        monkeypatch.setattr(beam, name, 1e4)
    monkeypatch.setattr(beam, "_MOST_REWARD", 0)
    monkeypatch.setattr(search, "_HISTORY", None)
    monkeypatch.setattr("fstasr.search.label.walk._NO_SPACE", math.inf)
    toy, expected = random_toy([" the", " c", " h", "at", " sat"], seed, 4), {}
    for string in (s for n in range(5) for s in itertools.product(range(5), repeat=n)):
        acoustic = -sum(toy.scores(string[:n])[t] for n, t in enumerate((*string, toy.end)))
        words = b"".join(toy.pieces[token] for token in string).decode().split()
        text = " ".join(words)
        if hotwords:  # a boost is paid once, and a penalty each time
            acoustic += words.count("sat") * LN10 - (" the cat " in f" {text} ") * math.log(30)
        expected[text] = min(expected.get(text, math.inf), 10 * acoustic + CASES[case][1](words))
    options = {"beam": 5000, "lattice_beam": 1e4, "hotwords": hotwords}
    found = recognizer(toy, CASES[case][0], **options).lattice(AUDIO).nbest(10_000)
    possible = {text: cost for text, cost in expected.items() if cost < math.inf}
    assert {each.text: each.cost for each in found} == pytest.approx(possible, abs=0.01)


def test_the_best_is_the_best_for_its_length(recognizer):
    table = {(): [0.5, 0.5], (0,): [0.8, 0.2], (0, 0): [0.01, 0.99]}
    toy = Toy([" a"], lambda string: np.log(table.get(string, [0.01, 0.99])))
    best = recognizer(toy, consensus=False).transcribe(AUDIO)
    assert (best.text, best.cost) == ("a a", pytest.approx(-10 * math.log(0.5 * 0.8 * 0.99)))


def test_a_cheap_loop_earns_no_reward(recognizer):
    def scores(string):
        ending = {2: 0.9, 30: 0.99}.get(len(string), 1e-6)
        return np.log([(0.5 if len(string) < 2 else 1) * (1 - ending), ending])

    assert recognizer(Toy([" so"], scores)).transcribe(AUDIO).text == "so so"


def test_ending_early_does_not_beat_a_rare_last_word(recognizer):
    toy = scripted(" said", {" Po": 0.6, None: 0.05}, {"y": 0.1}, {"ser": 0.1})
    assert recognizer(toy).transcribe(AUDIO).text == "said Poyser"


def test_recombination_keeps_alternatives_at_every_word(recognizer, tmp_path):
    steps = [x for n in range(6) for x in ({f" A{n}": 0.7, f" b{n}": 0.3}, " of", " the")]
    lattice = recognizer(scripted(*steps), beam=2).lattice(AUDIO)
    lattice.save(tmp_path / "a.slf")
    for each in lattice, fstasr.Lattice.load(tmp_path / "a.slf"):
        slots = each.confusion_network().slots[::3]
        assert [[a.word for a in slot[:2]] for slot in slots] == [
            [f"a{n}", f"b{n}"] for n in range(6)
        ]
        assert [slot[0].posterior for slot in slots] == pytest.approx([0.7] * 6, abs=0.01)


def test_the_words_are_the_best_hypothesis_unless_a_consensus_is_asked_for(recognizer):
    table = {(): [0.4, 0.6, 0, 0, 0], (0,): [0, 0, 1, 0, 0], (1,): [0, 0, 0.5, 0.5, 0]}
    usual = [0, 0, 0, 0, 1]
    toy = Toy([" a", " b", " c", " d"], lambda s: np.log(np.add(table.get(s, usual), 1e-9)))
    assert recognizer(toy, consensus=True).transcribe(AUDIO).text == "b c"
    words = recognizer(toy).transcribe(AUDIO).words
    assert [word.text for word in words] == ["a", "c"]
    assert 0 < words[0].confidence <= 0.5


def test_results_keep_the_models_writing_and_times(recognizer):
    toy = scripted(' "', "Hel", "lo", ",", " Mr", ".", " O", "'", "Neil", '!"', " -", " $", "5")
    words = recognizer(toy).transcribe(AUDIO).words
    assert [(w.text, round(w.start, 2), round(w.end, 2)) for w in words] == [
        *[('"Hello,', 0.1, 0.3), ("Mr.", 0.4, 0.5), ("O'Neil!\"", 0.6, 0.9), ("$5", 1.1, 1.3)]
    ]


@pytest.mark.parametrize("graph", [None, {"lm": "lm.arpa"}])
def test_hotwords_win_and_come_out_as_their_user_wrote_them(recognizer, graph):
    toy = scripted(" Ask", {" Jo": 0.2, " Ho": 0.8}, "se", " on", " route", " sixty", "-six", ".")
    plain = recognizer(toy, graph)
    assert plain.transcribe(AUDIO).text == "Ask Hose on route sixty-six."
    assert plain.transcribe(AUDIO, hotwords=["José", "Route 66"]).text == "Ask José on Route 66."
    assert plain.transcribe(AUDIO, hotwords={"hose": 0.01}).text == "Ask Jose on route sixty-six."


def test_each_hotword_earns_its_own_boost(recognizer):
    toy = scripted({" Ann": 0.2, " an": 0.8}, " met", {" Lee": 0.2, " lea": 0.8}, " today")
    assert recognizer(toy, hotwords=["Ann", "Lee"]).transcribe(AUDIO).text == "Ann met Lee today"


def test_a_hotword_does_not_make_the_model_loop(recognizer):
    toy = Toy([" go"], lambda string: np.log([0.1, 0.9] if string else [0.99, 0.01]))
    assert recognizer(toy, hotwords=["go"], hotword_factor=1e4).transcribe(AUDIO).text == "go"


@pytest.mark.parametrize(
    ("pieces", "said"),
    [
        ([" Room", " 2", "1", "."], "room twenty one"),
        ([" J", "-O", "E"], "j o e"),
        ([" Dr", ".", " Any", " One", "."], "doctor anyone"),
        ([" Room", " nine", "."], "room twenty one"),
    ],
)
def test_written_forms_satisfy_a_grammar(recognizer, pieces, said):
    toy = scripted(*pieces, others=[" twenty", " one"])
    grammar = ["room twenty one", "j o e", "doctor anyone"]
    best = recognizer(toy, {"grammar": grammar}).transcribe(AUDIO)
    assert (best.text, best.reached_final) == (said, True)
    assert all(a.start < a.end <= b.start for a, b in itertools.pairwise(best.words))
    assert "twenty" in toy.prompts[0]


def test_garbage_rejects_other_speech_and_slots_are_named(recognizer):
    graph = {"grammar": ["call $name"], "slots": {"name": ["Ann Lee"]}, "garbage": 4}
    toy = scripted(" Call", " Ann", " Lee", ".")
    words = recognizer(toy, graph).transcribe(AUDIO).words
    assert [(w.text, w.slot) for w in words] == [("call", None), ("Ann", "name"), ("Lee", "name")]
    toy = scripted(" What", " time", " is", " it", "?", others=[" Call", " Ann", " Lee"])
    assert recognizer(toy, graph).transcribe(AUDIO).text == "<unk>"


def test_an_lm_corrects_the_model_and_leaves_other_words_open(recognizer):
    toy = scripted(" The", {" cat": 0.49, " hat": 0.51}, " sat", ",", " Zed", ".")
    assert recognizer(toy).transcribe(AUDIO).text == "The hat sat, Zed."
    assert recognizer(toy, {"lm": "lm.arpa"}).transcribe(AUDIO).text == "The cat sat, Zed."


def test_long_audio_is_cut_and_silence_gives_nothing(recognizer):
    given = recognizer(scripted(" Go", "."))
    assert given.transcribe(np.zeros(16000)).words == ()
    audio = np.tile(np.r_[np.tile(AUDIO, 10), np.zeros(16000)], 3)
    for best in given.transcribe(audio[:-16000]), given.lattice(audio[:-16000]).best():
        assert best.text == "Go. Go. Go."
        assert [word.start for word in best.words] == pytest.approx([0, 20.5, 41.5], abs=0.5)


def test_tuning_counts_no_punctuation_as_an_error(recognizer):
    recognizer(scripted(" The", " cat", ",", " 2", "."), {"lm": "lm.arpa"})
    soundfile.write("a.wav", AUDIO, 16000)
    found = fstasr.tune("a.wav", {"a": "THE CAT TWO"}, graph="toy.graph")
    assert (found.before.total.errors, found.after.total.errors) == (0, 0)


def test_what_needs_frames_is_refused(recognizer, tmp_path):
    given, scores = recognizer(scripted(" a")), np.zeros((3, 256))
    calls = (
        given.stream,
        lambda: given.transcribe_scores(scores),
        lambda: given.decoder.decode(scores),
    )
    for call in (*calls, lambda: fstasr.Aligner(tmp_path / "toy")):
        with pytest.raises(fstasr.FstasrError, match="has no scores by frame"):
            call()
