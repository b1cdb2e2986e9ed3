import math
import random

import pytest

from fstasr.core import text
from fstasr.core.errors import FstasrError
from fstasr.lm.load import load_lm
from tests.lm.reference import load_text

ARPA = """\\data\\
ngram 1=5
ngram 2=2

\\1-grams:
-99\t<s>\t-0.5
-1\t</s>
-0.5\ta\t-0.25
-0.75\tb\u00a0c
-2\t<unk>

\\2-grams:
-0.125\t<s> a
-2.5e-1\ta b\u00a0c

\\end\\
"""
LAST = "\n\\end\\"


@pytest.fixture(autouse=True, params=[16, 1 << 22])
def block_size(request, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", request.param)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("\t", "  ", None),
        ("\n", " \r\n \r\n", None),
        ("<unk>", "<UNK>", None),
        ("s>", "S>", None),
        ("-99", "-inf", None),
        ("-0.125", "-.0125E+1", None),
        ("\\data\\", "Like:\n\\data\\\nngram 1=nr\n\\1-grams:\np w\n\\end\\\n\\data\\", None),
        ("ngram 2=2", "ngram 2=99999999999999", "header counts"),
        ("ngram 2=2", "ngram 2=2\nngram 3=0", "orders with no n-grams: 1"),
        ("<s> a", "<s> a\t-3", "top order, ignored: 1"),
        (LAST, "-3 <s> <s>\n-3 </s> a" + LAST, "inside, left out: 2"),
        (LAST, "-3 <s> a" + LAST, "first counts: 1"),
        (LAST, "-3 a new" + LAST, "no unigram"),
    ],
)
def test_sloppy_files_give_the_same_scores(tmp_path, old, new, warning):
    model, warnings = load_text(tmp_path, ARPA.replace(old, new))
    assert model.sentence_cost(["a", "b\u00a0c"]) == pytest.approx(1.375 * math.log(10))
    assert model.sentence_cost(["a", "unseen"]) == pytest.approx(3.375 * math.log(10))
    assert any(warning in message for message in warnings) if warning else not warnings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.125", "-0,125", r":13: .*decimal point"),
        ("-0.25", "nan", r":8: the back-off weight is 'nan'"),
        ("-2.5e-1\ta ", "-1 ", r":14: .*among the 2-grams"),
        ("ngram 2=2", "ngram 4000000=2", r":3: the order"),
        ("\\data\\", "iARPA\n\\data\\", "IRSTLM's iARPA"),
        ("\\data\\", "mmap lm http://kheafield.com/code", "KenLM binary"),
        ("\\data\\", "\x11\0\0\0Darpa Trigram LM", "DMP"),
        ("\\data\\", "", "not a language model"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(FstasrError, match=message):
        load_text(tmp_path, ARPA.replace(old, new))


def test_a_cut_anywhere_is_called_a_cut(tmp_path):
    for end in range(len("\\data\\"), len(ARPA) - 1):
        with pytest.raises(FstasrError, match="cut off"):
            load_text(tmp_path, ARPA[:end])


@pytest.mark.filterwarnings("ignore::fstasr.core.errors.FstasrWarning")
def test_other_tools_files_load(data):
    paths = list((data / "formats/arpa").glob("*/*"))
    assert len(paths) > 10
    for path in paths:
        model = load_lm(path)
        assert model.sentence_cost([]) > 0, path


def test_scores_match_kenlm(data):
    kenlm = pytest.importorskip("kenlm")
    path = data / "formats/arpa/mfa/test_lm.arpa.gz"
    ours, theirs = load_lm(path), kenlm.Model(str(path))
    rng = random.Random(0)
    for _ in range(200):
        words = rng.choices([word for word in ours.words[:60] if word[0] != "<"], k=6)
        expected = -theirs.score(" ".join(words)) * math.log(10)
        assert ours.sentence_cost(words) == pytest.approx(expected, rel=1e-5)
