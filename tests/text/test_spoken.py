"""Written words' readings, and the text that an LM counts."""

import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fstasr import FstasrError, FstasrWarning
from fstasr.lm.corpus import read_corpus
from fstasr.text.spoken import check_language, readings
from fstasr.text.words import plain, unpunctuated

PAGE = (Path(__file__).parents[2] / "docs/reference/text.md").read_text(encoding="utf-8")
TABLE = PAGE.partition("## Readings")[2].partition("###")[0]
DOCUMENTED = re.findall(r"\| `(.+)` \| (.+) \|", TABLE)


def sentences(text, language="en"):
    words = text.split()
    each = (
        map(" ".join, ways) if ways else [plain(unpunctuated(word))]
        for word, ways in zip(words, readings(words, language), strict=True)
    )
    return [" ".join(way) for way in product(*each)]


def test_the_documented_readings():
    assert len(DOCUMENTED) == 20
    for written, said in DOCUMENTED:
        assert set(said.split("; ")) <= set(sentences(written))


@pytest.mark.parametrize(
    ("language", "written", "said"),
    [
        ("en", "room 312.", "room three twelve"),
        ("en", "(1,250,000)", "one million two hundred and fifty thousand"),
        ("en", "1905", "nineteen oh five"),
        ("en", "007", "double oh seven"),
        ("en", "3.05", "three point oh five"),
        ("en", "£0.01", "one penny"),
        ("en", "$2.5bn", "two and a half billion dollars"),
        ("en", "$5-10", "five to ten dollars"),
        ("en", "1 kg, 72°F", "one kilogram seventy two degrees"),
        ("en", "2 3/4", "two and three quarters"),
        ("en", "at 6:00 p.m.", "at six o'clock p m"),
        ("en", "4 July", "the fourth of july"),
        ("en", "the '60s", "the sixties"),
        ("en", "1-800-555-0100", "one eight hundred five five five oh one oh oh"),
        ("en", "B12 COVID-19", "b twelve covid nineteen"),
        ("en", "No. 5, etc.", "number five et cetera"),
        ("en", "World War II", "world war two"),
        ("en", "KAUFMAN", "k a u f m a n"),
        ("en", "GFTU 13", "g f t u thirteen"),
        ("en", "mid-1990s", "mid nineteen nineties"),
        ("en", "6'2\" 3x4", "six foot two three by four"),
        ("en", "٤٢", "forty two"),
        ("de_DE", "am 3. Mai", "am dritten mai"),
        ("de", "21,50 €", "einundzwanzig euro fünfzig"),
        ("de", "1.200 & 3,5", "tausendzweihundert und drei komma fünf"),
        ("fr", "10 500 km", "dix mille cinq cents kilomètres"),
        ("fr", "1er", "premier"),
        ("es", "21%", "veintiuno por ciento"),
        ("ru", "2 км", "два километра"),
        ("tr", "%20", "yüzde yirmi"),
        ("zh-CN", "1984", "一九八四"),
    ],
)
def test_what_people_say_is_among_the_readings(language, written, said):
    assert said in sentences(written, language)


def test_ordinary_words_have_none():
    for text in "No, I don’t mix well-known “words”.", "THEN I SAW US MIX IT", "[noise] <unk>":
        assert not any(readings(text.split()))


def test_languages():
    assert [check_language(code) for code in ("en-us", "DE", "zh_hant")] == [
        "en_US",
        "de",
        "zh_Hant",
    ]
    assert readings(["12", "&", "Mr."], "yo") == [(), (), ()]
    for code in "english", "xx", "", None:
        with pytest.raises(FstasrError, match="ISO 639"):
            readings([], code)


@settings(deadline=None, max_examples=300, derandomize=True)
@given(st.text("0012359 $€%-.,:/'+&°½²sthkmIX", max_size=12), st.sampled_from(["en", "de", "ja"]))
def test_any_text_gives_few_readings_in_letters(text, language):
    for ways in readings(text.split(), language):
        assert len(ways) <= 12
        assert all(re.fullmatch(r"([^\W\d_]|')+", "".join(way)) for way in ways)


def test_plain_text_loads_no_library():
    code = (
        "import sys; from fstasr.text.spoken import readings; readings('Mr. Lee, of NASA'.split());"
        "sys.exit('babel' in sys.modules or 'unicode_rbnf' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("language", "written", "counted"),
    [
        ("en", "Dr. Lee paid $2 on March 3.", "doctor lee paid two dollars on march third"),
        (
            "en",
            "In 1984 in the BBC's <unk> 5 km",
            "in nineteen eighty four in the bbc's <unk> five kilometers",
        ),
        ("en", "İzmir’s café", "izmir's café"),
        ("tr", "IŞIK 12", "ışık on iki"),
        ("zh", "涨了50%。", "涨了百分之五十"),
        ("und", "Route 66!", "route 66"),
    ],
)
def test_normalizing_for_a_language_model(language, written, counted):
    corpus = read_corpus([written], normalize=True, language=language)
    assert list(corpus.sentences()) == [counted.split()]


def test_english_numbers_in_a_foreign_text_are_reported():
    with pytest.warns(FstasrWarning, match="does not look English"):
        read_corpus(["в 12 часов"], normalize=True)
