import numpy as np
import pocketsphinx
import pytest
import soundfile

from fstasr.acoustic.load import load_model, load_units
from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError
from tests.acoustic import sphinx_files as files
from tests.audio.whole import read_audio


@pytest.fixture(scope="module")
def builtin():
    return load_model("en-us")


@pytest.fixture(scope="module")
def speech():
    return read_audio(files.SAMPLE, sample_rate=16000)


def scores_of(model, samples):
    blocks = list(model.score_blocks(samples))
    assert all(block.flags.c_contiguous and block.dtype == np.float32 for block in blocks)
    return np.concatenate(blocks)


def by_formula(features, means, variances, weights):
    """The parameters have a row for each tied state."""
    x = features.reshape(-1, 1, 3, 1, 13).astype(float)
    densities = -0.5 * ((x - means) ** 2 / variances + np.log(2 * np.pi * variances)).sum(-1)
    return np.logaddexp.reduce(densities + np.log(weights), axis=-1).sum(-1)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "codebooks", [[0] * 16, np.repeat([0, 1, 2, 3, 1, 2, 1, 1], 2), np.arange(16)]
)
def test_scores_follow_the_formula(tmp_path, speech, codebooks, order):
    means, variances, weights = files.write_folder(tmp_path, max(codebooks) + 1, order)
    model = load_model(tmp_path)
    features = model.front_end.features(speech)
    expected = by_formula(features, means[codebooks], variances[codebooks], weights)
    np.testing.assert_allclose(scores_of(model, speech), expected, rtol=1e-5)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("clusters", [None, list(range(3, 163, 10))])
def test_sendump(tmp_path, clusters, order):
    files.write_folder(tmp_path)
    codes = np.random.default_rng(0).integers(0, 16, (3, 5, 16))
    files.write_sendump(tmp_path / "sendump", codes, order, clusters)
    costs = 1024 * np.log(1.0001) * (np.take(clusters, codes) if clusters else codes)
    weights = load_model(tmp_path).mixtures.weights
    np.testing.assert_allclose(weights, np.exp(-costs).transpose(2, 0, 1), rtol=1e-6)


@pytest.mark.parametrize("order", [None, "<", ">"])
def test_units_and_substitute_triphones(tmp_path, order):
    files.write_folder(tmp_path)
    if order:
        files.write_binary_mdef(tmp_path / "mdef", order)
    units, frame_shift = load_units(tmp_path)
    assert (units.silence, units.fillers, frame_shift) == (3, {"[NOISE]": ("+NSN+",)}, 0.01)
    assert units.transitions[1].tolist() == [[0.75, 0.25, 0], [0, 0.5, 0.5]]
    cases = [
        ("B A B", Position.SINGLE, 7),
        ("B A B", Position.END, 6),  # another position, the inner one first
        ("+NSN+ A B", Position.BEGIN, 4),
        ("A A B", Position.BEGIN, 4),  # silence across the word's edge
        ("A B B", Position.END, 5),
        ("A A B", Position.INSIDE, 1),  # no context
        ("A SIL B", Position.SINGLE, 3),
    ]
    windows = np.array([list(map(files.PHONES.index, case[0].split())) for case in cases])
    states = units.tying(windows, np.array([case[1] for case in cases]))
    assert states.tolist() == [[2 * row, 2 * row + 1] for _, _, row in cases]


@pytest.mark.parametrize(
    "name", ["mdef", "means", "variances", "mixture_weights", "transition_matrices", "sendump"]
)
def test_damage_is_refused_or_harmless(tmp_path, speech, name):
    files.write_folder(tmp_path)
    files.write_binary_mdef(tmp_path / "mdef", "<")
    if name == "sendump":
        files.write_sendump(tmp_path / name, np.ones((3, 5, 16)), "<")
    whole = (tmp_path / name).read_bytes()
    for size in range(0, len(whole), len(whole) // 20):
        (tmp_path / name).write_bytes(whole[:size])
        with pytest.raises(FstasrError, match=name):
            load_model(tmp_path)
    for offset in range(54):
        (tmp_path / name).write_bytes(whole[:offset] + b"\x7f" + whole[offset + 1 :])
        try:
            model = load_model(tmp_path)
        except FstasrError:
            continue
        assert np.isfinite(scores_of(model, speech[:800])).all()


def test_files_of_different_models(tmp_path):
    files.write_folder(tmp_path)
    (tmp_path / "feat.params").write_text("-ncep 12\n")
    with pytest.raises(FstasrError, match=r"has 39 features, but feat\.params gives 36"):
        load_model(tmp_path)


def test_builtin_model_agrees_with_an_alignment_by_pocketsphinx(builtin, speech):
    audio = soundfile.read(files.SAMPLE, dtype="int16")[0].tobytes()
    decoder = pocketsphinx.Decoder(lm=None, bestpath=False, loglevel="FATAL")
    for prepare in (lambda: decoder.set_align_text(files.SAMPLE_TEXT), decoder.set_alignment):
        prepare()
        decoder.start_utt()
        decoder.process_raw(audio, full_utt=True)
        decoder.end_utt()
    phones, positions, states, path = [], [], [], []
    for word in decoder.get_alignment():
        count = 0
        for phone in word:
            count += 1
            phones.append(builtin.units.phones.index(phone.name))
            spans = [(int(state.name), state.duration) for state in phone]
            states.append([state for state, _ in spans])
            path += [state for state, duration in spans for _ in range(duration)]
        inner = [Position.BEGIN, *[Position.INSIDE] * (count - 2), Position.END]
        positions += inner if count > 1 else [Position.SINGLE]
    padded = np.pad(phones, 1, constant_values=builtin.units.silence)
    windows = np.c_[padded[:-2], padded[1:-1], padded[2:]]
    assert builtin.units.tying(windows, np.array(positions)).tolist() == states
    scores = scores_of(builtin, speech)[: len(path)]
    ranks = (scores > scores[np.arange(len(path)), path][:, None]).sum(axis=1)
    assert np.median(ranks) < 0.01 * builtin.units.num_columns


@pytest.mark.parametrize("speech_after", [0, 40000])
def test_digital_silence_is_silence(builtin, speech, speech_after):
    scores = scores_of(builtin, np.r_[np.zeros(8000, np.float32), speech[:speech_after]])
    silence = builtin.units.tying(np.full((1, 3), builtin.units.silence), np.array([3]))
    assert np.isfinite(scores).all()
    assert np.isin(scores[:40].argmax(axis=1), silence).all()


def test_empty_audio_has_no_blocks(builtin):
    assert list(builtin.score_blocks(np.zeros(0, np.float32))) == []
