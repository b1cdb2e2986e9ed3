"""Streaming exports of our own, whose output depends on every cache and on all of each chunk."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import FstasrError
from fstasr.acoustic.ctc import caches
from fstasr.acoustic.ctc.streaming import StreamingNetwork
from fstasr.acoustic.load import load_model
from fstasr.features.filterbank import ICEFALL, NEMO, WENET

onnx = pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")
pytest.importorskip("kaldi_native_fbank")
RATE = 16000
LETTERS = [f"▁{letter}" for letter in "abcdefg"]
FAMILIES = ["zipformer2_ctc", "nemo_ctc", "wenet_ctc"]
CHUNKS = {"zipformer2_ctc": (45, 32, 8), "nemo_ctc": (25, 16, 2), "wenet_ctc": (67, 64, 16)}
"""Length, shift and frames of scores."""
METADATA = {
    "zipformer2_ctc": {
        "model_type": "zipformer2",
        "T": 45,
        "decode_chunk_len": 32,
        "num_heads": "2,3",
        "num_encoder_layers": "1,2",
        "encoder_dims": "8,12",
        "cnn_module_kernels": "5,7",
        "query_head_dims": "4,5",
        "value_head_dims": "3,2",
        "left_context_len": "16,8",
    },
    "nemo_ctc": {
        "model_type": "EncDecHybridRNNTCTCBPEModel",
        "window_size": 25,
        "chunk_shift": 16,
        "subsampling_factor": 8,
        "vocab_size": 7,
        "normalize_type": "",
        **{f"cache_last_channel_dim{n}": size for n, size in enumerate((2, 5, 3), 1)},
        **{f"cache_last_time_dim{n}": size for n, size in enumerate((2, 3, 4), 1)},
    },
    "wenet_ctc": {
        "model_type": "wenet_ctc",
        "chunk_size": 16,
        "left_chunks": 4,
        "head": 2,
        "num_blocks": 3,
        "output_size": 8,
        "cnn_module_kernel": 5,
        "right_context": 6,
        "subsampling_factor": 4,
        "vocab_size": 8,
    },
}
LAYERS = [
    ["16,N,8", "1,N,16,6", "16,N,6", "16,N,6", "N,8,2", "N,8,2"],
    *2 * [["8,N,15", "1,N,8,9", "8,N,6", "8,N,6", "N,12,3", "N,12,3"]],
]
CACHES = {
    "zipformer2_ctc": [*np.ravel(LAYERS), "N,128,3,19"],
    "nemo_ctc": ["N,2,5,3", "N,2,3,4"],
    "wenet_ctc": ["3,2,64,8", "3,1,8,4"],
}


def export(folder, family, output="y", **changes):
    (length, _, frames), rng = CHUNKS[family], np.random.default_rng(0)
    weights = rng.normal(0, 0.03, (length, 80, frames * 8))
    constants = {
        "w": (weights - weights.mean(axis=1, keepdims=True)).reshape(length * 80, -1),
        "half": 0.5,
        "gain": 10,
    }
    inputs = [f"float[{shape}] c{n}" for n, shape in enumerate(CACHES[family])]
    outputs = [f"float[{shape}] d{n}" for n, shape in enumerate(CACHES[family])]
    order, features = "0,1,2", f"float[N,{length},80] x"
    if family == "zipformer2_ctc":
        counts, body = ["seen"], "seen2 = Add(seen, one)"
        inputs, outputs = [*inputs, "int64[N] seen"], [*outputs, "int64[N] seen2"]
    elif family == "nemo_ctc":
        order, features = "0,2,1", "float[N,80,T] x"
        counts, body = ["size", "seen"], "seen2 = Add(seen, one) size2 = Div(size, size)"
        inputs = ["int64[N] size", *inputs, "int64[N] seen"]
        outputs = ["int64[N] size2", *outputs, "int64[N] seen2"]
    else:
        counts = ["offset", "size", "masked"]
        body = "m = Cast<to=7>(mask) placed = Mul(m, places) masked = ReduceSum<keepdims=0>(placed)"
        inputs = ["int64[1] offset", "int64[1] size", *inputs, "bool[1,1,80] mask"]
    body += f" a = Transpose<perm=[{order}]>(x) b = Flatten(a) heard = MatMul(b, w)"
    terms = [f"v{n} = ReduceMean<keepdims=0>(c{n})" for n in range(len(CACHES[family]))]
    terms += [f"f{n} = Cast<to=1>({x}) v{n} = Sin(f{n})" for n, x in enumerate(counts, len(terms))]
    for n, term in enumerate(terms):
        constants[f"u{n}"], constants[f"k{n}"] = rng.normal(0, 2, (2, frames * 8))
        body += f" {term} t{n} = Mul(v{n}, u{n})"
    for n in range(len(CACHES[family])):
        body += f" p{n} = Mul(heard, k{n}) q{n} = ReduceMean<keepdims=0>(p{n}) r{n} = Tanh(q{n})"
        body += f" h{n} = Mul(c{n}, half) d{n} = Add(h{n}, r{n})"
    body += f" z = Sum(heard, {', '.join(f't{n}' for n in range(len(terms)))})"
    body += f" sharp = Mul(z, gain) logits = Reshape(sharp, shape) {output} = LogSoftmax(logits)"
    model = onnx.parser.parse_model(
        f'<ir_version: 8, opset_import: ["": 17]> net ({", ".join([features, *inputs])}) => '
        f"({', '.join([f'float[N,{frames},8] {output}', *outputs])}) {{{body}}}"
    )
    arrays = {name: np.asarray(value, "f4") for name, value in constants.items()}
    arrays |= {"one": np.array([1]), "shape": np.array([1, frames, 8]), "places": np.arange(80)}
    used = {name for node in model.graph.node for name in node.input}
    model.graph.initializer.extend(
        onnx.numpy_helper.from_array(value, name) for name, value in arrays.items() if name in used
    )
    metadata = METADATA[family] | changes
    onnx.helper.set_model_props(model, {k: str(v) for k, v in metadata.items() if v is not None})
    onnx.save(model, folder / "model.onnx")
    tokens = [*LETTERS, "<blk>"] if family == "nemo_ctc" else ["<blk>", *LETTERS]
    lines = (f"{token} {n}\n" for n, token in enumerate(tokens))
    (folder / "tokens.txt").write_text("".join(lines), "utf-8")
    return folder / "model.onnx"


def letter_graph(model):
    rows = "".join(f"-0.9 {word}\n" for word in ["<s>", "</s>", *"abcdefg"])
    lm = model.with_name("lm.arpa")
    lm.write_text(f"\\data\\\nngram 1=9\n\n\\1-grams:\n{rows}\n\\end\\\n")
    # Unless it is named, a blank that so seldom wins is taken for a mistake.
    return fstasr.compile_graph(model=model, lm=lm, blank="<blk>")


def noise(seconds):
    return np.random.default_rng(1).uniform(-0.3, 0.3, round(seconds * RATE)).astype("f4")


def greedy(model, samples):
    """Tokens, with their frames."""
    best = np.concatenate([*model.score_blocks(samples)]).argmax(axis=1)
    frames = np.flatnonzero((np.diff(best, prepend=-1) != 0) & (best != model.units.blank))
    return [model.units.tokens[n].strip("▁") for n in best[frames]], frames


@pytest.mark.parametrize("seconds", [0.31, 7.13])
@pytest.mark.parametrize("family", FAMILIES)
def test_tokens_and_their_frames_are_those_of_sherpa_onnx(tmp_path, monkeypatch, family, seconds):
    sherpa = pytest.importorskip("sherpa_onnx")
    # It gives WeNet's models icefall's filters and edges, where we keep to WeNet's own.
    monkeypatch.setattr(caches, "WENET", replace(ICEFALL, sample_scale=32768))
    path, samples = export(tmp_path, family), noise(seconds)
    make = getattr(sherpa.OnlineRecognizer, f"from_{family}")
    recognizer = make(tokens=str(tmp_path / "tokens.txt"), model=str(path), num_threads=1)
    stream = recognizer.create_stream()
    stream.accept_waveform(RATE, np.append(samples, np.zeros(round(0.66 * RATE), "f4")))
    stream.input_finished()
    while recognizer.is_ready(stream):
        recognizer.decode_stream(stream)
    model = load_model(path)
    tokens, frames = greedy(model, samples)
    assert len(tokens) > 3
    assert tokens == recognizer.get_result(stream).split()
    assert model.frame_shift * frames == pytest.approx(recognizer.timestamps(stream), abs=1e-3)


@pytest.mark.parametrize(
    ("family", "filterbank", "frame_shift"),
    [
        ("zipformer2_ctc", ICEFALL, 0.04),
        ("nemo_ctc", replace(NEMO, normalizes_bins=False), 0.08),
        ("wenet_ctc", WENET, 0.04),
    ],
)
def test_a_stream_runs_each_chunk_of_its_family_s_features_once(
    tmp_path, monkeypatch, family, filterbank, frame_shift
):
    path, samples, (length, shift, _) = export(tmp_path, family), noise(9), CHUNKS[family]
    model = load_model(path)
    assert model.frame_shift == frame_shift
    scores = np.concatenate([*model.score_blocks(samples)])
    assert 9 <= len(scores) * frame_shift < 9.7
    assert np.array_equal(np.concatenate([*model.score_blocks(samples, 70)]), scores[70:])
    graph = letter_graph(path)
    recognizer, chunks, step = fstasr.Recognizer(graph=graph), [], StreamingNetwork.step
    whole = recognizer.transcribe(samples)
    monkeypatch.setattr(StreamingNetwork, "step", lambda *x: chunks.append(x[1]) or step(*x))
    monkeypatch.setattr("fstasr.recognize.live._LONGEST", 6.0)
    stream, ended = recognizer.stream(lattice=True), []
    for start in range(0, len(samples), 777):
        ended += stream.accept(samples[start : start + 777])
    assert ended
    assert stream.partial().words[-1].end > 8
    # A cut in this babble may double the token that it falls on.
    errors = fstasr.score({"x": whole.text}, {"x": stream.finish().text}).total.errors
    assert errors <= len(ended) < len(whole.words) / 20
    assert stream.lattice().duration == pytest.approx(len(scores) * frame_shift)
    features = filterbank.features(np.append(samples, np.zeros(2 * RATE, "f4")), RATE)
    for n, chunk in enumerate(chunks):
        assert np.array_equal(chunk, features[n * shift :][:length])


@pytest.mark.parametrize("samples", [noise(0), np.zeros(RATE, "f4"), noise(0.01)])
def test_a_stream_of_almost_nothing_is_as_its_file(tmp_path, samples):
    recognizer = fstasr.Recognizer(graph=letter_graph(export(tmp_path, "nemo_ctc")))
    stream = recognizer.stream()
    stream.accept(samples)
    assert stream.finish().text == (recognizer.transcribe(samples).text if samples.any() else "")


def test_a_file_and_a_pipe_give_the_same_words(tmp_path, cli, monkeypatch):
    path = export(tmp_path, "zipformer2_ctc")
    soundfile.write(tmp_path / "a.wav", noise(2), RATE)
    letter_graph(path).save(tmp_path / "g")
    words = cli("decode", tmp_path / "a.wav", "--graph", tmp_path / "g").out.split()
    with (tmp_path / "a.wav").open() as pipe:
        monkeypatch.setattr("sys.stdin", pipe)
        assert cli("decode", "-", "--graph", tmp_path / "g").out.split() == words
    assert len(words) > 10


@pytest.mark.parametrize(
    ("family", "changes", "message"),
    [
        ("zipformer2_ctc", {"feature": "whisper"}, "'whisper' features"),
        ("zipformer2_ctc", {"output": "encoder_out"}, "transducer"),
        ("zipformer2_ctc", {"T": None}, "no T in"),
        ("zipformer2_ctc", {"num_heads": "2"}, "number of encoders"),
        ("zipformer2_ctc", {"num_encoder_layers": "1,1"}, "14 other inputs"),
        ("zipformer2_ctc", {"left_context_len": "16,9"}, "fails on the chunks"),
        ("zipformer2_ctc", {"decode_chunk_len": 0}, "45 frames every 0"),
        ("zipformer2_ctc", {"decode_chunk_len": 30}, "for every 30 frames"),
        ("nemo_ctc", {"normalize_type": "per_feature"}, "normalize_type"),
        ("nemo_ctc", {"pred_rnn_layers": 1}, "transducer"),
        ("wenet_ctc", {"head": "-1"}, "head '-1'"),
    ],
)
def test_refusals(tmp_path, family, changes, message):
    with pytest.raises(FstasrError, match=f"model.onnx: .*{message}"):
        load_model(export(tmp_path, family, **changes))
