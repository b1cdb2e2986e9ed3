import tracemalloc
from itertools import pairwise, product

import numpy as np
import pytest

from fstasr.core.errors import FstasrError
from fstasr.data.data_folder import Recording
from fstasr.segment.chop import SegmentOptions, chop
from fstasr.segment.classes import NOISE, SILENCE, SPEECH
from fstasr.segment.hmm import best_states
from fstasr.segment.measure import measure
from fstasr.segment.segments import segment
from tests.segment.signals import RATE, call, hiss, segments_of, tone, track, voice, write

TURNS = [(1, 1, 5.5), (2, 7, 12), (1, 13, 17.5), (2, 16, 21)]


def assert_spans(segments, expected, kind="speech", slack=0.6):
    found = [each for each in segments if each.kind == kind]
    assert [each.channel for each in found] == [channel for channel, *_ in expected]
    times = [time for each in found for time in (each.start, each.end)]
    assert times == pytest.approx([time for _, *span in expected for time in span], abs=slack)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_states_are_the_best_of_all_sequences(seed):
    scores = np.random.default_rng(seed).normal(0, 2, (7, 3)).astype(np.float32)

    def total(states):
        return scores[range(7), states].sum() - 1.5 * np.count_nonzero(np.diff(states))

    assert tuple(best_states(scores, 1.5)) == max(product(range(3), repeat=7), key=total)


@pytest.mark.parametrize("level", [0, 1e-3, 0.015])
def test_speech_is_found_in_any_background(level, tmp_path):
    found = segments_of(tmp_path, track(16, (2, voice()), (10, voice())) + hiss(16, level))
    assert_spans(found, [(None, 2, 6.5), (None, 10, 14.5)], slack=0.3)
    assert [0, *(each.end for each in found)] == [*(each.start for each in found), 16]


def test_bursts_and_tones_are_noise(tmp_path):
    keys = [(7 + n / 5, tone(0.1, hz, 1336)) for n, hz in enumerate([697, 770, 852, 941, 697])]
    sounds = (1, hiss(1, 0.1)), (3, tone(2, 440, 480)), *keys, (10, voice())
    found = segments_of(tmp_path, track(16, *sounds) + hiss(16))
    assert_spans(found, [(None, 10, 14.5)], slack=0.3)
    assert_spans(found, [(None, 1, 2), (None, 3, 5), (None, 7, 7.9)], "noise", slack=0.15)


def test_a_step_in_the_background_is_followed(tmp_path):
    halves = [track(20, (8, voice())) + hiss(20, level) for level in (5e-4, 1e-2)]
    assert_spans(segments_of(tmp_path, np.concatenate(halves)), [(None, 8, 12.5), (None, 28, 32.5)])


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(RATE),
        np.full(RATE, 0.3),
        hiss(3, 0.2),
        tone(3, 350, 440),
        *map(np.ones, (0, 1, 80)),
    ],
    ids=["zeros", "constant", "hiss", "dial tone", "empty", "a sample", "a frame"],
)
def test_there_is_no_speech_in(samples, channels, tmp_path):
    assert_spans(segments_of(tmp_path, *[samples, samples[::-1]][:channels]), [])


def test_half_a_second_of_speech_is_kept(tmp_path):
    assert_spans(segments_of(tmp_path, voice()[RATE:][: RATE // 2]), [(None, 0, 0.5)], slack=0)


def test_speech_without_a_pause_is_cut_but_not_lost(tmp_path):
    found = segments_of(tmp_path, np.tile(voice()[RATE // 4 :][: 4 * RATE], 4), longest=5)
    assert {each.kind for each in found} == {"speech"}
    assert all(1.2 < each.end - each.start <= 5 for each in found)


@pytest.mark.parametrize(("delay", "gain"), [(0, 1), (0.3, 1), (0, 0.05), (-0.02, 4)])
def test_cross_talk_is_left_out_and_overlap_is_kept(delay, gain, tmp_path):
    assert_spans(segments_of(tmp_path, *call(delay=delay, gain=gain)), TURNS)


def test_a_short_word_over_the_other_side_is_kept(tmp_path):
    first, second = call()
    word = voice(speed=0.9)[RATE // 4 :][: round(0.35 * RATE)]
    found = segments_of(tmp_path, first, second + track(23, (3, word)))
    assert_spans(found, [TURNS[0], (2, 3, 3.35), *TURNS[1:]])


def test_without_the_correlation_cross_talk_is_speech(tmp_path):
    found = segments_of(tmp_path, *call(), cross_talk=False)
    assert any(s.kind == "speech" and s.channel == 2 and s.start < 3 < s.end for s in found)


@pytest.mark.parametrize(
    ("other", "channel"),
    [
        (lambda own: 0 * own, 2),
        (lambda own: 0.1 * np.roll(own, 80) + hiss(8, seed=1), 2),
        (lambda own: own, None),
        (lambda own: 0.2 * own, None),
        (lambda own: 0.8 * np.roll(own, 3) + hiss(8, seed=1), None),
        (lambda own: -own, 1),
    ],
    ids=["dead", "only echo", "copy", "softer copy", "second microphone", "inverted copy"],
)
def test_one_voice_is_found_once(other, channel, tmp_path):
    own = track(8, (2, voice())) + hiss(8)
    assert_spans(segments_of(tmp_path, other(own), own), [(channel, 2, 6.5)])


def test_chopping():
    runs = [(SILENCE, 100), (SPEECH, 50), (NOISE, 39), (SPEECH, 50), (SILENCE, 40), (SPEECH, 50)]
    labels = np.repeat(*zip(*runs, (SILENCE, 100), (SPEECH, 3), (SILENCE, 50), strict=True))
    options = SegmentOptions(pause=0.4, padding=0.3, longest=1.5)
    found = list(chop(labels, np.zeros(len(labels)), options))
    cut = found[1][1]
    assert 150 < cut < 189
    bounds = [0, 70, cut, 259, 359, 429, 432, 482]
    kinds = [SILENCE, SPEECH, SPEECH, SPEECH, SILENCE, NOISE, SILENCE]
    assert found == [(*span, kind) for span, kind in zip(pairwise(bounds), kinds, strict=True)]


def test_measuring_keeps_no_audio():
    def peak(blocks):
        tracemalloc.start()
        measure((hiss(10)[None].astype(np.float32) for _ in range(blocks)), 1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(17) - peak(7) < 100 * RATE * 4 / 2


def test_recordings_keep_their_place_and_get_speakers(tmp_path):
    path = write(tmp_path / "call.wav", *call())
    sources = [
        Recording("call", path, start=6, end=12.5, speaker="both"),
        Recording("ann", path, channel=1, end=6, speaker="Ann"),
        Recording("anon", path, channel=1, end=6),
    ]
    found = segment(sources, jobs=2)
    assert [(r.channel, r.speaker) for r in found] == [(2, "call-B"), (1, "Ann"), (1, "anon")]
    assert (found[0].start, found[0].end) == pytest.approx((7, 12), abs=0.4)


@pytest.mark.parametrize("option", [{"pause": -1}, {"padding": np.nan}, {"longest": 0}])
def test_bad_options_are_refused(option):
    with pytest.raises(FstasrError, match=next(iter(option))):
        segment([], **option)
