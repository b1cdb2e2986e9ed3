"""Whisper's scores against transformers' own forward pass."""

import json
import shutil

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr.acoustic.seq2seq.whisper import is_whisper, load_whisper
from fstasr.acoustic.seq2seq.whisper_audio import Spectrum
from fstasr.core.huggingface import quietly
from fstasr.data.data_folder import read_data_folder

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

SPECIALS = (
    "endoftext startoftranscript en fr translate transcribe startofprev nospeech notimestamps"
)
END, START, EN, FR, _, TRANSCRIBE, PREVIOUS, _, NO_TIMES = range(256, 265)
SUPPRESSED = [3, 40]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A random Whisper, whose tokens are single bytes."""
    from tokenizers.pre_tokenizers import ByteLevel

    folder = tmp_path_factory.mktemp("whisper")
    specials = [f"<|{name}|>" for name in SPECIALS.split()]
    tokens = [*sorted(ByteLevel.alphabet()), *specials]
    (folder / "vocab.json").write_text(json.dumps({t: n for n, t in enumerate(tokens)}))
    (folder / "merges.txt").write_text("#version: 0.2\n")
    sizes = {"layers": 2, "attention_heads": 2, "ffn_dim": 16}
    config = transformers.WhisperConfig(
        **{f"{part}_{name}": n for part in ("encoder", "decoder") for name, n in sizes.items()},
        **dict.fromkeys(("pad_token_id", "bos_token_id", "eos_token_id"), END),
        decoder_start_token_id=START,
        vocab_size=len(tokens) + 5,
        d_model=16,
        init_std=0.3,
    )
    torch.manual_seed(0)
    with quietly():
        transformers.WhisperForConditionalGeneration(config).save_pretrained(folder)
    generation = {"suppress_tokens": SUPPRESSED, "begin_suppress_tokens": [END]}
    (folder / "generation_config.json").write_text(json.dumps(generation))
    return folder


@pytest.fixture(scope="module")
def speech(sample):
    return soundfile.read(sample.path, dtype="float32")[0]


@pytest.fixture(scope="module")
def tiny(data):
    return load_whisper("openai/whisper-tiny")


def changed(folder, tmp_path, name, **settings):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / name).write_text(json.dumps(json.loads((copy / name).read_text()) | settings))
    return str(copy)


def log_mel(samples, num_bands=80):
    extractor = transformers.WhisperFeatureExtractor(feature_size=num_bands)
    return extractor(samples, sampling_rate=16000, return_tensors="pt").input_features


def oracle(location, samples, end):
    """A function from equally long token strings to the log-probabilities of the next token."""
    with quietly():
        network = transformers.WhisperForConditionalGeneration.from_pretrained(location)
    network.requires_grad_(False)
    audio = network.model.encoder(log_mel(samples)).last_hidden_state

    def scores(strings, *, is_first=False):
        heard = (audio.expand(len(strings), -1, -1),)
        logits = network(encoder_outputs=heard, decoder_input_ids=torch.tensor(strings)).logits
        settings = network.generation_config
        logits[..., settings.suppress_tokens + settings.begin_suppress_tokens * is_first] = -np.inf
        return logits[:, -1, : end + 1].log_softmax(dim=1).numpy()

    return scores


def check_random_beams(decoding, expected, prefix, steps):
    rng, strings = np.random.default_rng(0), [prefix]
    np.testing.assert_allclose(decoding.first(), expected(strings, is_first=True), atol=2e-3)
    for _ in range(steps):
        states, tokens = rng.integers([len(strings), 250], size=(rng.integers(1, 8), 2)).T
        strings = [[*strings[state], token] for state, token in zip(states, tokens, strict=True)]
        scores = decoding.step(states, tokens)
        decoding.times([50, 60])  # must not disturb the beam
    np.testing.assert_allclose(scores, expected(strings), atol=2e-3)


def greedy(model, decoding):
    tokens, scores = [], decoding.first()
    while (token := int(scores.argmax())) != model.end:
        tokens.append(token)
        scores = decoding.step(np.array([0]), np.array([token]))
    return tokens


@pytest.mark.parametrize(("size", "bands"), [(1, 80), (4321, 128), (479_900, 80), (480_000, 80)])
def test_log_mel_is_that_of_transformers(size, bands):
    samples = np.random.default_rng(0).normal(0, 0.1, size).astype(np.float32)
    ours = Spectrum.of(samples, bands).log_mel()
    np.testing.assert_allclose(ours, log_mel(samples, bands)[0], atol=1e-3)


@pytest.mark.parametrize(("prompt", "steps"), [("", 3), ("Zoë", 1), ("word " * 99 + "end", 15)])
def test_scores_are_those_of_transformers(folder, speech, prompt, steps):
    model = load_whisper(str(folder), "French")
    written = [model.pieces.index(bytes([byte])) for byte in f" {prompt}".encode()]
    prefix = [*([PREVIOUS, *written[-223:]] if prompt else []), START, FR, TRANSCRIBE, NO_TIMES]
    check_random_beams(model.start(speech, prompt), oracle(folder, speech, END), prefix, steps)


def test_an_english_model_takes_no_language_token(folder, speech, tmp_path):
    location = changed(folder, tmp_path, "generation_config.json", is_multilingual=False)
    decoding = load_whisper(location, "en-GB").start(speech)
    check_random_beams(decoding, oracle(location, speech, END), [START, NO_TIMES], 2)
    with pytest.raises(fstasr.FstasrError, match="knows only English"):
        load_whisper(location, "fr")


def test_an_unknown_language_is_refused(folder):
    with pytest.raises(fstasr.FstasrError, match="'de'; give --language one of"):
        load_whisper(str(folder), "de")


def test_missing_weights_are_refused(folder, tmp_path):
    with pytest.raises(fstasr.FstasrError, match="lacks weights"):
        load_whisper(changed(folder, tmp_path, "config.json", decoder_layers=3))


def test_a_missing_tokenizer_is_refused(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("vocab.json"))
    with pytest.raises(fstasr.FstasrError, match=r"tokenizer|files are complete"):
        load_whisper(str(copy))


def test_it_is_known_by_its_configuration(folder, tmp_path):
    assert is_whisper(str(folder))
    assert not is_whisper(changed(folder, tmp_path, "config.json", model_type="wav2vec2"))
    assert not is_whisper(str(folder / "vocab.json"))
    assert not is_whisper(str(tmp_path))


def test_steps_follow_the_duration_and_fit_the_network(folder, speech):
    model = load_whisper(str(folder), "fr")
    assert model.start(speech[:16000]).most_steps < 50
    assert model.start(np.resize(speech, 480_000), "word " * 99).most_steps == 448 - 224 - 4


def test_whisper_tiny_scores_as_in_transformers(tiny, speech):
    expected = oracle("openai/whisper-tiny", speech, tiny.end)
    check_random_beams(tiny.start(speech), expected, [50258, 50259, 50359, 50363], 4)


def test_whisper_tiny_times_words_across_a_pause(tiny, speech, sample):
    aligner = fstasr.Aligner()
    cut = round(16000 * aligner.align(speech, sample.text).words[6].end)
    paused = np.concatenate(
        [np.zeros(16000, "f"), speech[:cut], np.zeros(16000, "f"), speech[cut:]]
    )
    expected = np.array([(w.start, w.end) for w in aligner.align(paused, sample.text).words])
    tokens = greedy(tiny, decoding := tiny.start(paused))
    is_word = [tiny.pieces[token].startswith(b" ") for token in tokens]
    errors = np.abs(decoding.times(tokens)[is_word] - expected).max(axis=1)
    assert np.median(errors) < 0.08
    assert errors.max() < 0.25


def test_whisper_tiny_tells_beeps_from_a_quiet_word(tiny, data):
    seconds = np.arange(48000, dtype=np.float32) / 16000
    assert tiny.start(0.3 * np.sin(2000 * np.pi * seconds) * (seconds % 1 < 0.3)) is None
    recordings = read_data_folder(data / "an4" / "test")
    shortest = min((each.read(16000) for each in recordings), key=len)
    tokens = greedy(tiny, tiny.start(shortest / 100))
    assert b"".join(tiny.pieces[token] for token in tokens) == b" No."
