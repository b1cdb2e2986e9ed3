import itertools
import math
import random
import re

import pynini
import pytest

from fstasr import FstasrError
from fstasr.fst.openfst import to_pynini
from fstasr.lm.grammar.read import read_grammar

HEADER = "#JSGF V1.0;\ngrammar g;\n"


def language(grammar, longest=5):
    """The probability of the best path of each string, by walking every path."""
    fst, found = grammar.fst, {}
    paths = [(fst.start, (), 0.0)]
    while paths:
        state, words, cost = paths.pop()
        if fst.final_cost[state] < math.inf:
            text = " ".join(words)
            found[text] = max(found.get(text, 0), math.exp(-cost - fst.final_cost[state]))
        for _, label, step, target in fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]]:
            longer = (*words, grammar.words[label]) if label else words
            if len(longer) <= longest:
                paths.append((target, longer, cost + float(step)))
    return found


def close(expected):
    return pytest.approx(expected, rel=1e-3)


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **options):
        (tmp_path / "g").write_bytes(text.encode(encoding))
        return read_grammar(tmp_path / "g", **options)

    return run


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("/3/ a | /1.0f/ b {tag \\} ;} | /0/ c;", {"a": 0.75, "b": 0.25}),
        (
            '"new york" | "a[b]" | #0 | $name;',
            dict.fromkeys(["new york", "a[b]", "#0", "$name"], 0.25),
        ),
        ("a <VOID> | b <NULL>; // c", {"b": 1}),
        ("a [b];", {"a": 0.5, "a b": 0.5}),
        ("a+;", {"a": 0.5, "a a": 0.25}),
        ("a <s> | b; <s> = <g.r> <NULL>;", {"b": 0.5, "a b": 0.25}),
        ("/1/ <r> a | /3/ b;", {"b": 0.75, "b a": 0.75 * 0.25}),
        ("a; public <s> = b; <t> = c;", {"a": 0.5, "b": 0.5}),
    ],
)
def test_jsgf_weights(read, rules, expected):
    assert language(read(f"{HEADER}public <r> = {rules}"), 2) == close(expected)


def random_expression(rng, depth):
    """As JSGF and as a regular expression."""
    if depth == 0:
        return rng.choice([("a", "a"), ("b", "b"), ("a", "a"), ("<NULL>", "")])
    (x, p), (y, q) = random_expression(rng, depth - 1), random_expression(rng, depth - 1)
    return rng.choice(
        [
            (f"({x} {y})", f"({p}{q})"),
            (f"(/1/ {x} | /2/ {y})", f"({p}|{q})"),
            (f"([{x}] {y})", f"(({p})?{q})"),
            (f"(({x})* {y})", f"(({p})*{q})"),
            (f"({x} | {y})+", f"(({p}|{q})+)"),
        ]
    )


@pytest.mark.parametrize("seed", range(25))
def test_random_grammars_accept_what_re_does(read, seed):
    jsgf, pattern = random_expression(random.Random(seed), 2)
    strings = [s for n in range(5) for s in itertools.product("ab", repeat=n)]
    expected = {" ".join(s) for s in strings if re.fullmatch(f"{pattern}b", "".join(s))}
    assert set(language(read(f"{HEADER}public <r> = {jsgf} b;"), 4)) == expected


def test_a_grammar_that_cannot_be_determinized_loses_its_empty_loops(read):
    grammar = read(f"{HEADER}public <r> = [x]* ((/9/ a | /1/ b)* c | (/1/ a | /9/ b)* d);")
    found = language(grammar, 2)
    assert set(found) == {"c", "d"} | {f"{x} {y}" for x in "xab" for y in "cd"}
    assert found["a c"] / found["a d"] == close(9)


@pytest.mark.parametrize(
    "name", ["kleene", "command", "nulltest", "rightRecursion", "nestedRightRecursion"]
)
def test_jsgf_agrees_with_pocketsphinx(data, name):
    folder = data / "formats/jsgf/pocketsphinx"
    ours = language(read_grammar(folder / "test.gram", rule=f"test.{name}"), 7)
    theirs = language(read_grammar(folder / f"test.{name}.fsg"), 7)
    assert set(ours) == set(theirs)
    if name != "command":  # PocketSphinx has other odds for `[a | b]`
        assert ours == close(theirs)


def test_every_sample_loads(data):
    folder = data / "formats/jsgf"
    found = {path.name: read_grammar(path) for path in folder.glob("*/*")}
    ours, theirs = found["right_recursion_53.gram"], found["right_recursion_53.fsg"]
    pairs = [(label, ours.words.index(word)) for label, word in enumerate(theirs.words)]
    relabelled = to_pynini(theirs.fst).relabel_pairs(pairs, pairs)
    both = (pynini.arcmap(fst, map_type="rmweight") for fst in (to_pynini(ours.fst), relabelled))
    assert pynini.equivalent(*both)
    assert "ace of clubs" in language(found["cards.gram"], 3)


def test_imports_and_encodings(read, tmp_path):
    other = "#JSGF V1.0 ISO8859-5 ru;\ngrammar com.x.o; import <g.r>; public <p> = да; <q> = no;"
    (tmp_path / "g.gram").write_text("public <r> = x;")
    (tmp_path / "o.gram").write_bytes(other.encode("iso8859-5"))
    text = f"{HEADER}import <com.x.o.*>; public <r> = <p> <o.p> <com.x.o.p>;"
    assert language(read(text, "utf-16")) == close({"да да да": 1})
    with pytest.raises(FstasrError, match=r"g:3:8: .* no public rule <q>"):
        read(f"{HEADER}import <o.q>;")


DOUBLING = "".join(f"<r{i}> = <r{i + 1}> <r{i + 1}>;" for i in range(40))
FSG = "FSG_BEGIN\nN 2\nS 0\nF 1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}public <r> = a\n  <nope>;", "g:4:3: the rule <nope> is unknown"),
        (f"{HEADER}public <r> = a <r> b | c;", "g:3:16: <r> is used within itself"),
        (f"{HEADER}public <r> = a <r>;", "accepts no words"),
        (f"{HEADER}public <r> = (a;", r"g:3:16: found ';'; write '\)'"),
        (f"{HEADER}public <r> = a | ;", "g:3:18: found ';'; write a word"),
        (f"{HEADER}public <r> = /2/ a | b;", "weigh all or none"),
        (f"{HEADER}public <r> = /0,5/ a;", "decimal point"),
        (f"{HEADER}public <r> = a; /* b", "g:3:17: .* not matched"),
        (f'{HEADER}public <r> = "<eps>";', "'<eps>' is reserved"),
        (f"{HEADER}<r> = a;", "no public rule"),
        (f"{HEADER}<r> = a; <r> = b;", "already defined"),
        (f"{HEADER}import <gone.r>;", "put gone.gram beside"),
        (f"{HEADER}public <r> = {'(' * 5000}", "nest over 100"),
        (f"{HEADER}public {DOUBLING} <r40> = a;", "expands to more than"),
        ("#JSGF V1.0 klingon;", "no known encoding"),
        (f"{FSG}T 0 2 1.0 a\nFSG_END", "g:5: found '2'"),
        (f"{FSG}T 0 1 1.0 a\n", "no FSG_END"),
        ("a\nb\t-1", "g:2: the weight is -1"),
        ("a\t5%", "g:1: the weight after the tab"),
        ("", "accepts no words"),
    ],
    ids=lambda value: value[-25:],
)
def test_bad_files(read, text, message):
    with pytest.raises(FstasrError, match=message):
        read(text)


@pytest.mark.parametrize("eight", ["8F", "8.d", ".8e1f", "+80E-1D", "0x1p3", "0X.8P4f", "8_0e-1"])
def test_weights_are_java_floats(read, eight):
    grammar = read(f"{HEADER}public <r> = /{eight}/ a | /2/ b;")
    assert language(grammar) == close({"a": 0.8, "b": 0.2})


@pytest.mark.parametrize(
    ("java", "python", "word"),
    [
        ("8859_1", "latin-1", "zoë"),
        ("ISO8859_15_FDIS", "iso8859-15", "œuf"),
        ("8859_5", "iso8859-5", "да"),
        ("MS1252", "cp1252", "œuf"),
        ("IBM-437", "cp437", "zoë"),
        ("windows-31j", "cp932", "はい"),
        ("x-MacCyrillic", "mac-cyrillic", "да"),
        ("EUC_KR", "euc-kr", "네"),
        ("UnicodeLittle", "utf-16", "да"),
    ],
)
def test_encodings_have_java_names(tmp_path, java, python, word):
    (tmp_path / "g").write_text(f"#JSGF V1.0 {java};\npublic <r> = {word};", encoding=python)
    assert language(read_grammar(tmp_path / "g")) == close({word: 1})


def test_phrases(read):
    expected = close({"call home": 0.6, "call": 0.2, "#0 a[b]": 0.2})
    assert language(read("call home\t2\ncall\n\n#0 a[b]\ncall  home")) == expected
    assert language(read_grammar({"call home": 3, "call": 1, "#0 a[b]": 1})) == expected
    assert language(read_grammar(["a", "b"])) == close({"a": 0.5, "b": 0.5})


def test_fsts(tmp_path):
    strings = pynini.union(pynini.accep("call  zoë", weight=math.log(3)), "call", "stop ")
    grammar = read_grammar(strings)
    expected = close({"call zoë": 1 / 7, "call": 3 / 7, "stop": 3 / 7})
    assert language(grammar) == expected
    to_pynini(grammar.fst, words=grammar.words).write(str(tmp_path / "g.fst"))
    assert language(read_grammar(tmp_path / "g.fst")) == expected
    loop = pynini.cross("x", "go") + pynini.accep(" on", weight=1).closure()
    assert language(read_grammar(loop), 2) == close({"go": 1, "go on": math.exp(-1)})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pynini.union("a", "b").closure(), "endless"),
        (pynini.accep("a [noise]"), "pynini.escape"),
        (pynini.accep("a") + pynini.accep("", weight=-1).closure(), "negative costs"),
        (pynini.Fst(), "accepts no words"),
        ([], "accepts no words"),
        (["a", 3], "phrase 2: found 3"),
        ({"a": math.nan}, "weight is nan"),
        (7, "give a file"),
    ],
)
def test_bad_objects(source, message):
    with pytest.raises(FstasrError, match=message):
        read_grammar(source)
