"""A call's transcript: merging the segments' words, and showing who said them."""

import json

import pytest

import fstasr
from fstasr.core.errors import FstasrError
from fstasr.core.executor import Threads
from fstasr.core.formats import Format
from fstasr.data.data_folder import Recording
from fstasr.recognize.batch import Batch, run_batch
from fstasr.recognize.recognizer import engine_of
from fstasr.transcript.formats import format_transcript
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.word import Word
from tests.segment.signals import call, write

OVERLAP = Hypothesis(
    (Word("so", 0, 1, channel=2), Word("then", 1, 2, channel=2), Word("yes", 0.5, 1.5, channel=1)),
    0,
)


def test_a_call_is_one_transcript_in_order_of_turns(hmm_graph, sample, tmp_path):
    path = write(tmp_path / "call.wav", *call(rate=16000, speed=1, leak=0), rate=16000)
    silent = write(tmp_path / "silent.wav", [0.0] * 800)
    recordings = [Recording(p.stem, p) for p in (tmp_path / "lost.wav", silent, path)]
    recognizer = fstasr.Recognizer(graph=hmm_graph)
    batch = Batch(segment=True)
    lost, nothing, both = run_batch(engine_of(recognizer), recordings, Threads(), batch)
    assert isinstance(lost, FstasrError)
    assert (nothing.id, nothing.hypothesis.text) == ("silent", "")
    assert (both.id, both.duration) == ("call", 23)
    assert both.hypothesis.text == " ".join([sample.text] * 4)
    firsts = both.hypothesis.words[:: len(sample.text.split())]
    assert [word.channel for word in firsts] == [1, 2, 1, 2]
    assert [word.start for word in firsts] == pytest.approx([1.1, 7.1, 13.1, 16.1], abs=0.2)


@pytest.mark.parametrize(
    ("format", "expected"),
    [
        ("text", "c so then yes\n"),
        ("ctm", "c 1 0.500 1.000 yes\nc 2 0.000 1.000 so\nc 2 1.000 1.000 then\n"),
        (
            "srt",
            "1\n00:00:00,000 --> 00:00:02,000\nB: so then\n\n"
            "2\n00:00:00,500 --> 00:00:01,500\nA: yes\n\n",
        ),
        (
            "vtt",
            "WEBVTT\n\n00:00:00.000 --> 00:00:02.000\n<v B>so then\n\n"
            "00:00:00.500 --> 00:00:01.500\n<v A>yes\n\n",
        ),
    ],
)
def test_formats_show_the_side(format, expected):
    assert format_transcript("c", OVERLAP, format) == expected


def test_json_and_textgrid_show_the_side():
    words = json.loads(format_transcript("c", OVERLAP, Format.json))["words"]
    assert [word["channel"] for word in words] == [2, 2, 1]
    _, first, second = format_transcript("c", OVERLAP, Format.textgrid).split("IntervalTier")
    assert all(text in first for text in ('"A - words"', "xmin = 0.5", '"yes"'))
    assert all(text in second for text in ('"B - words"', '"so"', '"then"'))
