"""Scoring written text against spoken, and either against itself."""

import json

import pytest

import fstasr

SAME = """\
nineteen eighty four = 1984
one thousand nine hundred eighty four = 1,984
one thousand nine hundred and eighty four = 1984
MISTER SMITH CAME AT THREE P M = Mr. Smith came, at 3 p.m.
mr smith = Mr. Smith
j o h n = J-O-H-N.
j o h n = J. O. H. N.
t v a h five = TVAH 5
twenty one well known men = "Twenty-one well-known men!"
today = to-day
three pm in the usa = 3 p.m. in the U.S.A.
it's so = It’s — so…
twenty one dollars and fifty cents = $21.50
two million dollars = $2 million
one million dollars = $1 million
march third nineteen eighty four = March 3rd, 1984
eight six two oh three eight seven = 862-0387
sixteen o four = 1604
fifty percent = 50%
5 kilograms = 5 kg
3:30 PM = 3:30 p.m.
March 3, 1984 = March 3rd 1984
1000 = 1,000
yes = [laughter] Yes."""
DIFFERENT = """\
nineteen eighty five = 1984
1985 = 1984
fifteen = 50
$5 = £5
$5 = 5
-5 = 5
50% = 50
3.14 = 314
1.5 = 15
1.50 = 150
2:30 = 230
3 a.m. = 3 p.m.
third = 3
missus = Mr.
john = J-O-H-N
we're = were
yes = <unk> yes
5 kg = 5 km
THIS IS IT = this i s it"""


def errors(said, heard, **options):
    return fstasr.score({"u": said}, {"u": heard}, **options).total.errors


@pytest.mark.parametrize("case", SAME.split("\n"))
def test_forms_of_the_same_words_are_equal(case):
    one, other = case.split(" = ")
    for pair in ((one, other), (other, one), (other, other)):
        assert errors(*pair, normalize=True) == 0


@pytest.mark.parametrize("case", DIFFERENT.split("\n"))
def test_real_errors_stay(case):
    one, other = case.split(" = ")
    assert errors(one, other, normalize=True) and errors(other, one, normalize=True)


def test_spoken_words_are_counted():
    total = fstasr.score({"u": "In 1984."}, {"u": "in nineteen eighty five"}, normalize=True).total
    assert (total.words, total.substitutions, total.errors) == (4, 1, 1)


def test_other_languages():
    assert errors("einundzwanzig Häuser", "21 Häuser.", normalize=True, language="de") == 0
    options = {"normalize": True, "language": "zh", "characters": True}
    assert errors("有 二十一 个 人", "有21个人。", **options) == 0


def test_markup_still_holds(cli, tmp_path):
    (tmp_path / "ref.trn").write_text("(Um,) { 21 / none } fi- men. (a-1)\n")
    (tmp_path / "hyp.trn").write_text("twenty one fine men (a-1)\n")
    flags = "--normalize", "--optional-words", "--fragments", "--json"
    result = json.loads(cli("score", tmp_path / "ref.trn", tmp_path / "hyp.trn", *flags).out)
    assert (result["errors"], result["words"]) == (0, 5)


@pytest.mark.parametrize(
    "options",
    [
        {"language": "de"},
        {"normalize": True, "case_sensitive": True},
        {"normalize": True, "language": "no such"},
    ],
)
def test_options_that_cannot_hold_are_refused(options):
    with pytest.raises(fstasr.FstasrError):
        errors("a", "a", **options)


def test_typography_is_no_error_even_without_normalisation():
    assert errors("it’s İzmir", "it's izmir") == 0
    assert errors("it’s İzmir", "it's izmir", case_sensitive=True) == 1
    assert errors("Maße sí", "masse si") == 2
