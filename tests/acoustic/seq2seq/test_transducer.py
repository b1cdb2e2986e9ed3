"""Random transducers of each kind, against sherpa-onnx on the same files."""

import re
import shutil
from collections import Counter

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import FstasrError
from fstasr.acoustic.seq2seq.transducer import is_transducer, load_transducer, transducer_files
from fstasr.features.filterbank import ICEFALL, Filterbank
from tests.acoustic.ctc import test_streaming as streaming
from tests.acoustic.ctc.test_streaming import RATE, noise

onnx = pytest.importorskip("onnx")
PIECES = ["<unk>", "▁a", "▁b", "▁cd", "e", "f", "▁g"]
KINDS = ["icefall", "rnnt", "tdt", "streaming icefall", "streaming rnnt"]
WIDTH, SIZE, DURATIONS = 8, len(PIECES) + 1, 3


def save(path, signature, body, constants, metadata=None):
    header = '<ir_version: 8, opset_import: ["": 17]> net'
    model = onnx.parser.parse_model(f"{header} {signature} {{{body}}}")
    for name, value in constants.items():
        array = np.asarray(value)
        array = array.astype("f4") if array.dtype.kind == "f" else array
        model.graph.initializer.append(onnx.numpy_helper.from_array(array, name))
    onnx.helper.set_model_props(model, {k: str(v) for k, v in (metadata or {}).items()})
    onnx.save(model, path)


def export(folder, kind, pieces=PIECES, **changes):
    rng, is_nemo = np.random.default_rng(3), "icefall" not in kind
    if is_nemo:
        metadata = {"model_type": "EncDecRNNTBPEModel", "url": f"parakeet-{kind}"}
        metadata |= {"vocab_size": SIZE - 1, "pred_rnn_layers": 1, "pred_hidden": WIDTH}
        metadata |= {"subsampling_factor": 8, "normalize_type": "per_feature"}
        _nemo_head(folder, rng, SIZE + DURATIONS * (kind == "tdt"))
    else:
        metadata = {"model_type": "zipformer2"}
        _icefall_head(folder, rng)
    if "streaming" in kind:
        _streaming_encoder(folder, is_nemo, metadata | {"normalize_type": ""} | changes)
    else:
        _encoder(folder, rng, is_nemo, metadata | changes)
    tokens = [*pieces, "<blk>"] if is_nemo else ["<blk>", *pieces, "#0"]
    lines = (f"{token} {n}\n" for n, token in enumerate(tokens))
    (folder / "tokens.txt").write_text("".join(lines), "utf-8")
    return folder


def _encoder(folder, rng, is_nemo, metadata):
    factor, order = (8, "0,1,2") if is_nemo else (4, "0,2,1")
    shapes = ("N,80,T", f"N,{WIDTH},F") if is_nemo else ("N,T,80", f"N,F,{WIDTH}")
    weights = rng.normal(0, 0.06, (WIDTH, 80, factor))
    save(
        folder / "encoder.onnx",
        "(float[{}] x, int64[N] size) => (float[{}] encoder_out, int64[N] size2)".format(*shapes),
        f"a = Transpose<perm=[{order}]>(x) b = Conv<strides=[{factor}]>(a, w)"
        f" encoder_out = Transpose<perm=[{order}]>(b) size2 = Div(size, factor)",
        {"w": weights - weights.mean(axis=2, keepdims=True), "factor": [factor]},
        metadata,
    )


def _streaming_encoder(folder, is_nemo, metadata):
    path = streaming.export(folder, "nemo_ctc" if is_nemo else "zipformer2_ctc", **metadata)
    model, order = onnx.load(path), [0, 2, 1] if is_nemo else [0, 1, 2]
    model.graph.node.append(onnx.helper.make_node("Sin", ["y"], ["bounded"]))
    model.graph.node.append(onnx.helper.make_node("Transpose", ["bounded"], ["out"], perm=order))
    model.graph.output[0].CopyFrom(onnx.helper.make_tensor_value_info("out", 1, [None] * 3))
    onnx.save(model, folder / "encoder.onnx")
    path.unlink()


def _icefall_head(folder, rng):
    save(
        folder / "decoder.onnx",
        f"(int64[N,2] y) => (float[N,{WIDTH}] decoder_out)",
        "a = Gather(table, y) b = Flatten(a) decoder_out = MatMul(b, w)",
        {"table": rng.normal(size=(SIZE + 1, 4)), "w": rng.normal(0, 0.3, (8, WIDTH))},
        {"context_size": 2, "vocab_size": SIZE},
    )
    save(
        folder / "joiner.onnx",
        f"(float[N,{WIDTH}] e, float[N,{WIDTH}] d) => (float[N,{SIZE}] logit)",
        "a = Add(e, d) b = Tanh(a) logit = Gemm(b, w, bias)",
        {"w": rng.normal(size=(WIDTH, SIZE)), "bias": 2.0 * (np.arange(SIZE) == 0)},
        {"joiner_dim": WIDTH},
    )


def _nemo_head(folder, rng, width):
    state = f"float[1,1,{WIDTH}]"
    save(
        folder / "decoder.onnx",
        f"(int32[N,1] y, int32[N] size, {state} h, {state} c) => "
        f"(float[N,{WIDTH},1] out, int32[N] size2, {state} h2, {state} c2)",
        f"a = Gather(table, y) all, h2, c2 = LSTM<hidden_size={WIDTH}>(a, w, r, b, size, h, c)"
        " twice = Add(h2, h2) out = Transpose<perm=[1,2,0]>(twice) size2 = Identity(size)",
        {
            "table": rng.normal(size=(SIZE, 4)),
            "w": rng.normal(size=(1, 4 * WIDTH, 4)),
            "r": rng.normal(0, 0.3, (1, 4 * WIDTH, WIDTH)),
            "b": np.zeros((1, 8 * WIDTH)),
        },
    )
    save(
        folder / "joiner.onnx",
        f"(float[N,{WIDTH},1] e, float[N,{WIDTH},1] d) => (float[N,1,1,{width}] logit)",
        "a = Add(e, d) b = Tanh(a) c = Flatten(b) f = Gemm(c, w, bias) logit = Unsqueeze(f, axes)",
        {
            "w": rng.normal(size=(WIDTH, width)),
            "bias": 2.0 * (np.arange(width) == SIZE - 1) + 1.0 * (np.arange(width) == SIZE),
            "axes": [1, 2],
        },
    )


def load(folder):
    return load_transducer(str(folder), None, "cpu")


def greedy(model, samples):
    decoding, tokens = model.start(samples), []
    scores = decoding.first()
    while (token := int(scores.argmax())) != model.end:
        assert scores[0, model.end] == -np.inf
        tokens.append(token)
        scores = decoding.step(np.array([0]), np.array([token]))
    assert np.exp(scores[0]).tolist() == [0] * model.end + [1]
    assert len(tokens) < decoding.most_steps
    return tokens, decoding.times(tokens)


def by_sherpa(folder, kind, samples):
    """The tokens that write something, and their times."""
    sherpa = pytest.importorskip("sherpa_onnx")
    files = [str(folder / f"{name}.onnx") for name in ("encoder", "decoder", "joiner")]
    tokens = str(folder / "tokens.txt")
    if "streaming" in kind:
        recognizer = sherpa.OnlineRecognizer.from_transducer(tokens, *files, num_threads=1)
        stream = recognizer.create_stream()
        stream.accept_waveform(RATE, np.append(samples, np.zeros(round(0.66 * RATE), "f4")))
        while recognizer.is_ready(stream):
            recognizer.decode_stream(stream)
        result = recognizer.get_result_all(stream)
    else:
        family = "transducer" if kind == "icefall" else "nemo_transducer"
        recognizer = sherpa.OfflineRecognizer.from_transducer(*files, tokens, model_type=family)
        (stream := recognizer.create_stream()).accept_waveform(RATE, samples)
        recognizer.decode_stream(stream)
        result = stream.result
    pairs = zip(result.tokens, result.timestamps, strict=True)
    return zip(*((token, time) for token, time in pairs if token != "<unk>"), strict=True)


def _features_as_sherpa_onnx(_, samples, rate):
    """It gives NeMo's offline transducers Kaldi's window and icefall's band; we keep NeMo's own."""
    import kaldi_native_fbank

    options = kaldi_native_fbank.FbankOptions()
    frames, mel = options.frame_opts, options.mel_opts
    frames.dither, frames.snip_edges, frames.remove_dc_offset = 0, False, False
    mel.num_bins, mel.low_freq, mel.high_freq, mel.is_librosa = 80, 0, -400, True
    (bank := kaldi_native_fbank.OnlineFbank(options)).accept_waveform(rate, samples.tolist())
    bank.input_finished()
    rows = np.array([bank.get_frame(n) for n in range(bank.num_frames_ready)])
    return (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-5)


@pytest.fixture(params=KINDS)
def kind(request, tmp_path, monkeypatch):
    """Exported to `tmp_path`, and fed as sherpa-onnx feeds it."""
    if request.param in ("rnnt", "tdt"):
        monkeypatch.setattr(Filterbank, "features", _features_as_sherpa_onnx)
    # For a streaming model of NeMo it lists the time of an <unk>, but not the token.
    export(tmp_path, request.param, PIECES if request.param in KINDS[:4] else ["h", *PIECES[1:]])
    return request.param


def test_greedy_tokens_and_their_frames_are_those_of_sherpa_onnx(tmp_path, kind):
    model, samples = load(tmp_path), noise(6.13)
    expected, frames = by_sherpa(tmp_path, kind, samples)
    tokens, times = greedy(model, samples)
    said = [n for n, token in enumerate(tokens) if model.pieces[token]]
    assert tuple(model.pieces[tokens[n]].decode() for n in said) == expected
    assert len(set(expected)) > 3
    starts, ends = times[said].T
    assert (starts < ends).all()
    assert (ends <= np.append(starts[1:], 6.13) + 1e-9).all()
    late = (starts - frames)[np.array(frames) < 6]  # those past the end are drawn back
    assert late.min() == pytest.approx(0, abs=1e-4)
    assert np.median(late) < 0.08
    assert late.max() < 0.24


@pytest.mark.parametrize("kind", KINDS[:3])
def test_each_row_of_a_beam_is_as_if_it_were_alone(tmp_path, kind):
    model, samples, rng = load(export(tmp_path, kind)), noise(0.7), np.random.default_rng(0)
    decoding, paths, has_ended = model.start(samples), [[]], False
    scores = decoding.first()
    while len(going := np.flatnonzero(scores[:, model.end] < 0)):
        states, tokens = rng.choice(going, 6), rng.integers(model.end, size=6)
        paths = [[*paths[n], token] for n, token in zip(states, tokens, strict=True)]
        scores = decoding.step(states, tokens)
        has_ended |= 0 < (scores[:, model.end] == 0).sum() < 6
        assert np.exp(scores).sum(axis=1) == pytest.approx(1, abs=1e-5)
        (alone := model.start(samples)).first()
        for token in paths[-1]:
            last = alone.step(np.array([0]), np.array([token]))
        assert scores[-1] == pytest.approx(last[0], abs=1e-5)
    assert has_ended or kind == "icefall"


def test_icefall_s_features_and_scores(tmp_path):
    def weights(name):
        arrays = onnx.load(tmp_path / f"{name}.onnx").graph.initializer
        return [onnx.numpy_helper.to_array(each) for each in arrays]

    model, samples = load(export(tmp_path, "icefall")), noise(1)
    (kernel, _), (table, mix), (last, bias) = map(weights, ("encoder", "decoder", "joiner"))
    encoded = np.einsum("wbt,tb->w", kernel, ICEFALL.features(samples, RATE)[4:8])
    logits = np.tanh(encoded + table[[0, 3]].ravel() @ mix) @ last + bias
    (decoding := model.start(samples)).first()
    scores = decoding.step(np.array([0]), np.array([3]))[0, :-1]
    assert scores == pytest.approx(logits - np.logaddexp.reduce(logits), abs=1e-4)


@pytest.mark.parametrize(
    ("pieces", "expected"),
    [
        ("<unk> ▁ ▁é <0xE4> <0x20> <sos/eos> x", ["", " ", " é", b"\xe4", " ", "", "x"]),
        ("<unk> ▁ ▁ƋţŅ Ƌ ţŅ ▁A B", ["", " ", " 你", b"\xe4", b"\xbd\xa0", " A", "B"]),
        ("<unk> <space> a b c d '", ["", " ", *"abcd'"]),
        ("<unk> 你 好 世 界 一 二", ["", *"你好世界一二"]),
    ],
)
def test_pieces(tmp_path, pieces, expected):
    written = [each.encode() if isinstance(each, str) else each for each in expected]
    assert [*load(export(tmp_path, "icefall", pieces.split())).pieces] == [b"", *written, b""]


@pytest.mark.parametrize("samples", [noise(0), noise(0.05), np.zeros(RATE, "f4")])
def test_almost_nothing_is_no_speech(tmp_path, samples):
    assert load(export(tmp_path, "rnnt")).start(samples) is None


def test_the_choice_among_checkpoints_and_precisions(tmp_path):
    def chosen(name=""):
        return [path.stem for path in transducer_files(str(tmp_path / name))[:3]]

    (tmp_path / "tokens.txt").touch()
    for name in ("encoder-9", "encoder-9.int8", "decoder-9", "model"):
        (tmp_path / f"{name}.onnx").touch()
    assert not is_transducer(str(tmp_path))
    (tmp_path / "joiner-9.int8.onnx").touch()
    assert is_transducer(str(tmp_path))
    assert is_transducer(str(tmp_path / "decoder-9.onnx"))
    assert not is_transducer(str(tmp_path / "model.onnx"))
    assert chosen() == ["encoder-9", "decoder-9", "joiner-9.int8"]
    for name in ("encoder-20", "decoder-20", "joiner-20", "joiner-9"):
        (tmp_path / f"{name}.onnx").touch()
    assert chosen("encoder-9.int8.onnx") == ["encoder-9.int8", "decoder-9", "joiner-9.int8"]
    assert chosen("joiner-20.onnx") == ["encoder-20", "decoder-20", "joiner-20"]
    with pytest.raises(FstasrError, match="several encoders"):
        chosen()


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("icefall", {"pieces": PIECES[1:]}, "has 8 tokens with its blank, but tokens.txt names 7"),
        ("rnnt", {"is_giga_am": 1}, "features of an unknown kind"),
        ("rnnt", {"pred_hidden": "-1"}, "pred_hidden '-1'"),
        ("rnnt", {"pred_hidden": 9}, "decoder.onnx: fails on its inputs"),
        ("rnnt", {"url": "tdt"}, "8 scores for 8 tokens, as a TDT"),
        ("tdt", {"url": ""}, "11 scores for 8 tokens"),
        ("streaming icefall", {"model_type": "lstm"}, "encoder of type 'lstm'"),
        ("streaming icefall", {"feature": "whisper"}, "'whisper' features"),
    ],
)
def test_refusals(tmp_path, kind, changes, message):
    with pytest.raises(FstasrError, match=message):
        load(export(tmp_path, kind, **changes))


@pytest.mark.parametrize("name", ["encoder.onnx", "decoder.onnx", "joiner.onnx", "tokens.txt"])
def test_a_file_that_is_missing_or_of_another_model(tmp_path, name):
    (other := tmp_path / "other").mkdir()
    shutil.copy(export(other, "icefall", PIECES[1:]) / name, export(tmp_path, "rnnt"))
    with pytest.raises(FstasrError):
        load(tmp_path)
    (tmp_path / name).unlink()
    with pytest.raises(FstasrError, match=f"has no {name[:6]}"):
        load(tmp_path)


def test_a_beam_of_one_gives_sherpa_onnx_s_greedy_words(tmp_path, kind):
    tokens, _ = by_sherpa(tmp_path, kind, noise(3.1))
    heard = fstasr.Recognizer(tmp_path, beam=1).transcribe(noise(3.1))
    assert heard.text.split() == "".join(tokens).split()


@pytest.mark.parametrize("family", KINDS[:3])
def test_the_command_keeps_to_a_grammar(tmp_path, cli, family):
    soundfile.write(tmp_path / "a.wav", noise(2), RATE)
    (tmp_path / "g.jsgf").write_text("#JSGF V1.0;\ngrammar g;\npublic <s> = (ae | gf b)+;\n")
    model = export(tmp_path, family) / "encoder.onnx"
    fstasr.compile_graph(model=model, grammar=tmp_path / "g.jsgf").save(tmp_path / "g")
    result = cli("decode", tmp_path / "a.wav", "--graph", tmp_path / "g")
    assert re.fullmatch(r"((ae|gf b)\s)+", result.out), result.err


def test_a_wide_beam_finds_the_tokens_whose_alignments_sum_highest(tmp_path):
    model = load(export(tmp_path, "icefall"))
    recognizer, sums_matter = fstasr.Recognizer(tmp_path, beam=500, consensus=False), False
    for samples in np.split(noise(1.68), 14):  # of three frames each
        decoding, paths, totals = model.start(samples), [()], np.zeros(1)
        scores = decoding.first()
        while scores[0, model.end] < 0:
            states, tokens = np.nonzero(scores > -np.inf)
            totals = totals[states] + scores[states, tokens]
            paths = [(*paths[n], model.pieces[t]) for n, t in zip(states, tokens, strict=True)]
            scores = decoding.step(states, tokens)
        texts, sums = [b"".join(path) for path in paths], Counter()
        for text, total in zip(texts, totals, strict=True):
            sums[text] += np.exp(total)
        best = max(sums, key=sums.get)
        assert recognizer.transcribe(samples).text == best.decode().strip()
        sums_matter |= best != texts[totals.argmax()]
    assert sums_matter
