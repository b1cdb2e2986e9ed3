import pytest

from fstasr.core.errors import FstasrError
from fstasr.fst.symbols import read_symbols


def test_any_order_with_gaps(tmp_path):
    (tmp_path / "f").write_text("b\t3\n<eps> 0\n\n\u3000 1\n")
    assert read_symbols(tmp_path / "f") == ("<eps>", "\u3000", "", "b")


def test_the_sentence_ends_may_share_an_id_as_after_relabelling(tmp_path):
    (tmp_path / "f").write_text("<eps> 0\n#0 1\n<s> 3\n</s> 3\n")
    assert read_symbols(tmp_path / "f") == ("<eps>", "#0", "", "</s>")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no symbols"),
        ("a 0\nb\n", "f:2: found 'b'"),
        ("a -1\n", "f:1: found"),
        ("a 99999999999\n", "f:1: found"),
        ("a 1\nb 1\n", "f:2: id 1 names both"),
    ],
)
def test_bad_table(tmp_path, text, message):
    (tmp_path / "f").write_text(text)
    with pytest.raises(FstasrError, match=message):
        read_symbols(tmp_path / "f")
