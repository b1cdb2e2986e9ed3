"""The online front end of networks, against Kaldi's programs."""

import hashlib
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from fstasr import FstasrError, FstasrWarning
from fstasr.acoustic.kaldi.files import open_files
from fstasr.acoustic.kaldi.online.front_end import front_end_files, read_front_end
from fstasr.acoustic.kaldi.online.pauses import SpeechGate
from fstasr.acoustic.kaldi.options import Options
from fstasr.features.cepstra import CepstraStream, MelBands, MelCepstra
from fstasr.features.frames import moments

WIDTH, DIM = 40, 10
HIRES = "--use-energy=false --num-mel-bins=40 --num-ceps=40 --low-freq=20 --high-freq=-400"
WAV = '"scp:echo a a.wav |"'


def write(path, options):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(options.split()) + "\n")


def append(path, options):
    path.write_text(path.read_text() + "\n".join(options.split()) + "\n")


def load(folder, width=WIDTH, dim=DIM, *, as_kaldi=True):
    """Kaldi's programs count every frame, in whichever layout."""
    front_end = read_front_end(open_files(folder), Options({}), width, dim)
    return replace(front_end, skips_pauses=False) if as_kaldi else front_end


def inputs(front_end, samples, size=1234, every=10):
    """The features, and every few frames the i-vector, asked for as soon as it is ready."""
    stream, features, ivectors = front_end.stream(), [], []
    for start in [*range(0, len(samples), size), None]:
        features.append(stream.finish() if start is None else stream.accept(samples[start:][:size]))
        ready = range(every * len(ivectors), stream.ivector_frames_ready, every)
        ivectors += map(stream.ivector, ready)
    return np.concatenate(features), np.array(ivectors)


def assert_ivectors_close(found, expected):
    """Rounding moves a few Gaussians across the threshold, and 15 steps do not converge."""
    assert found.shape == expected.shape
    assert np.abs(expected).mean() > 0.2
    assert np.abs(found - expected).mean() < 1e-3
    assert np.abs(found - expected).max() < 0.03


@pytest.fixture
def samples(chain_models, tmp_path):
    """Over 12 s, so that the CMVN window slides and the count passes its limit. Also in a.wav."""
    joined = np.concatenate([soundfile.read(wav, dtype="int16")[0] for wav in chain_models.wavs])
    assert len(joined) > 200_000
    soundfile.write(tmp_path / "a.wav", joined[:200_037], 16000)
    return joined[:200_037].astype(np.float32) / 32768


@pytest.fixture
def kaldi(chain_models, tmp_path):
    """Runs a command that prints one matrix."""

    def matrix(script):
        rows = chain_models.kaldi(tmp_path, script).partition("[")[2].partition("]")[0]
        return np.loadtxt(rows.splitlines(), ndmin=2)

    return matrix


@pytest.fixture
def vosk(chain_models, tmp_path):
    folder = shutil.copytree(chain_models.vosk, tmp_path / "vosk")
    write(folder / "conf/mfcc.conf", f"{HIRES} --dither=0")
    return folder


@pytest.fixture
def exp(chain_models, tmp_path):
    """A copy, whose configuration still names the original's files."""
    folder = shutil.copytree(chain_models.exp, tmp_path / "exp copy")
    write(folder / "conf/mfcc.conf", f"{HIRES} --dither=0")
    return folder


@pytest.fixture
def recipe(chain_models, tmp_path):
    """The model's folder as training leaves it, between a stranger's extractor and its own."""
    top, extractor = tmp_path / "s5", chain_models.exp / "ivector_extractor"
    write(top / "conf/mfcc.conf", "--use-energy=false")
    write(top / "conf/mfcc_hires.conf", f"{HIRES} --dither=0")
    shutil.copytree(extractor, top / "exp/nnet3_own/extractor")
    (shutil.copytree(extractor, top / "exp/nnet3/extractor") / "final.ie").write_text("another")
    folder = top / "exp/chain/tdnn"
    write(folder / "final.ie.id", hashlib.md5((extractor / "final.ie").read_bytes()).hexdigest())
    write(folder / "cmvn_opts", "--norm-means=false --norm-vars=false")
    shutil.copy(chain_models.exp / "final.mdl", folder)
    return folder


def extractor_options(folder):
    return (
        f"--lda-matrix={folder}/final.mat --global-cmvn-stats={folder}/global_cmvn.stats "
        f"--cmvn-config={folder}/online_cmvn.conf --splice-config={folder}/splice.conf "
        f"--diag-ubm={folder}/final.dubm --ivector-extractor={folder}/final.ie"
    )


@pytest.mark.parametrize("snip_edges", [True, False])
@pytest.mark.parametrize(("length", "shift"), [(0.025, 0.01), (0.05, 0.005), (0.01, 0.03)])
@pytest.mark.parametrize("total", [0, 90, 399, 400, 3001])
def test_streamed_cepstra_are_those_of_the_whole(snip_edges, length, shift, total):
    cepstra = MelCepstra(
        snip_edges=snip_edges, frame_length=length, frame_shift=shift, mean_dither=True
    )
    noise = np.random.default_rng(0).normal(0, 0.1, total).astype(np.float32)
    for size in (7, 160, 1000):
        stream = CepstraStream(cepstra)
        parts = [stream.accept(noise[start:][:size]) for start in range(0, total, size)]
        found = np.concatenate([*parts, stream.finish()])
        np.testing.assert_allclose(found, cepstra(noise), atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "options", "width", "rate"),
    [
        ("mfcc", HIRES, 40, 16000),
        ("mfcc", "--snip-edges=false --num-ceps=20 --window-type=hamming", 20, 16000),
        ("mfcc", "--sample-frequency=8000 --low-freq=40 --high-freq=-200", 13, 8000),
        ("fbank", "--num-mel-bins=40", 40, 16000),
        ("fbank", "--sample-frequency=8000 --use-energy=true --snip-edges=false", 24, 8000),
    ],
)
def test_features_are_kaldis(vosk, samples, kaldi, tmp_path, kind, options, width, rate):
    (vosk / "conf/mfcc.conf").unlink()
    write(vosk / f"conf/{kind}.conf", f"{options} --dither=0")
    soundfile.write(tmp_path / "a.wav", (samples[:30011] * 32768).astype(np.int16), rate)
    expected = kaldi(f"compute-{kind}-feats --config=vosk/conf/{kind}.conf {WAV} ark,t:-")
    front_end = load(vosk, width, 0)
    assert front_end.sample_rate == rate
    np.testing.assert_allclose(inputs(front_end, samples[:30011])[0], expected, atol=5e-3)


def test_digital_silence_is_like_kaldis_dither(vosk, kaldi, tmp_path):
    write(vosk / "conf/mfcc.conf", HIRES)
    soundfile.write(tmp_path / "a.wav", np.zeros(48000, np.int16), 16000)
    dithered = kaldi(f"compute-mfcc-feats --config=vosk/conf/mfcc.conf {WAV} ark,t:-")
    features, ivectors = inputs(load(vosk), np.zeros(48000, np.float32))
    assert (np.abs(features - dithered.mean(axis=0)) < 2 * dithered.std(axis=0)).all()
    assert np.isfinite(ivectors).all()


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--norm-vars=true --cmn-window=90 --speaker-frames=90 --global-frames=30 --skip-dims=0:7",
        "--norm-means=false",
    ],
)
def test_online_cmvn_is_kaldis(exp, samples, kaldi, options):
    write(exp / "conf/input.conf", options)
    shutil.copy(exp / "ivector_extractor/global_cmvn.stats", exp)
    append(exp / "conf/online.conf", "--cmvn-config=/gone/exp/conf/input.conf")
    append(exp / "conf/online.conf", "--global-cmvn-stats=/gone/exp/global_cmvn.stats")
    expected = kaldi(
        f"compute-mfcc-feats {HIRES} --dither=0 {WAV} ark:- | "
        f"apply-cmvn-online {options} 'exp copy/global_cmvn.stats' ark:- ark,t:-"
    )
    np.testing.assert_allclose(inputs(load(exp), samples)[0], expected, atol=5e-3)


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--max-count=0 --posterior-scale=0.5 --min-post=0 --num-gselect=3",
        "--max-count=10 --min-post=0.3 --num-gselect=50 --online-cmvn-iextractor=true",
        "--use-most-recent-ivector=false --ivector-period=7",
    ],
)
def test_ivectors_are_kaldis(exp, vosk, samples, kaldi, options):
    append(exp / "conf/ivector_extractor.conf", options)
    expected = kaldi(
        f"compute-mfcc-feats {HIRES} --dither=0 {WAV} ark:- | ivector-extract-online2 "
        f"{extractor_options('vosk/ivector')} --max-count=100 {options} "
        '"ark:echo a a |" ark:- ark,t:-'
    )
    ivectors = inputs(load(exp), samples)[1]
    if "period" in options:
        expected = expected[10 * np.arange(len(ivectors)) // 7]
    assert_ivectors_close(ivectors, expected)


def test_vosks_pipeline_is_kaldis(vosk, samples, kaldi, tmp_path):
    """With the options of Vosk's code, uneven splicing, and CMVN of the network's input too."""
    shutil.copy(vosk / "ivector/global_cmvn.stats", vosk / "am")
    write(vosk / "ivector/splice.conf", "--left-context=4 --right-context=2")
    write(tmp_path / "ivector.conf", f"{extractor_options('vosk/ivector')} --max-count=100")
    expected = kaldi(
        "online2-wav-dump-features --mfcc-config=vosk/conf/mfcc.conf --cmvn-config=/dev/null "
        "--global-cmvn-stats=vosk/am/global_cmvn.stats --ivector-extraction-config=ivector.conf "
        f'"ark:echo a a |" {WAV} ark,t:-'
    )
    features, ivectors = inputs(load(vosk), samples, every=1)
    np.testing.assert_allclose(features, expected[:, :WIDTH], atol=5e-3)
    assert_ivectors_close(ivectors, expected[:, WIDTH:])


def test_cuts_and_stored_features_change_nothing(vosk, samples):
    append(vosk / "conf/mfcc.conf", "--dither=1 --snip-edges=false")
    shutil.copy(vosk / "ivector/global_cmvn.stats", vosk / "am")
    front_end = load(vosk, as_kaldi=False)
    features, ivectors = inputs(front_end, samples, len(samples), 24)
    stream = front_end.stream()
    stored = np.concatenate([stream.accept_features(front_end.cepstra(samples)), stream.finish()])
    from_stored = stored, [stream.ivector(frame) for frame in range(0, len(stored), 24)]
    for found in (inputs(front_end, samples, 97, 24), from_stored):
        np.testing.assert_allclose(found[0], features, atol=1e-4)
        np.testing.assert_allclose(found[1], ivectors, atol=1e-5)
    with pytest.raises(FstasrError, match="13 columns; give 40"):
        front_end.stream().accept_features(np.zeros((5, 13)))


def test_a_long_pause_barely_moves_vosks_ivector(vosk, exp, samples):
    speech = samples[:48000]
    noise = np.random.default_rng(0).normal(0, speech.std() / 30, 11 * 16000).astype(np.float32)
    noise[-len(speech) :] += speech
    moved = {}
    for folder in (vosk, exp):
        front_end = load(folder, as_kaldi=False)
        short, padded = (inputs(front_end, part)[1][-1] for part in (noise[-len(speech) :], noise))
        moved[folder] = np.linalg.norm(padded - short) / np.linalg.norm(short)
    assert moved[vosk] < moved[exp] / 3


@pytest.mark.parametrize("kind", [MelCepstra, MelBands])
@pytest.mark.parametrize("use_energy", [False, True])
def test_speech_is_what_stands_ten_decibels_out(kind, use_energy):
    cepstra = kind(num_cepstra=23, use_energy=use_energy)
    decibels = np.repeat([0, 6, 0, 14, 0], 16000)
    noise = np.random.default_rng(0).normal(0, 0.01, len(decibels)) * 10 ** (decibels / 20)
    is_speech = SpeechGate(cepstra)(cepstra(noise.astype(np.float32)))
    assert is_speech[302:405].all()
    assert not is_speech[:297].any()
    assert not is_speech[415:].any()


def test_memory_does_not_grow(vosk, samples):
    shutil.copy(vosk / "ivector/global_cmvn.stats", vosk / "am")
    stream, held = load(vosk, as_kaldi=False).stream(), []
    tracemalloc.start()
    try:
        for _ in range(6):
            stream.accept(samples)
            stream.ivector(stream.ivector_frames_ready - 1)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - held[1] < 50_000  # each round's features alone take 200,000 bytes


def test_layouts_agree(chain_models, vosk, exp, recipe, samples, tmp_path):
    old = tmp_path / "old"
    shutil.copytree(vosk / "ivector", old / "ivector")
    for name in ("am/final.mdl", "conf/mfcc.conf"):
        shutil.copy(vosk / name, old)
    conf = exp / "conf/online.conf"
    conf.write_text(conf.read_text().replace(str(chain_models.exp), "/home/some one/my exp"))
    script = "ivector-extractor-copy --binary=false final.ie text; mv text final.ie"
    chain_models.kaldi(old / "ivector", script)
    with pytest.warns(FstasrWarning, match=r"takes .*mfcc_hires.conf and .*nnet3_own.extractor"):
        front_ends = {folder: load(folder) for folder in (old, exp, recipe)}
    features, ivectors = inputs(load(vosk), samples)
    for folder, front_end in front_ends.items():
        found = inputs(front_end, samples)
        np.testing.assert_array_equal(found[0], features)
        assert_ivectors_close(found[1], ivectors)
        assert front_end.file_names == front_end_files(open_files(folder))
        assert sum(name.endswith(("final.ie", ".conf")) for name in front_end.file_names) >= 3


@pytest.mark.filterwarnings("ignore:.*from its recipe")
def test_an_experiments_marks_ask_for_online_cmvn(recipe, vosk, samples):
    shutil.copy(vosk / "ivector/global_cmvn.stats", vosk / "am")
    shutil.copy(vosk / "ivector/global_cmvn.stats", recipe)
    (recipe / "cmvn_opts").write_text("--config conf/online_cmvn.conf\n")
    (recipe / "online_cmvn").touch()
    (recipe / "../../nnet3_own/extractor/online_cmvn_iextractor").touch()
    like = load(vosk)
    like = replace(like, extractor=replace(like.extractor, normalizes_stats=True))
    for found, expected in zip(inputs(load(recipe), samples), inputs(like, samples), strict=True):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.filterwarnings("ignore:.*from its recipe")
def test_speaker_cmvn_is_exact_or_said(recipe, samples):
    (recipe / "cmvn_opts").write_text("\n")
    front_end = load(recipe)
    raw = front_end.cepstra(samples)
    found = front_end.stream(moments(raw)).accept_features(raw)
    np.testing.assert_allclose(found, raw - raw.mean(axis=0), atol=1e-4)
    with pytest.warns(FstasrWarning, match="cmvn_opts: .* sliding window"):
        front_end.stream()


def test_a_recipes_extractor_must_be_shown_to_be_the_models(recipe):
    write(recipe / "final.ie.id", "0" * 32)
    with pytest.raises(FstasrError, match=r"tdnn.ivector_extractor.final.ie: is missing"):
        load(recipe)
    shutil.copytree(recipe / "../../nnet3_own/extractor", recipe / "ivector_extractor")
    with pytest.raises(FstasrError, match=r"final.ie: is not the extractor that final.ie.id"):
        load(recipe)


def test_a_missing_or_cut_file_is_named(vosk):
    for name in front_end_files(open_files(vosk)):
        whole = (vosk / name).read_bytes()
        (vosk / name).unlink()
        with pytest.raises(FstasrError, match=f"{name.replace('/', '.')}: is missing"):
            load(vosk)
        for size in () if name.endswith(".conf") else (0, 20, len(whole) // 2, len(whole) - 5):
            (vosk / name).write_bytes(whole[:size])
            with pytest.raises(FstasrError, match=f"{name.replace('/', '.')}: "):
                load(vosk)
        (vosk / name).write_bytes(whole)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("conf/mfcc.conf", "--num-ceps=13", "mfcc.conf: gives 13 features, but the network takes"),
        ("conf/mfcc.conf", f"{HIRES} --htk-compat=true", "mfcc.conf:6: --htk-compat"),
        ("conf/mfcc.conf", f"{HIRES} --hi-freq=7000", "mfcc.conf:6: --hi-freq"),
        ("conf/pitch.conf", "", "pitch.conf: asks for Kaldi's pitch"),
        ("ivector/splice.conf", "--left-context=1", "final.mat: .* 6 frames .*splice.conf"),
        ("ivector/online_cmvn.conf", "--skip-dims=40", "online_cmvn.conf:1: --skip-dims"),
        ("am/global_cmvn.stats", "[ 1 2 ]", "global_cmvn.stats: .* of 40 features"),
    ],
)
def test_what_does_not_fit_is_named(vosk, name, options, message):
    write(vosk / name, options)
    with pytest.raises(FstasrError, match=message):
        load(vosk)


def test_an_emptied_extractor_configuration_is_named(exp):
    (exp / "conf/ivector_extractor.conf").write_text("")
    with pytest.raises(FstasrError, match=r"ivector_extractor.conf: lacks --ivector-extractor"):
        load(exp)


def test_an_extractor_of_another_size_is_named(vosk):
    with pytest.raises(FstasrError, match=r"final.ie: makes i-vectors of 10 .* takes 30"):
        load(vosk, dim=30)
