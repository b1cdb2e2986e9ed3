"""Spoken words to written ones."""

import random

import pytest
from unicode_rbnf import RbnfEngine

from fstasr import FstasrError, Hypothesis, Word
from fstasr.text.written import writer
from fstasr.transcript.written import written


def write(text, language="en"):
    words = text.split()
    pieces = writer(language)(words)
    assert [n for piece in pieces for n in range(piece.start, piece.stop)] == [*range(len(words))]
    return " ".join(piece.text for piece in pieces)


CASES = """\
twenty one dollars and fifty cents = $21.50
one dollar and five cents = $1.05
five dollars and twenty men = $5 and 20 men
fifteen hundred euros = €1,500
two point five million dollars = $2.5 million
three pounds and ten pence = £3.10
twelve pounds = 12 pounds
march third nineteen eighty four = March 3rd, 1984
MARCH THIRD NINETEEN EIGHTY FOUR = MARCH 3RD, 1984
on may first = on May 1st
june twenty twenty one = June 2021
june twenty second two thousand and five = June 22nd, 2005
the eleventh of may nineteen oh five = the 11th of May 1905
in seventeen eighty nine = in 1789
the nineteen eighties = the 1980s
eleven twenty seven fifty seven = 11 27 57
fifteen twenty minutes = 15 20 minutes
three oh five p m = 3:05 p.m.
at three thirty = at 3:30
seven o'clock = 7 o'clock
a hundred percent = 100%
minus five degrees celsius = -5°C
point five milligrams = 0.5 mg
TAKE FIVE KILOGRAMS = TAKE 5 kg
three point one four = 3.14
oh two one seven three = 02173
double five one two = 5512
three sixty four = 364
one eight hundred five five five one two one two = 18005551212
a dollar fifty = $1.50
five to ten percent = 5 to 10%
his twenty first year = his 21st year
a thirty second delay = a 30 second delay
one thousand and two thousand = 1000 and 2000
two hundred and three hundred = 200 and 300
Twenty-one, three or (fifty). = 21, three or (50)."""


@pytest.mark.parametrize("case", CASES.split("\n"))
def test_numbers_are_written(case):
    spoken, expected = case.split(" = ")
    assert write(spoken) == expected


PROSE = """\
no one|one of them|wait a second|first of all|you may first ask|they march on|oh oh oh|May I
the second may be|which one am i|at one point two men left|two three four times|a thousand thanks
two or three hundred|twenty or thirty thousand|half a million dollars|several hundred and fifty
in june two of us|in may one of them|not a dollar more
five and twenty|two thirds|one twentieth of it|a hundredth part|in her twenties|one-two|<unk>|"""


@pytest.mark.parametrize("text", PROSE.replace("\n", "|").split("|"))
def test_prose_is_unharmed(text):
    assert write(text) == text


def test_numbers_come_back_from_their_spelling():
    engine, rng = RbnfEngine.for_language("en"), random.Random(0)
    for value in (rng.randrange(10, 10 ** rng.randint(2, 11)) for _ in range(200)):
        for rules in ("spellout-cardinal", "spellout-cardinal-verbose", "spellout-ordinal"):
            said = engine.format_number(value, ruleset_names=[rules]).text.replace(",", "")
            assert "".join(filter(str.isdigit, write(f"the {said}"))) == str(value), said


def test_written_words_take_the_times_and_least_confidence_of_theirs():
    said = zip(
        ["march", "third", "nineteen", "eighty", "four"], [0.9, 0.8, 0.7, 0.5, 0.6], strict=True
    )
    words = tuple(Word(text, n, n + 0.9, sure, "date") for n, (text, sure) in enumerate(said))
    assert written(Hypothesis(words, 1.5), "en").words == (
        Word("March", 0, 0.9, 0.9, "date"),
        Word("3rd,", 1, 1.9, 0.8, "date"),
        Word("1984", 2, 4.9, 0.5, "date"),
    )


@pytest.mark.parametrize(
    "second", [Word("one", 3, 4), Word("one", 1, 2, slot="count"), Word("one", 1, 2, channel=2)]
)
def test_pauses_slots_and_sides_divide_numbers(second):
    assert written(Hypothesis((Word("twenty", 0, 1), second), 0), "en").text == "20 one"


def test_the_other_side_does_not_interrupt_a_number():
    said = [("twenty", 2), ("yes", 1), ("one", 2), ("good", 1)]
    words = tuple(Word(text, n / 2, n / 2 + 0.5, channel=c) for n, (text, c) in enumerate(said))
    assert written(Hypothesis(words, 0), "en").text == "21 yes good"


def test_a_language_without_written_forms_is_refused():
    with pytest.raises(FstasrError, match="only in en, zh and ja"):
        writer("de")


def test_chinese_and_japanese_keep_the_words_around_a_number():
    pytest.importorskip("wetext")
    assert write("有 百分之 五 十 的 人 <unk> 一起", "zh") == "有 50% 的 人 <unk> 一起"
    assert write("千 九百 八十 四 年 三 月 三 日 に", "ja") == "1984 年 3 月 3 日 に"
