"""From written words to a model's tokens, with and without a lexicon."""

import string

import pytest

from fstasr import Decoder, FstasrWarning, compile_graph, train_lm
from fstasr.acoustic.units import CtcUnits
from fstasr.graph.building.pronouncer import Pronouncer, Speech
from tests.ctc import spoken

TOKENS = ("<pad>", "|", "'", *string.ascii_lowercase)
UNITS = CtcUnits(TOKENS, 0, 1)


def ways(written):
    return [" ".join("".join(word.variants[0]) for word in way) for way in written.ways]


def with_lexicon(folder, words, **options):
    lines = (f"{word} {' '.join(said)}\n" for word, said in words.items())
    (folder / "lexicon.txt").write_text("".join(lines), encoding="utf-8")
    return Pronouncer(UNITS, folder / "lexicon.txt", **options)


def test_words_keep_their_text_and_place():
    text = "BOB: “Wait—come!” — to the Café, 12 да [sighs]"
    found = Pronouncer(UNITS).read(text)
    assert all(text[word.start : word.end] == word.text for word in found)
    assert [(word.text, ways(word), word.speech) for word in found] == [
        ("BOB:", [], Speech.no),
        ("“Wait—come!”", ["wait come"], Speech.yes),
        ("to", ["to"], Speech.yes),
        ("the", ["the"], Speech.yes),
        ("Café,", ["cafe"], Speech.yes),
        ("12", ["twelve", "one two"], Speech.yes),
        ("да", [], Speech.yes),
        ("[sighs]", [], Speech.no),
    ]


def test_a_model_with_digits_and_punctuation_may_write_them():
    (word,) = Pronouncer(CtcUnits((*TOKENS, "7", "."), 0, 1)).read("7.")
    assert ways(word) == ["7.", "7", "seven"]


def test_turkish_capitals():
    (word,) = Pronouncer(CtcUnits((*TOKENS, "ı"), 0, 1)).read("Irmak", "tr")
    assert ways(word)[0] == "ırmak"


def test_a_lexicon_s_closest_entry_wins(tmp_path):
    words = {"x-ray": "eks", "x": "x", "ray": "re", "gun": "gun", "[noise]": "n", "北京": "bj"}
    found = with_lexicon(tmp_path, words).read("X‑ray, ray-gun [NOISE] 北京北京。")
    assert [ways(word) for word in found] == [["eks"], ["re gun"], ["n"], ["bj"], ["bj"]]
    assert all(word.speech is Speech.yes for word in found)


def test_an_acronym_is_guessed_as_well_as_spelled(tmp_path):
    words = {word: word for word in ("bat", "tab", "at", "tat", "baa")} | {"a": "e", "b": "bi"}
    with pytest.warns(FstasrWarning, match="guessed") as caught:
        found = with_lexicon(tmp_path, words, guess=True).read("at ABBA 9")
    assert len(caught) == 1
    assert [len(way) for way in found[1].ways] == [1, 4]


@pytest.mark.filterwarnings("ignore:the text is too small")
def test_a_graph_writes_words_that_the_tokens_cannot():
    lm = train_lm(["o’neil’s well-known café straße"])
    decoder = Decoder(compile_graph(model=list(TOKENS), lm=lm))
    scores = spoken("o'neil's|wel_l|known|cafe|stras_se", TOKENS)
    assert decoder.decode(scores).text == "o’neil’s well-known café straße"
