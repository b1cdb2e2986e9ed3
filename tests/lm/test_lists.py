import pytest

from fstasr import FstasrError, FstasrWarning
from fstasr.lm.grammar.lists import read_list
from fstasr.search.hotwords import read_hotwords

BOTH = [("new york", 2.5), ("boston", None)]


@pytest.fixture
def read(tmp_path):
    def read(text, name="list.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return [(row.text, row.number) for row in read_list(tmp_path / name, "the weight")]

    return read


@pytest.mark.parametrize("name", ["list.txt", "list.csv"])
@pytest.mark.parametrize(
    "text",
    [
        "new york\t2.5\nboston",
        "phrase,weight\r\nnew york,2.5\r\nboston,\r\n",
        'Our cities,,\n,,\n"Id","Boost","Name"\n1,"2,5","new york"\n,,\n2,,"boston"',
        "sep=;\nHotwords;Factor;Note\nnew york;2,5;a, b\n;;\nboston;;",
        "term\tweight\tnote\nnew york\t2.5\tbig\nboston\t\t",
        'city , weight\n"new\nyork" , 2.5\ncity,weight\nboston',
        "new york :2.5\nboston",
        '{"new york": 2.5, "boston": null}',
        '```json\n// cities\n{"new york": "2.5", "boston": null}\n```',
    ],
)
def test_every_form_of_one_list(read, text, name):
    assert read(text, name) == BOTH


@pytest.mark.parametrize("name", ["list.txt", "list.csv"])
@pytest.mark.parametrize(
    "lines",
    [
        ["hello, world", "Route 66", "1,000 miles"],
        ["well, name it", "yes; no"],
        ["[noise] on", "at 10:30", 'say "yes', "{a}"],
    ],
)
def test_plain_lines_stay_phrases(read, lines, name):
    assert read("\n".join(lines), name) == [(line, None) for line in lines]


def test_numbers_with_commas_are_phrases(read):
    lines = ["pay $1,000", "March 3, 1984", "name"]
    assert read("\n".join(lines)) == [(line, None) for line in lines]


def test_quotes_and_thousands(read):
    assert read('"a, b"\n"say ""c"""', "l.csv") == [("a, b", None), ('say "c"', None)]
    assert read('a,"1,000"\nb,1.000', "l.csv") == [("a", 1000), ("b", 1)]
    assert read("a;1.000,5\nb;1 000", "l.csv") == [("a", 1000.5), ("b", 1000)]


@pytest.mark.parametrize(
    ("text", "name", "said", "expected"),
    [
        ("new york;2,5\nboston", "l.txt", "number after a ';'", BOTH),
        ("Ort;Gewicht\nnew york;2,5\nboston;", "l.csv", "l.csv:1: .* header", BOTH),
        ("new york,2.5\nboston,\nTotal,2.5", "l.csv", "l.csv:3: .* sum", BOTH),
        ("Name\nboston", "l.csv", "header", BOTH[1:]),
        ("name,phone\nboston,5551234", "l.csv", "'phone' are not used", BOTH[1:]),
        ("a, b\nc, 2", "l.txt", "part of the phrase", [("a, b", None), ("c, 2", None)]),
    ],
)
def test_a_guess_is_said(read, text, name, said, expected):
    with pytest.warns(FstasrWarning, match=said):
        assert read(text, name) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,0,5", ":1: .*decimal point"),
        ("phrase,weight\na, b,2", ":2: .*in quotes"),
        ("a,n/a\nb,2", ":1: has 'n/a'"),
        ("word\tweight\na\t1.500\nb\t0,5", "thousands"),
        ("a;1.000", "thousands"),
        ("phrase,weight\na,high", ":2: the weight is 'high'"),
        ("a,2\nb,high", ":2: has 'high'"),
        ("phrase,weight\n,2", "no phrase"),
        ('phrase,weight\n"a,2\nb,3', "quote"),
        ("ada,alan,grace", "no header"),
        ('["a",\n"b",]', ":2: .*write JSON"),
        ('["a", 3]', "phrase 2"),
    ],
)
def test_an_ambiguous_file_is_refused(read, text, message):
    with pytest.raises(FstasrError, match=message):
        read(text, "l.csv")


def test_the_hotwords_of_sherpa_onnx_and_vosk(tmp_path):
    (tmp_path / "hot").write_text("A B :1.5\nC :3.0\nD :-1.5\nE :0\nF")
    expected = {("A", "B"): 1e3, ("C",): 1e6, ("D",): 1e-3, ("E",): 7, ("F",): 7}
    assert read_hotwords(tmp_path / "hot", 7) == pytest.approx(expected)
    (tmp_path / "hot").write_text('["a b", "[unk]"]')
    assert read_hotwords(tmp_path / "hot") == {("a", "b"): None}
