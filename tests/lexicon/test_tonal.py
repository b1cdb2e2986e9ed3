import pytest

from fstasr import FstasrError, tonal_lexicon
from fstasr.lexicon.read import read_lexicon


@pytest.fixture
def converted(tmp_path):
    def convert(syllables, **options):
        path = tmp_path / "syllables"
        path.write_text("".join(f"{syllable} {syllable}\n" for syllable in syllables), "utf-8")
        entries = tonal_lexicon(path, **options).entries
        return {syllable: variants[0].phones for syllable, variants in entries.items()}

    return convert


@pytest.mark.parametrize(
    ("syllable", "vowels", "finals"),
    [
        ("zhuang4", "zh w a4 NG", "zh uang4"),
        ("xuan3", "x yv E3 N", "x van3"),
        ("liù", "l y o4 W", "l iou4"),
        ("lu:e4", "l yv E4", "l ve4"),
        ("Lǚ", "l v3", "l v3"),
        ("wu3", "w u3", "u3"),
        ("zi", "z ii5", "z ii5"),
        ("huar1", "h w a1 rr", "h ua1 rr"),
    ],
)
def test_syllables(converted, syllable, vowels, finals):
    assert " ".join(converted([syllable])[syllable]) == vowels
    assert " ".join(converted([syllable], phones="finals")[syllable]) == finals


def test_finals_agree_with_fastspeech(converted, data):
    rows = map(str.split, (data / "mandarin/syllables.txt").read_text().splitlines())
    # That lexicon keeps y and w as initials, merges two pairs of rare finals, and has er twice.
    expected = {
        syllable: tuple(phone for phone in phones if phone not in ("y", "w"))
        for syllable, *phones in rows
        if syllable[:-1].removesuffix("r") not in ("yo", "weng")
        and phones != [f"e{syllable[-1]}", "rr"]
    }
    assert converted(expected, phones="finals") == expected
    assert len(set(converted(expected).values())) == len(set(expected.values()))


def test_characters_need_the_five_dummies_of_the_paper(converted, cli, data, tmp_path):
    source, output = data / "mandarin/sentences.tsv.gz", tmp_path / "lexicon"
    assert cli("lexicon", "tonal", source, "--characters", "--dummies", "-o", output).code == 0
    entries = read_lexicon(output).entries
    assert entries["广"][0].phones == ("g", "w", "a3", "NG")
    assert min(len(variant.phones) for variants in entries.values() for variant in variants) == 2
    table = (data / "mandarin/syllables.txt").read_text().splitlines()
    spoken = converted(line.split()[0] for line in table).values()
    assert {phones[0][:-1] for phones in spoken if len(phones) == 1} == {"a", "i", "o", "e", "er"}


@pytest.mark.parametrize(
    ("options", "saved"),
    [
        ({}, "阿姨 a1 i2\n"),
        ({"characters": True, "dummies": True}, "阿 Da a1\n姨 Di i2\n"),
        ({"characters": True, "phones": "keep"}, "阿 a1\n姨 yi2\n"),
    ],
)
def test_saving_from_python(tmp_path, options, saved):
    (tmp_path / "in").write_text("阿姨 a1 yi2\n", "utf-8")
    tonal_lexicon(tmp_path / "in", **options).save(tmp_path / "out")
    assert (tmp_path / "out").read_text("utf-8") == saved


def test_an_unknown_phone_set_is_refused():
    with pytest.raises(FstasrError, match="phones is 'final'; give vowels, finals or keep"):
        tonal_lexicon("pinyin.txt", phones="final")


def test_probabilities_and_fillers_survive(cli, tmp_path):
    (tmp_path / "in").write_text("啊 0.25 a1\n啊 1.0 a5\n<noise> [] 1.0 n1\n", "utf-8")
    result = cli("lexicon", "tonal", tmp_path / "in", "--dummies")
    assert result.out == "啊 0.25 Da a1\n啊 1.0 Da a5\n<noise> [] 1.0 n1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [("一 yi1\n中国 zhong1 guo7\n", "in:2: 'guo7' is not"), ("her HH ER1\n", "no tonal pinyin")],
)
def test_bad_input(cli, tmp_path, text, message):
    (tmp_path / "in").write_text(text, "utf-8")
    result = cli("lexicon", "tonal", tmp_path / "in")
    assert result.code != 0
    assert message in result.err
