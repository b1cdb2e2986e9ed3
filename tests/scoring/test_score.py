import math

import pytest

from fstasr.core.errors import FstasrError, FstasrWarning
from fstasr.core.files import write_text
from fstasr.core.formats import Format
from fstasr.scoring.align import Edit, Pair
from fstasr.scoring.score import score
from fstasr.transcript.formats import format_transcript
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.word import Word

HEARD = Hypothesis((Word("the", 0.1, 0.3, 0.75), Word("hat", 0.3, 0.8, 0.25)), 1.0)
REFERENCES = {
    "text": "ann-1 THE cat sat\n",
    "trn": "THE cat sat (ann-1)\n",
    "stm": ";; a comment\nann-1 A ann 0.0 2.0 <o,f> THE cat sat\n",
}


@pytest.fixture
def file(tmp_path):
    def write(name, text):
        write_text(tmp_path / name, text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("reference", REFERENCES)
@pytest.mark.parametrize("output", [Format.text, Format.trn, Format.ctm, Format.json])
def test_our_outputs_are_detected_and_scored(file, reference, output):
    paths = file("r", REFERENCES[reference]), file("h", format_transcript("ann-1", HEARD, output))
    timed = output in (Format.ctm, Format.json)
    if reference == "stm" and not timed:
        with pytest.raises(FstasrError, match="no word times"):
            score(*paths)
        return
    report = score(*paths)
    assert report.speakers["ann"].error_rate == pytest.approx(2 / 3)
    (alignment,) = report.utterances.values()
    assert alignment.pairs[0] == Pair(Edit.correct, "THE", "the", 0.75 if timed else None)


def test_mappings():
    total = score({"a": "the cat", "b": "cafe\u0301"}, {"a": HEARD, "b": "CAFÉ au"}).total
    assert (total.words, total.correct, total.substitutions, total.insertions) == (3, 2, 1, 1)
    assert score({"a": "the"}, {"a": "The"}, case_sensitive=True).total.errors == 1


@pytest.mark.parametrize(
    "text",
    ["a { x / y } (z) p;q @\nb { (z)\n", "a 1 2 3 4\nb 5 6 7 8\n", "a x (uh)\nb y (um)\nc z\n"],
)
def test_kaldi_text_has_only_plain_words(file, text):
    plain = dict(line.split(" ", 1) for line in text.splitlines())
    total = score(file("r", text), plain, optional_words=True).total
    assert (total.errors, total.words) == (0, len(text.split()) - len(plain))


def test_suffix_and_option_override_content(file):
    assert score(file("r.ctm.gz", "a 1 0 1 x\n"), {"a": "x"}).total.errors == 0
    assert score(file("r.trn", "a (x)\n"), {"a": "(x)"}, reference_format="text").total.correct == 1


def test_characters_ignore_word_breaks():
    said, heard = {"a": "今天 天气\u3000很好 ok"}, {"a": "今 天天汽很好no"}
    total = score(said, heard, characters=True).total
    assert (total.words, total.errors) == (8, 3)
    total = score(said, heard, keep_ascii_words=True).total
    assert (total.words, total.errors) == (7, 2)


def test_speakers(file, tmp_path):
    said = file("text", "A-1 x\nb_1 x\nc x\n")
    assert list(score(said, said).speakers) == ["A", "b", "unknown"]
    file("utt2spk", "A-1 p\nb_1 p\nc q\n")
    assert {k: c.words for k, c in score(tmp_path, said).speakers.items()} == {"p": 2, "q": 1}
    with pytest.warns(FstasrWarning, match="lacks 2 of 3"):
        assert list(score(said, said, utt2spk={"c": "z"}).speakers) == ["A", "b", "z"]


def test_missing_utterances_are_deleted():
    with pytest.warns(FstasrWarning, match="2 of 3 utterances") as caught:
        assert score({"a": "x", "b": "y z", "c": "w"}, {"a": "x"}).total.deletions == 3
    assert len(caught) == 1


def test_no_reference_words():
    assert score({"a": ""}, {"a": ""}).total.error_rate == 0
    assert score({"a": ""}, {"a": "x"}).total.error_rate == math.inf


def test_unsorted_times(file):
    said = file("r.stm", "a 1 s 2 3 y z\na 1 s 0 1 x\n")
    heard = file("h.ctm", "a 1 2.5 .1 z\na 1 0.2 .1 x\na 1 2.1 .1 y\n")
    assert score(said, heard).total.errors == 0


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("h", "a x\nq y\n", r"h:2: 1 of 2 utterances \('q'"),
        ("h", "a x\na y\n", r"h:2: the id 'a' was used before, at .*h:1"),
        ("h", "x (a)\ny (b)\nz (b)\n", "h:3: the id 'b'"),
        ("h.trn", "x (a)\ny (b\n", "h.trn:2: .* not an id"),
        ("h.trn", "{ x / y (a)\n", "h.trn:1: .* never closed"),
        ("h.trn", "x } (a)\n", "closes nothing"),
        ("h.trn", "{ " * 5000 + "(a)\n", "nest over"),
        ("h", "a 1 0.1 0.1 x\na 1 0.2 0.1 x\na 1 0.3\n", "h:3: found"),
        ("h", "a 1 0,1 0,1 x\n", "decimal point"),
        ("h.ctm", "a 1 0.1 0.1 x y\n", "the confidence is 'y'"),
        ("h.ctm", "a 1 * * <ALT_BEGIN>\n", "h.ctm:1: .* never closed"),
        ("h.ctm", "a 1 * * <ALT>\n", "in no alternation"),
        ("h.stm", "a 1 s 0 1 x\n", "give it first"),
        ("h.stm", "a 1 s 2 1 x\n", "before its start"),
        ("h", '{"id": "a", "text": "x\n', "h:1: found"),
        ("h", '{"id": "a", "words": [3]}\n', "h:1: found"),
        ("h", '{"id": null, "text": "x"}\n', "h:1: found"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_hypothesis(file, name, text, message):
    with pytest.raises(FstasrError, match=message):
        score({"a": "x", "b": "y"}, file(name, text))


def test_empty_reference(file):
    with pytest.raises(FstasrError, match="holds no utterances"):
        score(file("r", "\n"), {})


@pytest.mark.parametrize("name", ["call_(2)", "a(b", "a)b", ":)", "((a))_(b)", "[a]", "{a", ")("])
def test_an_id_with_brackets(file, name):
    written = format_transcript(name, HEARD, Format.trn)
    assert written.count("(") == written.count(")") == 1  # or sclite splits the id
    for line in written, f"the hat ({name})\n":
        total = score({name: "the hat"}, file("h", line)).total
        assert (total.correct, total.errors) == (2, 0)


@pytest.mark.parametrize("scores", [(-5321, -77), (0, 12), (-1.5, 0)])
def test_sphinx_transcripts(file, scores):
    said = file("r", "<s> the cat </s> (a)\n<s> sat </s> (b)\n")
    total = score(said, file("h", "the hat (a {})\n (b {})\n".format(*scores))).total
    assert (total.words, total.substitutions, total.deletions, total.insertions) == (3, 1, 1, 0)


def test_a_number_that_tells_ids_apart_is_no_score(file):
    said = file("r", "x (call 1)\ny (call 2)\n")
    assert list(score(said, said).utterances) == ["call 1", "call 2"]
