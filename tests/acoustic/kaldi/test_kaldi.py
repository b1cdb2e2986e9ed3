import itertools
import random
import zipfile
from contextlib import suppress

import kaldi_native_io as kio
import numpy as np
import pytest

import fstasr
from fstasr import FstasrError
from fstasr.acoustic.kaldi.folder import load_kaldi_model, load_kaldi_system
from fstasr.acoustic.kaldi.front_end import read_mfcc
from fstasr.acoustic.kaldi.mixtures import read_mixtures
from fstasr.acoustic.kaldi.options import Options
from fstasr.acoustic.kaldi.reader import Reader
from fstasr.acoustic.kaldi.tree import read_tree
from fstasr.audio.read import joined, stream_audio
from fstasr.features.frames import delta_taps, filter_in_time
from tests.acoustic.kaldi import peer
from tests.acoustic.kaldi.toy import MEANS, text, write_system

SPOKEN = np.repeat([0, 1, 2, 0, 1, 0], [5, 4, 6, 3, 7, 5])
TIMES = [("ab", 5, 15), ("a", 18, 25)]


@pytest.fixture
def toy(tmp_path):
    return write_system(tmp_path / "exp")


def frames(hypothesis, shift=0.01):
    return [(w.text, round(w.start / shift), round(w.end / shift)) for w in hypothesis.words]


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"use-energy": False, "snip-edges": False, "window-type": "hamming", "high-freq": -400},
        {"sample-frequency": 22050, "num-mel-bins": 40, "num-ceps": 40, "cepstral-lifter": 0},
    ],
)
def test_mfcc_equals_kaldis(sample, given):
    knf = pytest.importorskip("kaldi_native_fbank")
    mfcc = read_mfcc(Options({k: (str(v), "") for k, v in {**given, "dither": 0}.items()}))
    samples = joined(stream_audio(sample.path, sample_rate=mfcc.sample_rate))[8000:30011]
    samples = samples + np.random.default_rng(0).normal(0, 1e-3, len(samples)).astype("f4")
    options = knf.MfccOptions()
    options.frame_opts.dither = 0
    options.frame_opts.samp_freq = given.get("sample-frequency", 16000)
    options.frame_opts.snip_edges = given.get("snip-edges", True)
    options.frame_opts.window_type = given.get("window-type", "povey")
    options.mel_opts.num_bins = given.get("num-mel-bins", 23)
    options.mel_opts.high_freq = given.get("high-freq", 0)
    options.num_ceps = given.get("num-ceps", 13)
    options.cepstral_lifter = given.get("cepstral-lifter", 22)
    options.use_energy = given.get("use-energy", True)
    online = knf.OnlineMfcc(options)
    online.accept_waveform(mfcc.sample_rate, (samples * 32768).tolist())
    online.input_finished()
    expected = [online.get_frame(n) for n in range(online.num_frames_ready)]
    np.testing.assert_allclose(mfcc(samples), expected, atol=0.01)
    assert mfcc(samples[:0]).shape == (0, mfcc.num_cepstra)


def test_deltas_are_the_derivatives_of_a_parabola():
    time = np.arange(20.0)
    features = filter_in_time(np.column_stack([time**2, time]), delta_taps(2))
    np.testing.assert_allclose(features[10], [100, 10, 20, 1, 2, 0], atol=1e-4)


def test_unequal_mixtures_equal_kaldis():
    sizes = [1, 7, 5, 2, 30, 6, 23]
    data, features, expected = peer.run(peer.mixtures, sizes)
    scores = read_mixtures(Reader(data, "x"), len(sizes)).score(features)
    np.testing.assert_allclose(scores, expected, rtol=1e-4)


@pytest.mark.parametrize("binary", [False, True])
def test_tree_equals_kaldis(tmp_path, binary):
    events, expected = peer.run(peer.tree, str(tmp_path / "tree"), binary)
    tree = read_tree(Reader((tmp_path / "tree").read_bytes(), "tree"))
    assert tree.pdfs(events[:, :1], events[:, 1]).tolist() == expected


def test_a_deep_and_wide_tree():
    depth = 3000
    body = "".join(f"SE {n % 5} [ {n} ] {{ CE {n} " for n in range(depth)) + "NULL " + "} " * depth
    tree = read_tree(Reader(f"ContextDependency 5 2 ToPdf {body}EndContextDependency".encode(), ""))
    windows = np.random.default_rng(0).integers(0, depth, (50, 5))
    expected = [min((p for k, p in enumerate(w) if p % 5 == k), default=-1) for w in windows]
    assert tree.pdfs(windows, np.zeros(50, int)).tolist() == expected


def test_features_decode_with_exact_times_through_any_graph(toy, tmp_path):
    features = MEANS[SPOKEN].astype("f4")
    data = tmp_path / "data"
    data.mkdir()
    with kio.CompressedMatrixWriter(f"ark,scp:{data}/f.ark,{data}/feats.scp") as writer:
        writer.write("u", features + 20, kio.CompressionMethod.kAutomaticMethod)
    (data / "wav.scp").write_text("u gone.wav\n")
    (data / "utt2spk").write_text("u s\n")
    (data / "cmvn.ark").write_text(text([[2000, 2000, 100], [1, 1, 0]]))
    (data / "cmvn.scp").write_text("s cmvn.ark\n")
    (tmp_path / "lexicon").write_text("a a\nab a b\n")
    (tmp_path / "phrases").write_text("ab a\na ab\nab\n")
    ours = fstasr.compile_graph(
        model=toy, lexicon=tmp_path / "lexicon", grammar=tmp_path / "phrases"
    )
    for model, graph in [(toy, None), (None, toy / "graph/HCLG.fst"), (None, ours)]:
        assert frames(dict(fstasr.Recognizer(model, graph).transcribe_all(data))["u"]) == TIMES
    again = fstasr.Graph.from_fst(ours.to_fst(), model=toy)
    assert dict(fstasr.Recognizer(graph=again).transcribe_all(data))["u"].text == "ab a"


def test_a_speakers_utterances_are_normalised_together_and_adapted(toy, tmp_path):
    features = MEANS[SPOKEN].astype("f4")
    with kio.FloatMatrixWriter(f"ark,scp:{tmp_path}/f.ark,{tmp_path}/feats.scp") as writer:
        writer.write("u", features + 20)
        writer.write("v", 20 - features)
    (tmp_path / "utt2spk").write_text("u s\nv s\n")
    # The adapted model has its axes swapped, so only the right pairing of the two decodes.
    (toy / "final.alimdl").write_text(model := (toy / "final.mdl").read_text())
    swapped = model.replace("9.0 0.0", "X").replace("0.0 9.0", "9.0 0.0").replace("X", "0.0 9.0")
    (toy / "final.mdl").write_text(swapped)
    assert frames(dict(fstasr.Recognizer(toy).transcribe_all(tmp_path))["u"]) == TIMES
    (tmp_path / "trans.1").write_text("s" + text([[0, 1, 0], [1, 0, 0]]))
    assert frames(dict(fstasr.Recognizer(toy).transcribe_all(tmp_path))["u"]) == TIMES


def test_lda_with_uneven_splicing_and_an_offset(toy):
    rng = np.random.default_rng(0)
    matrix, raw = rng.normal(size=(2, 13)), rng.normal(size=(9, 3))
    (toy / "final.mat").write_text(text(matrix))
    (toy / "splice_opts").write_text("--left-context=2 --right-context=1")
    (toy / "cmvn_opts").write_text("--norm-vars=true")
    normal = (raw - raw.mean(0)) / raw.std(0)
    spliced = [[*normal[np.clip(range(t - 2, t + 2), 0, 8)].ravel(), 1] for t in range(9)]
    np.testing.assert_allclose(load_kaldi_model(toy).transform(raw), spliced @ matrix.T, atol=1e-4)


def test_chain_scores_decode_at_their_frame_rate(tmp_path, cli, sample):
    model = write_system(tmp_path / "chain", chain=True)
    scores = 10 * np.eye(6, dtype="f4")[SPOKEN + 3 * (np.diff(SPOKEN, prepend=-1) == 0)]
    hclg, words, out = model / "graph/HCLG.fst", model / "graph/words.txt", tmp_path / "g"
    assert cli("compile", "--fst", hclg, "--words", words, "--model", model, "-o", out).code == 0
    assert fstasr.Graph.load(out).settings.acoustic_scale == 1
    (tmp_path / "lexicon").write_text("a a\nab a b\n")
    (tmp_path / "phrases").write_text("ab a\na ab\nab\n")
    ours = fstasr.compile_graph(
        model=model, lexicon=tmp_path / "lexicon", grammar=tmp_path / "phrases"
    )
    for graph in (fstasr.Graph.load(out), ours):
        assert frames(fstasr.Decoder(graph).decode(scores), 0.03) == TIMES
    refused = cli("decode", sample.path, "--model", model)
    assert refused.code == 1
    assert "recurrent at 'gru'" in refused.err


@pytest.mark.parametrize(
    ("name", "size", "problem"),
    [("../x", 1, "outside"), ("/x", 1, "outside"), ("m/tree", 1 << 23, "claims")],
)
def test_hostile_zips_are_refused(toy, tmp_path, name, size, problem):
    with zipfile.ZipFile(tmp_path / "m.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(toy / "final.mdl", "m/final.mdl")
        archive.writestr(name, bytes(size))
    with pytest.raises(FstasrError, match=problem):
        load_kaldi_model(tmp_path / "m.zip")


def test_a_header_that_claims_billions_is_refused(tmp_path):
    (tmp_path / "final.mdl").write_bytes(b"\0B<TransitionModel> <Topology> \x04\xff\xff\xff\x7f")
    with pytest.raises(FstasrError, match="claims 2,147,483,647 entries"):
        load_kaldi_system(tmp_path)


def damage(model, file, count):
    whole, rng = file.read_bytes(), random.Random(0)
    for _ in range(count):
        at = rng.randrange(min(len(whole) - 3, 8000))
        file.write_bytes(whole[:at])
        with pytest.raises(FstasrError):
            load_kaldi_model(model)
        file.write_bytes(whole[:at] + bytes([rng.choice(b"09-\xff\x7f\0 ")]) + whole[at + 1 :])
        with suppress(FstasrError):
            load_kaldi_model(model)
    file.write_bytes(whole)


def test_damaged_text_models_raise_only_our_error(toy):
    damage(toy, toy / "final.mdl", 200)
    damage(toy, toy / "tree", 100)


def test_damaged_binary_models_raise_only_our_error(data, tmp_path):
    samples = data / "formats/kaldi-gmm"
    for file in [*samples.glob("kalpy-mono/acoustic_models/mono/*"), *samples.glob("*/*.zip")]:
        (tmp_path / file.name).write_bytes(file.read_bytes())
    for name in ("final.mdl", "tree"):
        damage(tmp_path, tmp_path / name, 40)
    damage(tmp_path / "mono_model.zip", tmp_path / "mono_model.zip", 20)


def test_an_mfa_zip_loads_with_its_phones(data, sample):
    model = load_kaldi_model(data / "formats/kaldi-gmm/mfa-mono/mono_model.zip")
    units = model.units
    assert (units.phones[:4], units.phones[-1]) == (("sil", "sp", "spn", "aa"), "z")
    assert [len(hmm) for hmm in units.transitions[2:4]] == [5, 3]
    events = np.array(list(itertools.product(range(len(units.phones)), range(4))))
    assert set(units.tying(events[:, :1], events[:, 1:]).ravel()) == {-1, *range(units.num_columns)}
    assert np.isfinite(
        next(model.score_blocks(joined(stream_audio(sample.path, sample_rate=16000))))
    ).all()
