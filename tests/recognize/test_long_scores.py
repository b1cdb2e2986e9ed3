"""A long matrix of scores is decoded in chunks, which end between words."""

import re
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from fstasr import FstasrError, Recognizer, compile_graph
from fstasr.audio.pauses import ends_between_words
from fstasr.data.given import GivenMatrix
from fstasr.recognize.recognizer import engine_of
from fstasr.recognize.results import whole_hypothesis
from tests.ctc import TOKENS, spoken

# The longest runs of blanks lie inside a word.
SCORES = spoken(("the|c" + "_" * 60 + "at|" + "_" * 30 + "sat|") * 130)
TEXT = " ".join(["the cat sat"] * 130)


@pytest.fixture(scope="module")
def recognizer(ctc_graph):
    return Recognizer(graph=ctc_graph)


def timed(hypothesis):
    return [(word.text, round(word.start, 3), round(word.end, 3)) for word in hypothesis.words]


def test_chunks_give_the_words_and_times_of_one_search(recognizer):
    chunks = engine_of(recognizer).decode(GivenMatrix(matrix=SCORES), None)
    assert len(chunks) > 2
    assert whole_hypothesis(chunks).text == TEXT
    assert timed(whole_hypothesis(chunks)) == timed(recognizer.decoder.decode(SCORES))
    assert recognizer.lattice_from_scores(np.exp(SCORES).tolist()).best().text == TEXT


def test_a_later_pass_cuts_where_the_earlier_did(recognizer):
    engine, given = engine_of(recognizer), GivenMatrix(matrix=SCORES)
    first = engine.decode(given, None, keep_lattice=True)
    second = engine.decode(given, None, first)
    assert [each[:2] for each in second] == [each[:2] for each in first]
    assert whole_hypothesis(second).text == TEXT
    assert len(list(engine.chunks(given, None, [first[0]._replace(end=np.inf)]))) == 1
    with pytest.raises(FstasrError, match="into pieces"):
        engine.decode(GivenMatrix(matrix=SCORES[:99]), None, first)


def test_a_grammar_takes_the_matrix_whole():
    recognizer = Recognizer(graph=compile_graph(model=TOKENS, grammar=["the cat"]))
    assert recognizer.transcribe_scores(spoken("the|" + "_" * 9000 + "cat")).text == "the cat"


@pytest.mark.parametrize("pause", [0, 0.1, 0.5])
def test_pieces_stay_short_however_few_the_pauses(pause):
    def words_in(first, end):  # one begins at every whole second
        return [(s - first / 50, s + 1 - pause - first / 50) for s in range(first // 50, end // 50)]

    ends = list(ends_between_words(50_000, 0.02, words_in))
    assert ends[-1] == 50_000
    assert all(0 < end - first < 50 * 250 for first, end in pairwise([0, *ends]))
    assert all(-end % 50 <= 50 * pause for end in ends)


def test_errors_are_about_the_whole_matrix(recognizer):
    scores = SCORES.copy()
    scores[9001, 3] = np.nan
    with pytest.raises(FstasrError, match="frame 9001 "):
        recognizer.transcribe_scores(scores)
    with pytest.raises(FstasrError, match=rf"shape \({len(SCORES)},\)"):
        recognizer.transcribe_scores(SCORES[:, 0])


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_mapped_file_does_not_stay_in_memory(recognizer, tmp_path):
    np.save(path := tmp_path / "long.npy", SCORES)
    mapped = np.load(path, mmap_mode="r")
    assert recognizer.transcribe_scores(mapped).text == TEXT
    maps = Path("/proc/self/smaps").read_text()
    assert re.findall(r"Rss: *(\d+)", maps.partition(str(path))[2])[0] == "0"


def test_changes_to_a_private_mapping_are_kept(recognizer, tmp_path):
    np.save(path := tmp_path / "long.npy", np.zeros_like(SCORES))
    mapped = np.load(path, mmap_mode="c")
    mapped[:] = SCORES
    assert recognizer.transcribe_scores(mapped).text == TEXT
