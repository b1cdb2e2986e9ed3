"""Transcripts that differ from their speech, against planted scores; and subtitles."""

import itertools
import random
import string

import numpy as np
import pytest

import fstasr
from fstasr.align.anchors import common_runs
from tests.ctc import spoken, write_model

TOKENS = ["<blk>", "|", *string.ascii_lowercase, *"你好朋友"]

pytestmark = pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write_model(tmp_path_factory.mktemp("model"), TOKENS)["model"]


@pytest.fixture(scope="module")
def aligner(model):
    return fstasr.Aligner(model)


def say(words, pause=""):
    """Scores, and the time of each word's first spike."""
    frames = ["_".join(word) + "_|_" + pause for word in words]
    starts = np.cumsum([5, *map(len, frames)])[:-1] * 0.02
    return spoken("_____" + "".join(frames), TOKENS), starts


def invented(count, seed):
    rng = random.Random(seed)
    return ["".join(rng.choices(string.ascii_lowercase, k=rng.randint(3, 6))) for _ in range(count)]


@pytest.mark.parametrize(
    "parts",
    [
        "speech:40 both:20",
        "both:20 text:45 both:20 speech:9",
        "text:30 both:15 speech:12 text:12 both:15 text:30",
        "both:300 text:900 both:100 speech:900 both:200",
        "speech:1500 both:12 text:700 speech:700 both:3",
    ],
)
def test_what_one_side_lacks_is_skipped(aligner, parts):
    sizes = [part.split(":") for part in parts.split()]
    sides = [side for side, count in sizes for _ in range(int(count))]
    words = list(zip(invented(len(sides), 0), sides, strict=True))
    speech = [(word, side) for word, side in words if side != "text"]
    text = [(word, side) for word, side in words if side != "speech"]
    scores, starts = say([word for word, _ in speech])
    with pytest.warns(fstasr.FstasrWarning, match="s of speech are not in the transcript"):
        found = aligner.align_scores(scores, " ".join(word for word, _ in text)).words
    assert [word.text for word in found] == [word for word, _ in text]
    assert [w.confidence > 0.5 and w.end > w.start for w in found] == [s == "both" for _, s in text]
    true = [start for start, (_, side) in zip(starts, speech, strict=True) if side == "both"]
    assert [w.start for w in found if w.confidence > 0.5] == pytest.approx(true, abs=0.08)
    assert all(a.end <= b.start for a, b in itertools.pairwise(found))


def test_passages_cost_what_the_whole_does(aligner, monkeypatch):
    scores, _ = say(words := invented(400, 1))
    cut = aligner.align_scores(scores, " ".join(words))
    monkeypatch.setattr("fstasr.align.recording._WITHOUT_ANCHORS", 10**9)
    monkeypatch.setattr("fstasr.align.recording._LARGEST_AREA", 10**9)
    whole = aligner.align_scores(scores, " ".join(words))
    assert (cut.words, cut.cost) == (whole.words, pytest.approx(whole.cost, abs=0.01))


@pytest.mark.parametrize("seed", range(5))
def test_common_runs_are_as_many_as_dynamic_programming_finds(seed):
    text, heard = np.random.default_rng(seed).integers(2, size=(2, 40)).tolist()
    best = np.zeros((38, 38), int)
    for i, j in itertools.product(range(37), repeat=2):
        same = text[i : i + 4] == heard[j : j + 4]
        best[i + 1, j + 1] = max(best[i, j + 1], best[i + 1, j], best[i, j] + same)
    found = common_runs(text, heard)
    assert len(found) == best[-1, -1]
    assert all(text[i : i + 4] == heard[j : j + 4] for i, j in found)
    assert (np.diff(found, axis=0) > 0).all()


def test_written_words_come_back_as_written(aligner):
    said = ["room", "three", "twelve", "at", "six", "p", "m", "well", "known", "xyzzy", "sighs"]
    scores, starts = say(said)
    text = "ANN: Room 312, [coughs] at 6 p.m. (laughs) — well-known река (sighs)"
    found = aligner.align_scores(scores, text).words
    assert [word.text for word in found] == text.replace("— ", "").split()
    assert [w.text for w in found if w.start == w.end] == ["ANN:", "[coughs]", "(laughs)"]
    placed = [word.start for word in found if word.confidence > 0.5]
    assert placed == pytest.approx(starts[[0, 1, 3, 4, 5, 7, 9, 10]], abs=0.08)


def test_subtitles_from_a_text_keep_its_punctuation_and_spacing(aligner):
    scores, _ = say(["你好朋友", "yes", "no"], pause="_" * 16)
    srt = aligner.align_scores(scores, "你好，朋友。Yes — no!").format("srt")
    assert srt.split("\n")[2::4] == ["你好，朋友。", "Yes — no!"]


SRT = """\
1
00:00:07,000 --> 00:00:08,000
{\\an8}<i>Tom &</i>
Ann

2
00:00:08,100 --> 00:00:08,200
[music]

3
00:00:09,000 --> 00:00:10,500
- Room 2.
"""
VTT = """\
WEBVTT - a film

STYLE
::cue { color: red }

one
00:07.000 --> 00:08.000 align:left
<v Bob>Tom &amp; <00:07.500>Ann

NOTE to nobody

00:09.000 --> 00:10.500
Room 2.
"""


@pytest.fixture(scope="module")
def two_cues():
    return np.concatenate(
        [say(x, "")[0] for x in (["tom", "and", "ann"], *[[]] * 9, ["room", "two"])]
    )


def test_subtitles_are_retimed_and_keep_their_cues(cli, model, two_cues, tmp_path):
    np.save(scores := tmp_path / "1.npy", two_cues)
    (late := tmp_path / "late.srt").write_bytes(SRT.replace("\n", "\r\n").encode("utf-16"))
    run = cli("align", scores, "--model", model, "--text", late, "-o", tmp_path / "new.srt")
    assert (run.code, run.err) == (0, "")
    expected = SRT.replace("07,000 --> 00:00:08,000", "00,030 --> 00:00:00,630")
    expected = expected.replace("08,100 --> 00:00:08,200", "00,730 --> 00:00:00,830")
    expected = expected.replace("09,000 --> 00:00:10,500", "01,510 --> 00:00:01,940")
    assert (tmp_path / "new.srt").read_text() == expected + "\n"


def test_webvtt_keeps_its_header_names_and_settings(aligner, two_cues):
    found = aligner.align_scores(two_cues, VTT)
    assert [word.text for word in found.words] == ["Tom", "&", "Ann", "Room", "2."]
    assert found.format("vtt").split("\n\n")[:3] == [
        *VTT.split("\n\n")[:2],
        "one\n00:00:00.030 --> 00:00:00.630 align:left\n<v Bob>Tom &amp; Ann",
    ]
    assert found.format("srt").startswith("1\n00:00:00,030 --> 00:00:00,630\nTom & Ann\n\n2\n")
    assert "<i>Tom &amp;</i>\nAnn" in aligner.align_scores(two_cues, SRT).format("vtt")
    with pytest.raises(fstasr.FstasrError, match="line 7 of the subtitles"):
        aligner.align_scores(two_cues, SRT.replace("00:00:08,200", "soon"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("hello world\n", "hello world"),
        ("hello world\n", "world"),
        ("hello hello world\nbye so long\n", "hello world"),
        ("she said\nhello world\n", "she said hello world"),
    ],
)
def test_the_audio_tells_an_id_from_a_word(cli, model, tmp_path, text, said):
    np.save(tmp_path / "hello.npy", say(said.split())[0])
    (tmp_path / "text").write_text(text)
    run = cli("align", tmp_path / "hello.npy", "--model", model, "--text", tmp_path / "text")
    assert ([line.split()[4] for line in run.out.splitlines()], run.err) == (said.split(), "")
