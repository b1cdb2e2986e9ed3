import json

import numpy as np
import pytest
import soundfile

from fstasr import FstasrError
from fstasr.acoustic.load import load_model, load_units
from tests.ctc import TOKENS, write_model

onnx = pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")
NOISE = np.random.default_rng(1).uniform(-0.3, 0.3, 16000).astype("f4")
WEIGHTS = np.random.default_rng(2).normal(0, 0.05, (80, len(TOKENS))).astype("f4")


def export(folder, signature, body, constants, **metadata):
    header = '<ir_version: 8, opset_import: ["": 17]>'
    model = onnx.parser.parse_model(f"{header} net ({signature}) => (float[N,U,V] y) {{{body}}}")
    model.graph.initializer.extend(onnx.numpy_helper.from_array(x, n) for n, x in constants.items())
    onnx.helper.set_model_props(model, metadata)
    onnx.save(model, folder / "model.onnx")
    write_model(folder)
    return folder / "model.onnx"


def waveform_model(folder):
    """Token n is a frame whose nth sample is high."""
    body = "a = Unsqueeze(x, one) b = Conv<strides=[320]>(a, w) y = Transpose<perm=[0,2,1]>(b)"
    constants = {"one": np.array([1]), "w": 30 * np.eye(len(TOKENS), 320, dtype="f4")[:, None]}
    return export(folder, "float[N,T] x, int64[N,T] attention_mask", body, constants)


def feature_model(folder, kind, **metadata):
    shape, order = ("N,80,T", "0,2,1") if kind.startswith("EncDec") else ("N,T,80", "0,1,2")
    body = f"a = Transpose<perm=[{order}]>(x) b = Slice(a, zero, n, one, four) y = MatMul(b, w)"
    constants = {"zero": np.array([0]), "one": np.array([1]), "four": np.array([4]), "w": WEIGHTS}
    signature = f"float[{shape}] x, int64[N] n"
    return export(folder, signature, body, constants, model_type=kind, **metadata)


def log_softmax(x):
    return x - np.logaddexp.reduce(x, axis=1, keepdims=True)


def test_audio_to_words(tmp_path, cli):
    model = waveform_model(tmp_path)
    audio = np.eye(320)[[TOKENS.index(t) for t in "the|cat"]].ravel() / 2
    soundfile.write(tmp_path / "a.wav", audio, 16000)
    cli("compile", "--model", model, "--lm", tmp_path / "lm.arpa", "-o", tmp_path / "g")
    assert cli("decode", tmp_path / "a.wav", "--graph", tmp_path / "g").out == "the cat\n"


@pytest.mark.parametrize("first", [0, 1700])
def test_windows_join_without_a_seam(tmp_path, first):
    (tmp_path / "preprocessor_config.json").write_text('{"do_normalize": false}')
    model = load_model(waveform_model(tmp_path).parent)
    audio = np.random.default_rng(0).uniform(-1, 1, 70 * 16000).astype("f4")
    wanted = log_softmax(30 * audio.reshape(-1, 320)[first:, : len(TOKENS)])
    assert np.allclose(np.concatenate([*model.score_blocks(audio, first)]), wanted, atol=1e-4)
    assert not list(model.score_blocks(audio[:100]))


@pytest.mark.parametrize("kind", ["wenet_ctc", "zipformer2_ctc", "EncDecCTCModelBPE"])
def test_features_match_those_of_transformers(tmp_path, kind):
    theirs = pytest.importorskip("transformers.audio_utils")
    is_nemo, is_wenet = kind.startswith("Enc"), kind == "wenet_ctc"
    if is_nemo:
        mel = theirs.mel_filter_bank(257, 80, 0, 8000, 16000, "slaney", "slaney")
    else:
        top = 8000 if is_wenet else 7600
        mel = theirs.mel_filter_bank(257, 80, 20, top, 16000, None, "kaldi", True)
    rows = theirs.spectrogram(
        NOISE * 32768 if is_wenet else np.pad(NOISE, 120, "symmetric"),
        theirs.window_function(400, "hann" if is_nemo else "povey", periodic=is_nemo),
        *(400, 160, 512),
        power=2,
        center=False,
        preemphasis=0.97,
        mel_filters=mel,
        mel_floor=1.19e-7,
        log_mel="log",
        remove_dc_offset=not is_nemo,
    ).T
    if is_nemo:
        rows = (rows - rows.mean(0)) / rows.std(0, ddof=1)
    model = load_model(feature_model(tmp_path, kind))
    assert model.frame_shift == 0.04
    assert np.allclose(next(model.score_blocks(NOISE)), log_softmax(rows[::4] @ WEIGHTS), atol=0.01)


def test_the_declared_blank(tmp_path):
    assert load_units(feature_model(tmp_path, "wenet_ctc", blank_id="3"))[0].blank == 3


def test_an_export_of_mms_has_one_language(tmp_path):
    model, columns = waveform_model(tmp_path), {token: n for n, token in enumerate(TOKENS)}
    (tmp_path / "tokens.txt").unlink()
    for name, content in {
        "vocab": {"eng": {"a": 0, "b": 1}, "fra": columns},
        "config": {"vocab_size": len(TOKENS), "pad_token_id": 0},
        "tokenizer_config": {"target_lang": "fra"},
    }.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    assert load_units(model, language="fr")[0].tokens == tuple(TOKENS)
    with pytest.raises(FstasrError, match="exported for fra"):
        load_units(model, language="en")


def test_a_wider_output_ends_in_the_blank(tmp_path):
    model = waveform_model(tmp_path)
    (tmp_path / "tokens.txt").write_text("\n".join(["<pad>", *TOKENS[1:-1]]))
    assert load_units(model)[0].blank == len(TOKENS) - 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: (f / "tokens.txt").unlink(), "no token list"),
        (lambda f: (f / "tokens.txt").write_text("_\na\n"), "12 score columns"),
        (lambda f: (f / "model.onnx").write_text("oops"), "cannot be loaded"),
        (lambda f: feature_model(f, "whisper"), "is a Whisper model"),
        (lambda f: feature_model(f, "EncDecRNNTBPEModel"), "is a transducer"),
        (lambda f: feature_model(f, "telespeech_ctc"), "unknown kind"),
        (lambda f: feature_model(f, "wenet_ctc", sample_rate="fast"), "sample rate"),
    ],
)
def test_refusals(tmp_path, spoil, message):
    model = waveform_model(tmp_path)
    spoil(tmp_path)
    with pytest.raises(FstasrError, match=message):
        load_model(model)
