import pickle

import pytest

from fstasr.core.errors import FstasrError
from fstasr.lexicon.read import read_lexicon


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "lexicon"
    path.write_bytes(text.encode(encoding))
    return read_lexicon(path)


def listed(lexicon):
    return [
        (word, " ".join(pronunciation.phones), pronunciation.probability)
        for word, pronunciations in lexicon.entries.items()
        for pronunciation in pronunciations
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (";;; c\n;SEMI  S\n#HASH  H\n", [(";SEMI", "S", 1), ("#HASH", "H", 1)]),
        ("\"QUOTE  K\n'N'  N\n", [('"QUOTE', "K", 1), ("'N'", "N", 1)]),
        ("## c\na AH # note\na(2) EY\na(3) AH\n", [("a", "AH", 1), ("a", "EY", 1)]),
        ("# my words\n# p\nup a p\n", [("#", "p", 1), ("up", "a p", 1)]),
        ("a\u00a0b x\u00a0y\n", [("a\u00a0b", "x y", 1)]),
        ('"a"\t"0.5"\t"x y"\n', [("a", "x y", 0.5)]),
        ("a 1 x\nb 1 y\n", [("a", "x", 1), ("b", "y", 1)]),
        ("a 0.25 x\na 5e-1 x\nb 1 y\n", [("a", "x", 0.5), ("b", "y", 1)]),
        ("a 0.5 0.1 1 1.2 x\nb y\nc 1 0 1 1 z\n", [("a", "x", 0.5), ("b", "y", 1), ("c", "z", 1)]),
        ("a 1 n\nb 4 a\nc 2\n", [("a", "1 n", 1), ("b", "4 a", 1), ("c", "2", 1)]),
        (
            "a 0.5 4 1 2 n\nb 1 n\nc n 1\n",
            [("a", "4 1 2 n", 0.5), ("b", "1 n", 1), ("c", "n 1", 1)],
        ),
        ("a 1 4 a\nb 0.5 b 1\n", [("a", "4 a", 1), ("b", "b 1", 0.5)]),
        ("[noise] [spn]\nr\\a r\\ a\n", [("[noise]", "[spn]", 1), ("r\\a", "r\\ a", 1)]),
        ("A [A] 0.5 ah\n\\'EM m\n", [("A", "ah", 0.5), ("'EM", "m", 1)]),
        ('"\'TIS" t\ncaf\\303\\251 k\n', [("'TIS", "t", 1), ("café", "k", 1)]),
    ],
)
def test_formats(tmp_path, text, expected):
    assert listed(read(tmp_path, text)) == expected


def test_htk_output_symbols(tmp_path):
    lexicon = read(tmp_path, "\nUM [] ah m\nDR [Dr.] d\n")
    assert lexicon.written == {"DR": "Dr."}
    assert lexicon.fillers == {"UM"}
    assert lexicon.entries["UM"] == ((("ah", "m"), 1, 2),)


def test_only_cmudict_may_be_latin_1(tmp_path):
    assert "DÉJÀ" in read(tmp_path, ";;; # CMUdict\nDÉJÀ  D\n", "latin-1").entries
    with pytest.raises(FstasrError, match="legacy encoding"):
        read(tmp_path, "DÉJÀ  D\n", "latin-1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a x\nb\n", ":2: 'b' has no phones"),
        ("a 0.5 x\nb 1\n", ":2: 'b' has no phones"),
        ("a x\nb 0,5 y\n", ":2: .*decimal point"),
        ("a 0.5 x\nb 2 y\n", ":2: the probability is 2"),
        ("a -0.5 x\n", ":1: the probability is -0.5"),
        ("a 0.5 0.5 x\n", ":1: .*among the phones"),
        ("a,x y\nb,z\n", "commas"),
        (";;; nothing\n", "no words"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(FstasrError, match=message):
        read(tmp_path, text)


def test_builtin_dictionary():
    entries = read_lexicon("en-us").entries
    assert [p.phones for p in entries["read"]] == [("R", "EH", "D"), ("R", "IY", "D")]
    assert len({phone for ps in entries.values() for p in ps for phone in p.phones}) == 39


def test_other_tools_files(data):
    refused = {".yaml": "YAML", ".symbols": "no phones"}
    paths = [path for path in (data / "formats/lexicon").rglob("*") if path.is_file()]
    assert len(paths) > 15
    for path in paths:
        if path.suffix in refused:
            with pytest.raises(FstasrError, match=refused[path.suffix]):
                read_lexicon(path)
        else:
            assert not any("." in phones for _, phones, _ in listed(read_lexicon(path))), path


SILPROB = "overall 0.25\n<s> 0.9\n</s>_s 2.5\n</s>_n 1e-05\n"


def test_silence_probabilities_survive_writing(tmp_path):
    (tmp_path / "silprob.txt").write_text(SILPROB)
    (tmp_path / "copy").mkdir()
    read(tmp_path, "a 1 0.25 2 1e-05 x 1\nb 1.0 y\n").save(tmp_path / "copy/lexicon")
    again = read_lexicon(tmp_path / "copy/lexicon")
    (a,), (b,) = pickle.loads(pickle.dumps(again)).entries.values()
    assert (a, a.silence) == ((("x", "1"), 1, 1), (0.25, 2, 1e-5))
    assert (b, b.silence) == ((("y",), 1, 2), None)
    assert a._replace(probability=0.5).silence == a.silence
    assert again.silence == ((0.9, 2.5, 1e-5), 0.25)


def test_writing_leaves_another_lexicons_silprob_file(tmp_path):
    (tmp_path / "silprob.txt").write_text(SILPROB)
    lexicon = read(tmp_path, "a 1.0 0.25 2 1 x\n")
    (tmp_path / "silprob.txt").write_text(other := SILPROB.replace("0.9", "0.8"))
    with pytest.warns(UserWarning, match="silprob.txt: differs"):
        lexicon.save(tmp_path / "copy")
    assert (tmp_path / "silprob.txt").read_text() == other


@pytest.mark.parametrize(
    ("columns", "silprob", "problem"),
    [
        ("1.5 1 1", SILPROB, "lexicon:1: the silence columns are 1.5 1 1"),
        ("0.5 -1 1", SILPROB, "lexicon:1: the silence columns"),
        ("0.5 1 1", SILPROB.replace("0.9", "9"), "silprob.txt:2: <s> is 9"),
        ("0.5 1 1", SILPROB.replace("2.5", "2,5"), "silprob.txt:3: .*decimal point"),
        ("0.5 1 1", SILPROB.replace("<s> 0.9\n", ""), "silprob.txt: lacks <s>"),
        ("0.5 1 1", SILPROB + "<s> 0.5\n", "silprob.txt:5: <s> has another value"),
    ],
)
def test_bad_silence_probabilities_are_refused(tmp_path, columns, silprob, problem):
    (tmp_path / "silprob.txt").write_text(silprob)
    with pytest.raises(FstasrError, match=problem):
        read(tmp_path, f"a 1.0 {columns} x\n")
