"""Which files are inputs, and their ids."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

from fstasr.core.errors import FstasrError, FstasrWarning
from fstasr.data.inputs import find_utterances
from fstasr.data.transcribed import find_transcribed

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def ids(*paths):
    return {each.path.as_posix(): each.id for each in find_utterances(paths).utterances}


@pytest.mark.parametrize(
    "expected",
    [
        {"talk.wav": "talk-wav", "talk.mp4": "talk-mp4", "b.wav": "b"},
        {"day1/a.wav": "day1-a", "day2/a.wav": "day2-a"},
        {"day1/a.npy": "day1-a", "day2/a.npy": "day2-a"},
        {"x/a.wav": "x-a-wav", "x/a.MP3": "x-a-MP3", "y/a.wav": "y-a"},
        {"a.wav": "a-wav-2", "a.mp3": "a-mp3", "a-wav.flac": "a-wav"},
        {"a b.wav": "a_b-wav", "a_b.wav": "a_b-wav-2"},
    ],
)
def test_equal_stems_get_distinct_ids_however_they_are_given(expected):
    touch(*expected)
    assert ids(*expected) == ids(*reversed(expected)) == ids(".") == expected


def test_a_rarer_kind_of_file_changes_no_other_id():
    expected = {"x/a.wav": "a", "x/a.M4V": "a-M4V", "y/b.wav": "b", "c.ts": "c", "d.w64": "d"}
    touch(*expected)
    assert ids(".") == expected


def test_the_ids_of_tables_never_change():
    touch("x/a.wav", "y/a.wav", "z/a.wav")
    for folder in "xy":
        Path(folder, "wav.scp").write_text("a a.wav\n")
    assert ids("z", "x") == {"z/a.wav": "z-a", "x/a.wav": "a"}
    with pytest.raises(FstasrError, match="has the id 'a'"):
        ids("x", "y")
    with pytest.raises(FstasrError, match="give the file once"):
        ids("z", "z/a.wav")


def test_renamed_files_keep_their_transcripts():
    touch("x/a.wav", "y/a.wav")
    Path("x/text").write_text("a one\n")
    Path("y/text").write_text("a two\n")
    found = find_transcribed(["x", "y"])
    assert [(item.utterance.id, item.text()) for item in found] == [("x-a", "one"), ("y-a", "two")]


def test_what_is_skipped_is_named():
    touch("in/a.wav", "in/a.txt", "in/.DS_Store", "in/memo", "in/z.xyz", "other/b.wav")
    touch(*(f"in/{n}.jpg" for n in range(9)))
    Path("in/link").symlink_to("../other")
    Path("in/gone.wav").symlink_to("nowhere")
    with pytest.warns(FstasrWarning, match=r"skipped 13 .*'gone.wav', 'link', 'z.xyz'"):
        assert ids("in") == {"in/a.wav": "a"}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf_8():
    names = [os.fsdecode(name) for name in (b"caf\xe9.wav", b"caf\xe8.wav", b"\xe9.npy")]
    touch(*names)
    assert list(ids(*names).values()) == ["caf%E9", "caf%E8", "%E9"]
    ark = Path(os.fsdecode(b"\xe9.ark"))
    ark.write_bytes(b"a \0BFM \4\1\0\0\0\4\1\0\0\0" + np.float32(2).tobytes())
    assert find_utterances([ark]).utterances[0].read().tolist() == [[2]]


def test_an_empty_segments_file_is_an_error():
    touch("a.wav", "segments")
    Path("wav.scp").write_text("a a.wav\n")
    with pytest.raises(FstasrError, match="segments: is empty"):
        ids(".")
