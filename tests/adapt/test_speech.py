"""Adapting the built-in model to real and synthesised speech."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import passes
from fstasr.data.data_folder import read_table


def test_a_known_warp_is_recovered(hmm_graph, sample, tmp_path):
    """A recording that claims a higher sample rate has all its formants higher by that factor."""
    samples, rate = soundfile.read(sample.path)
    for speed in 0.9, 1, 1.1:
        soundfile.write(tmp_path / f"{speed}.wav", np.tile(samples, 3), round(rate * speed))
    recognizer, recordings = fstasr.Recognizer(graph=hmm_graph), passes.recordings(tmp_path)
    found = passes.adapt(recognizer, recordings, passes.decode(recognizer, recordings), "vtln")
    warps = {float(name): transform.warp for name, transform in found.transforms.items()}
    for speed in 0.9, 1.1:
        assert warps[speed] / warps[1] == pytest.approx(1 / speed, abs=0.035)


@pytest.fixture(scope="module")
def read_speech(data):
    """Four utterances by each of three women and three men, and a first pass with a weak LM."""
    folder = data / "librispeech" / "clean"
    sex = {speaker: own for _, speaker, own in read_table(folder / "spk2gender")}
    chosen = [name for own in "fm" for name in [n for n in sex if sex[n] == own][:3]]
    everything = passes.recordings(folder)
    some = [r for name in chosen for r in [r for r in everything if r.speaker == name][:4]]
    text = {name: words for _, name, words in read_table(folder / "text")}
    with pytest.warns(fstasr.FstasrWarning, match="left out"):
        graph = fstasr.compile_graph(
            lm=fstasr.train_lm([x.split() for x in text.values()], order=1)
        )
    recognizer = fstasr.Recognizer(graph=graph)
    return recognizer, some, passes.decode(recognizer, some), sex, {r.id: text[r.id] for r in some}


def test_warps_separate_women_from_men(read_speech):
    recognizer, recordings, first, sex, _ = read_speech
    found = passes.adapt(recognizer, recordings, first, "vtln").transforms
    women, men = ([t.warp for name, t in found.items() if sex[name] == own] for own in "fm")
    assert max(women) < min(men)


@pytest.mark.parametrize("steps", [None, "cmllr:2", "cmllr,mllr:5"])
def test_adaptation_removes_errors(read_speech, steps):
    recognizer, recordings, first, _, text = read_speech
    second = passes.decode(
        recognizer, recordings, passes.adapt(recognizer, recordings, first, steps)
    )
    assert fstasr.score(text, second).total.errors < fstasr.score(text, first).total.errors


@pytest.mark.parametrize("distance", ["mllr", "gmm"])
def test_clusters_follow_the_speakers(read_speech, distance):
    recognizer, recordings, first, _, _ = read_speech
    unknown = [replace(each, speaker=None) for each in recordings]
    grouped = passes.cluster(recognizer, unknown, first, distance=distance, seconds=10)
    groups = {}
    for new, old in zip(grouped, recordings, strict=True):
        groups.setdefault(new.speaker, Counter())[old.speaker] += 1
    assert 4 <= len(groups) <= 12
    assert sum(max(group.values()) for group in groups.values()) >= 0.85 * len(recordings)
