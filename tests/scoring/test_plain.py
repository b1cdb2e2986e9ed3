from contextlib import nullcontext

import pytest

from fstasr import FstasrError, FstasrWarning, score

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def counted(tmp_path):
    def words_and_errors(said, heard, **options):
        for name, text in ("r.txt", said), ("h.txt", heard):
            (tmp_path / name).write_text(text, encoding="utf-8")
        total = score(tmp_path / "r.txt", tmp_path / "h.txt", **options).total
        return total.words, total.errors

    return words_and_errors


@pytest.mark.parametrize(
    ("said", "heard", "expected", "warning"),
    [
        ("the cat sat\n", "a cat sat\n", (3, 1), None),
        ("the cat\nthe dog\n", "the cat\nthe log\n", (4, 1), None),
        ("a cat\nno\nmy dog\n", "the cat\n\nby dog\n", (5, 3), None),
        ("a cat\nno\n", "the cat\n\n", (3, 2), None),
        ("a cat\n\nno\n", "the cat\nuh\nso\n\n\n", (3, 3), None),
        ("a cat\n\nmy dog\n", "the cat\nby dog", (4, 2), None),
        ("the cat\n", "\n", (2, 2), None),
        ("the cat\n", "", (2, 2), "is empty"),
        ("今天3点\n", "今天4点\n", (1, 1), None),
        ("u1 the cat\n", "u1 the hat\n", (2, 1), None),
        ("u1 the\xa0cat\n", "u1 the cat\n", (1, 2), "r.txt:1: a no-break space"),
        ("0001 the cat\n", "0001 the hat\n", (2, 1), None),
        ("he sat down\n", "he sat town\n", (3, 1), "as words.* --ref-format text"),
        ("1984 was long\n", "1984 is long\n", (3, 1), "as words"),
        ("yes\nno\n", "yes\nno\n", (2, 0), "as words"),
        ("he sat\nwe ran\n", "he sat\nme ran\n", (4, 1), "as words"),
        ("the cat\nhe fed the dog\n", "the hat\nhe fed the dog\n", (6, 1), "as words"),
        ("ann the cat\nbo a dog\n", "bo a dog\nann the hat\n", (4, 1), "as ids.* plain"),
        ("u1 the cat\n", "the hat\n", (2, 1), "not the id 'u1'"),
        ("the cat (u1)\n", "the hat\n", (2, 1), "not the id 'u1'"),
        ("the cat\n", "u1 the hat\n", (2, 1), "not the id 'u1'"),
    ],
)
def test_detection(counted, said, heard, expected, warning):
    with pytest.warns(FstasrWarning, match=warning) if warning else nullcontext():
        assert counted(said, heard) == expected


def test_a_named_format_ends_the_doubt(counted):
    assert counted("he sat\n", "he sat\n", reference_format="text") == (1, 0)
    assert counted("he sat\n", "he sat\n", reference_format="plain") == (2, 0)
    assert counted("u1 a b\nu2 c\n", "a b\n\n", hypothesis_format="plain") == (3, 1)


def test_lines_that_cannot_be_paired_are_refused(counted):
    with pytest.raises(FstasrError, match="has 2 lines for the 3 of"):
        counted("a b\na c\na d\n", "a b\na d\n")
    with pytest.raises(FstasrError, match="give --ref-format plain or --hyp-format plain"):
        counted("u1 a b\nu2 c\n", "a b\nc\n")
