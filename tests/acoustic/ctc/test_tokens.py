import pytest

from fstasr.acoustic.ctc.tokens import infer_units, read_tokens
from fstasr.acoustic.units import CtcUnits
from fstasr.core.errors import FstasrError


def read(tmp_path, text):
    (tmp_path / "tokens").write_text(text, encoding="utf-8")
    return read_tokens(tmp_path / "tokens")


@pytest.mark.parametrize(
    "text",
    [
        '{"1": 3, "<blk>": 0, " ": 1, "e\\u0301": 2}',
        '["<blk>", " ", "é", "1"]',
        '{"model": {"vocab": [["<blk>", 0], [" ", -1], ["é", -2]]},'
        ' "added_tokens": [{"id": 3, "content": "1"}]}',
        "<blk> 0\n  1\né\t2\n\n1 3\n",
        "<blk>\n \né\n1\n   \n\n",
        "<blk> 0\n  1\né 2\n1 3\n#0 4\n#1 5\n",
        "<eps> 0\n<blk> 1\n  2\né 3\n1 4\n#0 5\n",
    ],
)
def test_formats(tmp_path, text):
    assert read(tmp_path, text) == CtcUnits(("<blk>", " ", "é", "1"), 0, delimiter=1)


@pytest.mark.parametrize(
    ("tokens", "blank", "marks"),
    [
        ("a | [UNK] [PAD]", 3, {"delimiter": 1}),
        ("<pad> <blank> <space> a", 1, {"delimiter": 2}),
        ("_ a | -", 0, {"delimiter": 2}),
        ("<blk> ▁ a", 0, {"delimiter": 1}),
        ("<blk> ▁ ▁a |", 0, {"word_prefix": "▁"}),
        ("<pad> Ġa a", 0, {"word_prefix": "Ġ"}),
        ("[PAD] a ##a", 0, {"continuation": "##"}),
        ("<eps> a a@@", 0, {"continuation": "@@"}),
    ],
)
def test_conventions(tokens, blank, marks):
    assert infer_units(tokens.split()) == CtcUnits(tuple(tokens.split()), blank, **marks)


def test_a_missing_blank_is_the_last_column():
    assert infer_units("a_b") == CtcUnits(("a", "_", "b", "<blank>"), 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "fewer than two"),
        ('{"a": 0,\n"b": ', r"tokens:\d: the JSON is cut off"),
        ('{"a": 0, "b": 0}', "names both"),
        ('{"a": 0, "b": "c"}', "maps 'b' to 'c'"),
        ("a 0\nb 99999999999\n", "number the tokens from 0"),
        ("a 0\nb 1\nc\n", "tokens:3: found 'c'"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(FstasrError, match=message):
        read(tmp_path, text)


def test_wenet(data):
    pieces = read_tokens(data / "formats/tokens/wenet/librispeech.words.txt")
    assert (pieces.num_columns, pieces.blank, pieces.word_prefix) == (5002, 0, "▁")
    characters = read_tokens(data / "formats/tokens/wenet/aishell2.words.txt")
    assert (characters.num_columns, characters.word_prefix) == (5235, "")
