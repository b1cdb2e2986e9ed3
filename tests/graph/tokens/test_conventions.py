"""Models that write otherwise than the LM: without spaces, or with capitals and punctuation."""

import string

import numpy as np
import pytest

import fstasr
from fstasr.core.errors import collected_warnings

SENTENCES = ["我们 明天 去 河边", "我们 用 phone 看 船", "明天 看 the phone", "สวัสดี ครับ"]
SIGNS = [*dict.fromkeys("我们明天去河边用看船合山สวัสดีครับ")]
LETTERS = [*string.ascii_lowercase]
SPACED = ["<pad>", "|", *LETTERS, *SIGNS]
PIECES = ["<blk>", "▁", "▁the", "▁phone", "phone", *LETTERS, *SIGNS, "▁我", "▁明", "▁们"]
CASED_LETTERS = ["<pad>", "|", *string.ascii_letters, *'.,?¿"']
CASED_PIECES = [
    *("<blk>", "▁", "▁we", "▁We", "▁saw", "▁Paris", "▁boat", "s", "s.", '▁"', "▁the"),
    *string.ascii_letters.replace("s", ""),
    *'.,?"',
]


def said(tokens, frames):
    """Each token for a frame, and then a blank. A mapping gives rivals their probabilities."""
    scores = np.full((2 * len(frames), len(tokens)), -15, np.float32)
    scores[1::2, 0] = 0
    for n, frame in enumerate(frames):
        for token, p in ({frame: 1} if isinstance(frame, str) else frame).items():
            scores[2 * n, tokens.index(token)] = np.log(p)
    return scores


def compiled(tokens, sentences, **options):
    with collected_warnings():
        return fstasr.compile_graph(model=tokens, lm=fstasr.train_lm(sentences * 3), **options)


def results(graph, scores, **options):
    """The one result of every way to decode."""
    decoder = fstasr.Decoder(graph, **options)
    stream, lattice, stable = decoder.stream(), decoder.lattice(scores), []
    for frame in scores:
        stream.accept(frame[None])
        stable.append(stream.partial().stable_text)
    found = decoder.decode(scores), stream.finish(), lattice.best()
    texts = {each.text for each in (*found, lattice.confusion_network().best())}
    assert len(texts) == 1, texts
    assert all(f"{found[0].text} ".startswith(f"{each} ") for each in stable if each)
    return found[0]


HE = {"合": 0.7, "河": 0.3}


@pytest.mark.parametrize(
    ("tokens", "frames", "text"),
    [
        (SPACED, [*"我们明天去", HE, "边"], "我们 明天 去 河边"),
        (SPACED, [*"我们|明天|去|", HE, "边", "|"], "我们 明天 去 河边"),
        (SPACED, [*"我|们|明|天|去|", HE, *"|边"], "我们 明天 去 河边"),
        (SPACED, [*"我们用phone看船"], "我们 用 phone 看 船"),
        (SPACED, [*"明天看the|phone"], "明天 看 the phone"),
        (SPACED, [*"สวัสดีครับ"], "สวัสดี ครับ"),
        (PIECES, [*"我们明天去", HE, "边"], "我们 明天 去 河边"),
        (PIECES, ["▁我", "们", "▁明", *"天▁去▁", HE, "边"], "我们 明天 去 河边"),
        (PIECES, ["▁我", "▁们", "▁明", *"▁天▁去▁", HE, *"▁边"], "我们 明天 去 河边"),
        (PIECES, [*"明天看", "▁the", "▁phone"], "明天 看 the phone"),
        (PIECES, [*"我们用", "phone", *"看船"], "我们 用 phone 看 船"),
    ],
)
def test_the_lm_counts_wherever_a_model_puts_its_word_marks(tokens, frames, text):
    best = results(compiled(tokens, SENTENCES), said(tokens, frames))
    assert best.text == text
    assert not any(word.slot for word in best.words)


@pytest.mark.parametrize("tokens", [SPACED, PIECES])
def test_unspaced_hotwords_grammars_unknown_words_and_character_lms(tokens):
    graph, scores = compiled(tokens, SENTENCES), said(tokens, [*"我们去", HE, *"山看船"])
    assert results(graph, scores).text.replace(" ", "") == "我们去合山看船"
    assert results(graph, scores, hotwords=["河山"]).text == "我们 去 河山 看 船"
    grammar = fstasr.compile_graph(model=tokens, grammar=["我们 去 $place 看 船"])
    assert results(grammar.fill("place", ["河山", "河边"]), scores).text == "我们 去 河山 看 船"
    by_character = compiled(tokens, [" ".join("我们去河山看船"), "合"])
    assert results(by_character, scores).text == " ".join("我们去河山看船")


ENGLISH = ["we saw the boats", "we saw paris", "we saw the coats"]


@pytest.mark.parametrize(
    ("tokens", "frames", "text"),
    [
        (CASED_LETTERS, [*"We|saw,|the|BOATS."], "We saw, the BOATS."),
        (CASED_LETTERS, [*'¿We|saw|"Paris"?'], '¿We saw "Paris"?'),
        (CASED_LETTERS, [*"We|saw|", {"B": 0.6, "P": 0.4}, *"aris."], "We saw Paris."),
        (CASED_PIECES, ["▁We", "▁saw", "▁Paris", "?"], "We saw Paris?"),
        (CASED_PIECES, ["▁We", "▁saw", '▁"', *'Paris"', "▁the"], 'We saw "Paris" the'),
        (CASED_PIECES, ["▁we", "▁saw", ",", "▁the", "▁boat", "s."], "we saw, the boats."),
    ],
)
def test_the_lm_scores_the_words_and_the_model_writes_them(tokens, frames, text, tmp_path):
    compiled(tokens, ENGLISH).save(tmp_path / "graph")
    best = results(fstasr.Graph.load(tmp_path / "graph"), said(tokens, frames))
    assert best.text == text
    assert not any(word.slot for word in best.words)


def test_case_variants_add_up():
    frames = [*"we|saw|the|", {"b": 0.4, "c": 0.31, "C": 0.29}, *"oats"]
    graph = compiled(CASED_LETTERS, ENGLISH)
    assert results(graph, said(CASED_LETTERS, frames)).text == "we saw the coats"


def test_hotwords_and_grammars_keep_their_writers_capitals():
    scores = said(CASED_LETTERS, [*"We|saw|i", {"b": 0.6, "p": 0.4}, *"od."])
    graph = compiled(CASED_LETTERS, ENGLISH)
    assert results(graph, scores).text == "We saw ibod."
    assert results(graph, scores, hotwords=["Ipod"]).text == "We saw Ipod."
    grammar = fstasr.compile_graph(model=CASED_LETTERS, grammar=["we saw Ipod", "we saw it"])
    assert results(grammar, scores).text == "we saw Ipod"


def test_an_lm_with_capitals_and_punctuation_decides_them_itself():
    graph = compiled(CASED_LETTERS, ["We saw Paris, Texas.", "we saw it"])
    frames = [*"We|saw|", {"p": 0.7, "P": 0.3}, *"aris", {".": 0.7, ",": 0.3}, *"|Texas."]
    assert results(graph, said(CASED_LETTERS, frames)).text == "We saw Paris, Texas."


def test_a_model_of_one_case_adds_only_its_punctuation():
    tokens = ["<pad>", "|", *string.ascii_uppercase, *".,"]
    assert (
        results(compiled(tokens, ENGLISH), said(tokens, "WE|SAW,|PARIS.")).text == "we saw, paris."
    )
    tokens = [*SPACED, *"，。"]
    best = results(compiled(tokens, SENTENCES), said(tokens, [*"明天，去", HE, *"边。"]))
    assert best.text == "明天， 去 河边。"


def test_a_model_without_word_marks_spells_characters_that_the_lm_lacks():
    tokens = ["<blk>", *SIGNS]
    assert results(compiled(tokens, SENTENCES[:1]), said(tokens, "我们去山")).text == "我们 去 山"


def test_without_an_lm_a_hotword_counts_before_punctuation():
    scores = said(CASED_LETTERS, [*"We|saw|", {"B": 0.6, "P": 0.4}, *"aris."])
    graph = fstasr.compile_graph(model=CASED_LETTERS, lm="none")
    assert results(graph, scores, hotwords=["Paris"]).text == "We saw Paris."
