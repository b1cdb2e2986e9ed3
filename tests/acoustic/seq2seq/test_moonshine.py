import base64
import json
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import FstasrError
from fstasr.acoustic.seq2seq.moonshine import is_moonshine, load_moonshine
from fstasr.acoustic.seq2seq.moonshine_files import moonshine_files, read_pieces
from fstasr.data.data_folder import read_table

RATE = 16000
PAIR = "encoder_model.ort", "decoder_model_merged.ort"


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return str(folder)


def test_three_token_formats_agree(tmp_path):
    raw = [b"<unk>", b"<s>", b"</s>", b"\xe2", "▁é".encode(), b"x" * 300, b"<<ST_0>>"]
    sizes = [bytes([len(x)]) if len(x) < 128 else bytes([128 + 44, 2]) for x in raw]
    (tmp_path / "tokenizer.bin").write_bytes(b"".join(map(bytes.__add__, sizes, raw)))
    lines = (f"{base64.b64encode(token).decode()} {i}\n" for i, token in enumerate(raw))
    (tmp_path / "tokens.txt").write_text("".join(lines))
    vocab = {"<unk>": 0, "<s>": 1, "</s>": 2, "<0xE2>": 3, "▁é": 4, "x" * 300: 5}
    content = {"model": {"vocab": vocab}, "added_tokens": [{"id": 6, "content": "<<ST_0>>"}]}
    (tmp_path / "tokenizer.json").write_text(json.dumps(content))
    for path in tmp_path.iterdir():
        assert read_pieces(path) == [b"", b"", b"", b"\xe2", " é".encode(), b"x" * 300, b""]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("tokenizer.bin", b"\x01a\x05ab", "cut off"),
        ("tokenizer.bin", b"\x01a\x85", "cut off"),
        ("tokens.txt", b"<unk> 0\n", "base64"),
        ("tokens.txt", b"YQ== 0\nYg== 2\n", "the id 1"),
    ],
)
def test_bad_token_lists(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(FstasrError, match=message):
        read_pieces(tmp_path / name)


def test_a_named_network_chooses_the_variant(tmp_path):
    networks = [f"onnx/{x[:-4]}{variant}.onnx" for x in PAIR for variant in ("", "_quantized")]
    touch(tmp_path, "tokenizer.json", "onnx/decoder_model_merged_q4.onnx", *networks)
    for given, encoder, decoder in [
        ("", "", ""),
        ("onnx", "", ""),
        ("onnx/encoder_model_quantized.onnx", "_quantized", "_quantized"),
        ("onnx/decoder_model_merged_q4.onnx", "", "_q4"),
    ]:
        assert is_moonshine(str(tmp_path / given))
        files = moonshine_files(str(tmp_path / given))
        assert files.encoder.name == f"encoder_model{encoder}.onnx"
        assert files.decoder.name == f"decoder_model_merged{decoder}.onnx"
        assert files.tokens == tmp_path / "tokenizer.json"


def test_other_models_are_not_taken_for_it(tmp_path):
    assert is_moonshine("onnx-community/moonshine-tiny-ONNX")
    assert not is_moonshine("openai/whisper-tiny")
    assert not is_moonshine("moonshine/tokens.txt")
    assert not is_moonshine(touch(tmp_path, "model.onnx", "tokens.txt"))
    assert is_moonshine(touch(tmp_path, *PAIR))
    assert not is_moonshine(str(tmp_path / "tokens.txt"))
    assert not is_moonshine(str(tmp_path / "model.onnx"))
    (tmp_path / "config.json").write_text('{"model_type": "whisper"}')
    assert not is_moonshine(str(tmp_path))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["encode.int8.onnx", "uncached_decode.int8.onnx", "tokens.txt"], "in four files"),
        (["frontend.ort", "encoder.ort", "decoder_kv.ort"], "a streaming Moonshine"),
        ([PAIR[0], "tokenizer.bin"], "has no decoder_model_merged"),
        (PAIR, "has no token list"),
    ],
)
def test_other_layouts_are_refused_by_name(tmp_path, names, message):
    assert is_moonshine(touch(tmp_path, *names))
    with pytest.raises(FstasrError, match=message):
        moonshine_files(str(tmp_path))


@pytest.mark.parametrize("name", ["tiny-en", "moonshine-base-ja-ONNX"])
def test_another_language_is_refused(tmp_path, name):
    with pytest.raises(FstasrError, match="give the model for 'de'"):
        load_moonshine(touch(tmp_path / name, *PAIR), "de")


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    """The published tiny-en, from its makers' wheel."""
    pytest.importorskip("onnxruntime")
    work = tmp_path_factory.mktemp("moonshine")
    download = ["download", "-q", "--no-deps", "-d", work, "moonshine-voice==0.0.73"]
    subprocess.run([sys.executable, "-m", "pip", *download], check=True)
    with zipfile.ZipFile(next(work.glob("*.whl"))) as wheel:
        wheel.extractall(work, [name for name in wheel.namelist() if "/tiny-en/" in name])
    return work / "moonshine_voice" / "assets" / "tiny-en"


@pytest.fixture(scope="module")
def model(folder):
    return load_moonshine(str(folder))


@pytest.fixture(scope="module")
def speech(data):
    """The samples and words of a few short utterances."""
    corpus = data / "librispeech" / "clean"
    paths = {name: corpus / path for _, name, path in read_table(corpus / "wav.scp")}
    short = [(name, text) for _, name, text in read_table(corpus / "text") if 50 < len(text) < 80]
    return [(soundfile.read(paths[name], dtype="float32")[0], text) for name, text in short[::12]]


def greedy(model, samples):
    decoding, tokens = model.start(samples), []
    scores = decoding.first()
    while (token := scores.argmax()) != model.end and len(tokens) < decoding.most_steps:
        tokens.append(token)
        scores = decoding.step(np.array([0]), np.array([token]))
    return b"".join(model.pieces[token] for token in tokens).decode().strip()


def test_greedy_search_matches_sherpa_onnx(model, folder, speech, tmp_path):
    sherpa = pytest.importorskip("sherpa_onnx")
    pieces = [piece or b"<unk>" for piece in model.pieces]
    lines = (f"{base64.b64encode(piece).decode()} {i}\n" for i, piece in enumerate(pieces))
    (tokens := tmp_path / "tokens.txt").write_text("".join(lines))
    assert read_pieces(tokens) == model.pieces
    encoder, decoder = (str(folder / name) for name in PAIR)
    peer = sherpa.OfflineRecognizer.from_moonshine_v2(encoder, decoder, str(tokens))
    for samples, _ in speech:
        stream = peer.create_stream()
        stream.accept_waveform(RATE, samples)
        peer.decode_stream(stream)
        assert greedy(model, samples) == stream.result.text.strip()


@pytest.mark.parametrize("shares_audio", [True, False])
def test_a_beam_scores_each_hypothesis_as_if_alone(model, speech, shares_audio):
    assert model.shares_audio
    decoding = replace(model, shares_audio=shares_audio).start(speech[0][0])
    best, other = np.argsort(-decoding.first()[0])[:2]
    second = decoding.step(np.array([0, 0]), np.array([best, other])).argmax(axis=1)
    together = decoding.step(np.array([1, 0]), second[::-1])
    for row, tokens in zip(together, [(other, second[1]), (best, second[0])], strict=True):
        decoding.first()
        alone = [decoding.step(np.array([0]), np.array([token])) for token in tokens][-1][0]
        # The export quantises activations by the range of the whole batch.
        assert np.abs(np.exp(row) - np.exp(alone)).sum() < 0.2
        assert row[0] == row[1] == -np.inf


def test_silence_noise_and_tones_hold_no_speech(model):
    time = np.arange(2 * RATE) / RATE
    white = np.random.default_rng(0).normal(size=len(time))
    pink = np.fft.irfft(np.fft.rfft(white) / np.sqrt(1 + np.arange(RATE + 1))) * 50
    buzz = sum(np.sin(2 * np.pi * 120 * k * time) / k for k in range(1, 28))
    dialling = (np.sin(2 * np.pi * 697 * time) + np.sin(2 * np.pi * 1336 * time)) * (time % 1 < 0.2)
    for signal in (0 * time, white, pink, pink * (time % 1 < 0.3), buzz, dialling):
        for size in (0, 1, 1600, 2 * RATE):
            assert model.start(0.1 * signal[:size].astype(np.float32)) is None


def test_short_quiet_or_noisy_words_are_kept(model, data):
    paths = sorted((data / "an4" / "train" / "audio").iterdir(), key=lambda x: x.stat().st_size)
    for path in paths[:12]:
        word = soundfile.read(path, dtype="float32")[0]
        hum = np.sign(np.sin(2 * np.pi * 50 * np.arange(len(word)) / RATE)) * word.std()
        for samples in (word, word / 30, (word + hum).astype(np.float32)):
            assert model.start(samples) is not None


def test_files_that_do_not_belong_together(folder, tmp_path):
    for name in PAIR:
        (tmp_path / name).symlink_to(folder / name)
    (tmp_path / "tokenizer.bin").write_bytes(b"\x01a" * 9)
    with pytest.raises(FstasrError, match="scores 32768 tokens, but its token list names 9"):
        load_moonshine(str(tmp_path))
    (tmp_path / PAIR[1]).unlink()
    (tmp_path / PAIR[1]).symlink_to(folder / PAIR[0])
    with pytest.raises(FstasrError, match="give an export of Moonshine"):
        load_moonshine(str(tmp_path))


def test_a_recognizer_transcribes_speech_and_not_silence(folder, speech):
    recognizer = fstasr.Recognizer(folder)
    heard = {str(i): recognizer.transcribe(samples).text for i, (samples, _) in enumerate(speech)}
    said = {str(i): text for i, (_, text) in enumerate(speech)}
    assert fstasr.score(said, heard, normalize=True).total.error_rate < 0.15
    assert not recognizer.transcribe(np.zeros(RATE, np.float32), hotwords=["You"]).words
