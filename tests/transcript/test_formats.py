import html
import json
import math
import random
import re
from itertools import pairwise

import numpy as np
import pytest

from fstasr.core.errors import FstasrError
from fstasr.core.formats import Format
from fstasr.transcript.alignment import Alignment
from fstasr.transcript.formats import format_transcript
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.word import Word

TWO = Hypothesis((Word("é", 0.1, 0.25, 0.5), Word("b", 3661.0, 3661.5)), 2.0)
NOTHING = Hypothesis((), math.inf, reached_final=False)
AWKWARD = ["<unk>", "a&b", "-->", '"', "&lt;"]


def spoken(texts, seconds=0.3):
    return Hypothesis(
        tuple(Word(t, n * seconds, (n + 1) * seconds) for n, t in enumerate(texts)), 0
    )


@pytest.mark.parametrize(
    ("name", "hypothesis", "format", "expected"),
    [
        ("u", TWO, "text", "u é b\n"),
        (None, TWO, "text", "é b\n"),
        ("my call", NOTHING, "text", "my_call\n"),
        ("u", TWO, "trn", "é b (u)\n"),
        ("u", TWO, "ctm", "u 1 0.100 0.150 é 0.5000\nu 1 3661.000 0.500 b\n"),
        ("u", NOTHING, "ctm", ""),
        ("u", NOTHING, "vtt", "WEBVTT\n\n"),
        (
            "u",
            TWO,
            "srt",
            "1\n00:00:00,100 --> 00:00:00,250\né\n\n2\n01:01:01,000 --> 01:01:01,500\nb\n\n",
        ),
    ],
)
def test_exact_output(name, hypothesis, format, expected):
    assert format_transcript(name, hypothesis, Format(format)) == expected


def test_json():
    line = format_transcript("u", Hypothesis(TWO.words, np.float32(2)), Format.json)
    assert "é" in line
    assert json.loads(line)["words"][0] == {
        "text": "é",
        "start": 0.1,
        "end": 0.25,
        "confidence": 0.5,
    }
    empty = {"id": "u", "text": "", "words": [], "cost": None, "reached_final": False}
    assert json.loads(format_transcript("u", NOTHING, Format.json)) == empty


def cues(hypothesis):
    for block in format_transcript("u", hypothesis, Format.vtt).split("\n\n")[1:-1]:
        times, *lines = block.split("\n")
        clocks = re.findall(r"(\d\d):(\d\d):(\d\d\.\d\d\d)", times)
        start, end = (int(h) * 3600 + int(m) * 60 + float(s) for h, m, s in clocks)
        yield start, end, lines


@pytest.mark.parametrize("slowest", [0.2, 2.0])
def test_subtitles_keep_their_limits(slowest):
    rng, words, now = random.Random(0), [], 0.0
    for _ in range(500):
        start = now + rng.choice([0] * 30 + [0.2, 0.4, 1.0])
        now = start + rng.uniform(0, slowest)
        words.append(Word("x" * rng.randint(1, 12), start, now))
    hypothesis = Hypothesis(tuple(words), 0)
    found = list(cues(hypothesis))
    assert " ".join(line for *_, lines in found for line in lines) == hypothesis.text
    assert len(found) < len(words) / 4
    assert all(a[1] <= b[0] for a, b in pairwise(found))
    for start, end, lines in found:
        assert 0 < end - start <= 7.002
        assert len(lines) <= 2
        assert max(map(len, lines)) <= 42


def test_words_stay_text_in_subtitles():
    ((_, _, [line]),) = cues(spoken(AWKWARD))
    assert not set("<>") & set(line)
    assert html.unescape(line).split() == AWKWARD
    srt = format_transcript("u", spoken(AWKWARD), Format.srt)
    assert srt.count("-->") == 1
    assert "<unk>" not in srt


@pytest.mark.parametrize("duration", [None, 0.1, 4000.0])
@pytest.mark.parametrize("hypothesis", [TWO, NOTHING, spoken(AWKWARD), spoken("abc", 0.0)])
def test_textgrid_tiles_the_recording(hypothesis, duration):
    grid = format_transcript("u", hypothesis, Format.textgrid, duration=duration)
    found = re.findall(r'xmin = (\S+)\s+xmax = (\S+)\s+text = "((?:[^"]|"")*)"\n', grid)
    assert f"intervals: size = {len(found)}\n" in grid
    assert [t.replace('""', '"') for *_, t in found if t] == [w.text for w in hypothesis.words]
    assert all(float(start) < float(end) for start, end, _ in found)
    assert all(a[1] == b[0] for a, b in pairwise(found))
    assert float(found[0][0]) == 0
    assert re.findall(r"xmax = (\S+)", grid)[:2] == [found[-1][1]] * 2
    assert float(found[-1][1]) >= (duration or 0)


@pytest.mark.parametrize("format", Format)
def test_a_hypothesis_saves_what_the_command_writes(tmp_path, format):
    TWO.save(path := tmp_path / f"out{format.suffix}", id="u")
    expected = format_transcript("u", TWO, format)
    assert path.read_bytes().decode() == TWO.format(str(format), id="u") == expected


def test_an_alignment_saves_words_or_phones(tmp_path):
    phones = (Word("B", 0.0, 0.1), Word("IY", 0.1, 0.3))
    alignment = Alignment((Word("be", 0.0, 0.3),), phones, (("B", "IY"),), 1.0, 0.5)
    assert alignment.format("ctm", id="u") == "u 1 0.000 0.300 be\n"
    assert "xmax = 0.5" in alignment.format("textgrid")
    assert "xmax = 2.0" in alignment.format("textgrid", duration=2)
    alignment.save(tmp_path / "out", id="u", phones=True)
    assert (tmp_path / "out").read_text() == "u 1 0.000 0.100 B\nu 1 0.100 0.200 IY\n"
    alignment.save(tmp_path / "out.json")
    assert json.loads((tmp_path / "out.json").read_text())["pronunciations"] == [["B", "IY"]]


def test_an_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(FstasrError, match=r"'doc' is no format; use one of text, json"):
        TWO.save(tmp_path / "out", format="doc")
    assert not list(tmp_path.iterdir())
