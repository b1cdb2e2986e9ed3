"""The rule language, pronunciation graphs, `lexicon expand` and `lexicon check`."""

import json
import math

import pytest

from fstasr import FstasrError, check_lexicon, expand_phrase
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import read_rules


@pytest.fixture
def file(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def said(phrase, **options):
    return {" # ".join(map(" ".join, v.phones)): v.rules for v in expand_phrase(phrase, **options)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r: A -> B / $v _", r":1:13: unknown class '\$v'"),
        ("r: A B", ":1:7: found the end of the line; write `->`"),
        ("r: [A -> B", ":1:7: found '->'"),
        ("r: A -> B ; 0,5", "decimal point"),
        ("r: A -> B ; 2", ":1:13: found '2'"),
        ("r: A -> B\nr: B -> A", ":2:1: 'r' is defined twice"),
        ("r: A -> 0 ; obligatory", "no phones"),
        ('r: ~"(" -> A', ":1:4: .* regular expression"),
        ("r: A -> B / . . . . . . . . . _", "more than 8"),
        ("# nothing", "holds no rules"),
        ("rules:\n- segment: a", ":2: .*'replacement'"),
        ("rules:\n- [a", "YAML"),
    ],
)
def test_bad_rules(file, text, message):
    with pytest.raises(FstasrError, match=message):
        read_rules(file("r", text))


def test_written_rules_read_back(tmp_path):
    rules = read_rules("english").with_probabilities({"y-glide": 1e-5})
    rules.write(tmp_path / "r")
    again = read_rules(tmp_path / "r").rules
    assert [(r.name, r.text, r.probability) for r in again] == [
        (r.name, r.text, r.probability) for r in rules.rules
    ]
    assert again[0].probability == 1e-5


def test_expand_names_the_rule(cli, file):
    lexicon = file("l", "DID D IH1 D\nYOU Y UW1\n")
    run = cli(
        "lexicon", "expand", "did you", "--lexicon", lexicon, "--rules=english", "--model=en-us"
    )
    assert run.out == f"0.00\tD IH D # Y UW\n{math.log(4):.2f}\tD IH JH # UW\td-palatalization\n"
    with pytest.raises(FstasrError, match="more than 1,000 variants"):
        said("did you " * 40, lexicon=lexicon, rules="english", model="en-us")
    with pytest.raises(FstasrError, match="lacks 'he'"):
        said("did he", lexicon=lexicon)


@pytest.mark.filterwarnings("ignore:.*the rules have phones")
def test_repeats_stay_inside_the_word(file):
    options = {"lexicon": file("l", "x a b b c\ny a b\nz c\n")}
    options["rules"] = file("r", "r: a -> e / # _ b* c ; obligatory")
    assert said("x y z", **options) == {"e b b c # a b # c": ("r",)}


@pytest.mark.filterwarnings("ignore:.*the rules have phones")
def test_mfa_rules(data, file):
    rules = data / "formats/lexicon/mfa/english_mfa_rules.yaml"
    lexicon = file("l", "the ð ə\nacts æ k t s\nask æ s k\n")
    assert "z ə" not in said("the", lexicon=lexicon, rules=rules)
    assert said("the", lexicon=lexicon, rules=f"{rules}:nonnative")["z ə"] == ("dialect-1",)
    with pytest.raises(FstasrError, match="'nigeria'"):
        read_rules(f"{rules}:mars")


def test_a_rule_that_no_phone_can_match_changes_nothing(file):
    lexicon, rules = file("l", "the D AH\n"), file("r", "never: D -> 0 / _ [^ D AH] ; 0.5\n")
    assert said("the", lexicon=lexicon, rules=rules) == {"D AH": ()}


def test_pronunciation_graphs(file):
    text = 'x 0.5 A {T} [B C] # note\ny [A B | "{"] {C {D}} -> Dr. Y\num M ->\n'
    for path in file("l.pron", text), file("l", f"# pronunciation graphs\n{text}"):
        lexicon = read_lexicon(path)
        ways = {w: {"".join(p.phones) for p in ps} for w, ps in lexicon.entries.items()}
        assert ways["x"] == {"ATB", "ATC", "AB", "AC"}
        assert ways["y"] == {"AB", "ABC", "ABCD", "{", "{C", "{CD"}
        assert {p.probability for p in lexicon.entries["x"]} == {0.5}
        assert (lexicon.written, lexicon.fillers) == ({"y": "Dr. Y"}, {"um"})
    assert read_lexicon(file("sampa", "cat k { t\n")).entries["cat"][0].phones == ("k", "{", "t")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x A {B", ":1:5: this { is never closed"),
        ("x A ]", ":1:5: found a stray ]"),
        ("x {A}", "no phones"),
        ("x" + " [A B]" * 60, "more than 256"),
        ("x " + "{" * 5000, "nest"),
        ("x A -> a\nx B -> b", ":2: 'x' is already written"),
    ],
    ids=range(6),
)
def test_bad_graphs(file, text, message):
    with pytest.raises(FstasrError, match=message):
        read_lexicon(file("l.pron", text))


def test_check(cli, file):
    lexicon = file("l", "CAT K AE1 T\ndog D QQ G\nelephants EH\nsh SH SH SH\n")
    arpa = "\\data\\\nngram 1=4\n\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 cat\n-1 emu\n\n\\end\\\n"
    lm = file("lm.arpa", arpa)
    report = check_lexicon(lexicon, lm=lm, text=file("t", "cat ox yak\nyak\n"), model="en-us")
    assert (report.text.missing, report.text.missing_share) == (("yak", "ox"), 0.75)
    assert (report.lm.missing, report.lm.missing_share) == (("emu",), 0.5)
    assert report.unknown_phones == {"QQ": 2}
    assert [(s.word, s.line) for s in report.suspects] == [("elephants", 3), ("sh", 4)]
    assert cli("lexicon", "check", lexicon, "--model", "en-us").code == 1
    assert json.loads(cli("lexicon", "check", lexicon, "--json").out)["words"] == 4
