"""Each family's conventions, against its own library where that is installed."""

import json

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import FstasrError
from fstasr.acoustic.ctc.languages import card_language, choose_adapter
from fstasr.acoustic.ctc.spelling import join_pieces, piece_bytes, spell_words
from fstasr.acoustic.ctc.tokens import BYTE_LETTERS, infer_units
from fstasr.acoustic.load import load_model, load_units, model_language
from fstasr.text.language import check_language
from tests.ctc import write_model

NOISE = np.random.default_rng(0).uniform(-0.1, 0.1, 8000).astype("f4")
FAIRSEQ = ["<s>", "<pad>", "</s>", "<unk>"]
MMS = {"eng": [*"|acehmt", "<pad>"], "fra": ["<pad>", *"|tmhecaéè"]}
SENTENCE = "the rain in the northern mountains then another interesting thing ' 我们 去 河边"
TEXT = SENTENCE.split()


def put(folder, **files):
    for name, content in files.items():
        (folder / f"{name}.json").write_text(json.dumps(content))
    return folder


def numbered(tokens):
    return {token: column for column, token in enumerate(tokens)}


def wav2vec2(folder, width, **more):
    transformers = pytest.importorskip("transformers")
    config = transformers.Wav2Vec2Config(
        hidden_size=16,
        num_hidden_layers=1,
        num_attention_heads=2,
        **{"intermediate_size": 8, "conv_dim": [8] * 7, "vocab_size": width, **more},
    )
    network = transformers.Wav2Vec2ForCTC(config).eval()
    network.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(folder)
    return network


@pytest.mark.parametrize(
    ("name", "counts"), [("dict.ltr.txt", (1, 1, 1)), ("letters", (94802, 51860, 51860))]
)
def test_a_fairseq_dictionary(tmp_path, name, counts):
    (tmp_path / name).write_text("| {}\nE {}\nT {}\n".format(*counts))
    units = load_units(tmp_path / name)[0]
    assert (units.tokens, units.blank, units.delimiter) == ((*FAIRSEQ, *"|ET"), 0, 4)


@pytest.mark.parametrize(
    ("config", "blank", "shift"),
    [
        ({"model_type": "omniasr_ctc"}, 0, 0.02),
        ({"model_type": "parakeet_ctc", "blank_token_id": 2}, 2, 0.08),
        ({"model_type": "parakeet_ctc", "encoder_config": {"subsampling_factor": 4}}, 1, 0.04),
        ({"model_type": "lasr_ctc"}, 1, 0.04),
        ({"model_type": "wav2vec2-bert"}, 1, 0.02),
        (
            {"model_type": "granite_speech5_ctc", "encoder_config": {"subsample_layers": [3]}},
            1,
            0.04,
        ),
    ],
)
def test_the_declared_blank_and_frame_shift(tmp_path, config, blank, shift):
    config = {"vocab_size": 6, "pad_token_id": 1, **config}
    units, found = load_units(put(tmp_path, config=config, vocab=numbered([*FAIRSEQ, *"|a"])))
    assert (units.blank, found) == (blank, shift)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"model_type": "speech_to_text"}, "is an encoder-decoder model"),
        ({"model_type": "parakeet_tdt"}, "is a transducer"),
        ({"architectures": ["Wav2Vec2ForSequenceClassification"]}, "is a classifier"),
    ],
)
def test_other_architectures_are_named(tmp_path, config, cause):
    with pytest.raises(FstasrError, match=cause):
        fstasr.Recognizer(put(tmp_path, config=config))


def test_a_paraformers_exports_are_named(tmp_path):
    for part in ("paraformer", "paraformer.int8"):
        (tmp_path / f"{part}-epoch-99.onnx").touch()
    with pytest.raises(FstasrError, match="is a Paraformer"):
        load_units(tmp_path)


def test_a_token_list_is_refused_for_audio_before_compiling(tmp_path, cli):
    write_model(tmp_path)
    soundfile.write(tmp_path / "a.wav", NOISE, 16000)
    done = cli("decode", tmp_path / "a.wav", "--model", tmp_path / "tokens.txt")
    assert "cannot score audio" in done.err and "compiling" not in done.err


def test_an_assumed_frame_shift_is_noted_where_times_are_written(tmp_path, cli):
    (tmp_path / "tokens.txt").write_text("<blk>\n▁c\nat\n", encoding="utf-8")
    np.save(tmp_path / "a.npy", np.eye(3)[[0, 1, 2, 0]])
    for shift, format, is_noted in (
        (None, "ctm", True),
        (None, "text", False),
        (0.04, "ctm", False),
    ):
        graph = fstasr.compile_graph(
            model=tmp_path / "tokens.txt", grammar=["cat"], frame_shift=shift
        )
        graph.save(tmp_path / "g")
        done = cli("decode", tmp_path / "a.npy", "--graph", tmp_path / "g", "--format", format)
        assert "cat" in done.out and ("--frame-shift" in done.err) == is_noted


def test_an_unknown_frame_shift_is_not_guessed(tmp_path):
    put(tmp_path, config={"model_type": "new_ctc", "vocab_size": 8}, vocab=numbered(MMS["eng"]))
    with pytest.raises(FstasrError, match="frame shift is known only by running it"):
        load_units(tmp_path)


def test_missing_weights_are_refused_unless_only_training_uses_them(tmp_path):
    wav2vec2(tmp_path, 8, mask_time_prob=0.0)
    config = json.loads((tmp_path / "config.json").read_text()) | {"mask_time_prob": 0.1}
    load_model(put(tmp_path, config=config, vocab=numbered(MMS["eng"])))
    with pytest.raises(FstasrError, match=r"would be random: .*layers\.1\."):
        load_model(put(tmp_path, config=config | {"num_hidden_layers": 2}))


def test_a_stored_graph_reloads_its_adapter(tmp_path):
    torch, files = pytest.importorskip("torch"), pytest.importorskip("safetensors.torch")
    write_model(tmp_path)
    (folder := tmp_path / "mms").mkdir()
    for language in ("fra", "eng"):
        network = wav2vec2(
            folder, len(MMS[language]), adapter_attn_dim=4, do_stable_layer_norm=True
        )
        files.save_file(network._get_adapters(), folder / f"adapter.{language}.safetensors")
    vocab = {language: numbered(tokens) for language, tokens in MMS.items()}
    put(folder, vocab=vocab, tokenizer_config={"target_lang": "eng", "pad_token": "<pad>"})
    assert [load_units(folder, language=code)[0].blank for code in (None, "fr")] == [7, 0]
    assert model_language(folder, "fra") == "fr"

    graph = fstasr.compile_graph(model=folder, grammar=["chat", "thème"], language="fr")
    graph.save(tmp_path / "g")
    network = type(network).from_pretrained(folder)
    network.load_adapter("fra")
    wanted = network(torch.tensor(NOISE[None])).logits[0].log_softmax(1).detach()
    np.testing.assert_allclose(fstasr.Recognizer(graph=tmp_path / "g").scores(NOISE), wanted, 1e-4)
    with pytest.raises(FstasrError, match="score columns"):
        fstasr.Recognizer(graph=graph, language="en").scores(NOISE)
    (folder / "adapter.fra.safetensors").unlink()
    with pytest.raises(FstasrError, match=r"no adapter\.fra"):
        load_units(folder, language="fra")


def test_language_codes():
    own = ["eng", "abi", "cmn-script_simplified", "srp-script_latin", "srp-script_cyrillic"]
    assert [check_language(code) for code in own] == ["en", "abi", "zh", "sr", "sr"]
    asked = ["en-GB", "abi", "zh", "sr-Latn", "srp-script_cyrillic"]
    assert [choose_adapter(own, code, "m") for code in asked] == own
    for code, finding in (("sr", "several vocabularies"), ("de", "no vocabulary")):
        with pytest.raises(FstasrError, match=finding):
            choose_adapter(own, code, "m")
    cards = ["---\nlanguage: no\n---", "---\nlanguage:\n- de\n- fr\n---", "language: de"]
    assert [card_language(card) for card in cards] in (["no", "mul", None], ["nb", "mul", None])


def test_byte_level_pieces():
    # As in the token list of icefall's models: the bytes of 我 are E6 88 91.
    assert "".join(BYTE_LETTERS[byte] for byte in "我".encode()) == "ƍĩĴ"
    units = infer_units(["<blk>", "▁", "▁ƍĩĴ", "▁OK", *BYTE_LETTERS.replace(" ", "")])
    (ours, *_), (okay, *_) = spell_words(units, ["我们", "ok"])
    assert (ours[:2], len(ours), okay) == ((2, 1), 5, (3,))
    assert join_pieces(piece_bytes(units, column) for column in ours) == "我们"
    assert not infer_units(["<blk>", "▁un", *"āčēģīķļņšūž", *"ĀČĒĢĪĶĻŅŠŪŽ"]).is_byte_coded


@pytest.mark.parametrize("is_byte_coded", [False, True])
def test_sentencepiece_spells_the_words(tmp_path, is_byte_coded):
    library = pytest.importorskip("sentencepiece")

    def written(word):
        spaced = word if word.isascii() else " ".join(word)
        return "".join(BYTE_LETTERS[b] for b in spaced.encode()) if is_byte_coded else word

    with (tmp_path / "bpe.model").open("wb") as file:
        library.SentencePieceTrainer.train(
            sentence_iterator=map(written, TEXT * 3),
            model_writer=file,
            vocab_size=45,
            hard_vocab_limit=False,
            minloglevel=2,
        )
    theirs = library.SentencePieceProcessor(str(tmp_path / "bpe.model"))
    pieces = ["<blk>", *theirs.id_to_piece(list(range(1, len(theirs))))]
    (tmp_path / "tokens.txt").write_text("\n".join(pieces), encoding="utf-8")
    units, words = load_units(tmp_path / "tokens.txt")[0], [*TEXT, "thenorth", "inning"]
    assert spell_words(units, words) == [(tuple(theirs.encode(written(w))),) for w in words]
    assert spell_words(units, ["quiz"]) == [()]

    (tmp_path / "tokens.txt").write_text("<blk>\n▁\n▁t\nt\nh\ne\nhe\n", encoding="utf-8")
    assert len(spell_words(load_units(tmp_path / "tokens.txt")[0], ["the"])[0]) > 1  # another's


def test_tokenizer_json_spells_the_words(tmp_path):
    library = pytest.importorskip("tokenizers")
    theirs = library.ByteLevelBPETokenizer()
    theirs.train_from_iterator([SENTENCE] * 3, 300, special_tokens=["<pad>"])
    theirs.save(str(tmp_path / "tokenizer.json"))
    config = {"model_type": "parakeet_ctc", "vocab_size": theirs.get_vocab_size()}
    units, words = load_units(put(tmp_path, config=config))[0], [*TEXT, "thenorth", "Naïve"]
    assert spell_words(units, words) == [(tuple(theirs.encode(f" {w}").ids),) for w in words]


def test_devices(tmp_path):
    with pytest.raises(FstasrError, match="runs only on the CPU"):
        fstasr.Recognizer("en-us", device="cuda")
    pytest.importorskip("onnxruntime"), pytest.importorskip("kaldi_native_fbank")
    (tmp_path / "model.onnx").touch()
    with pytest.raises(FstasrError, match="'abacus' is not available to onnxruntime, which has"):
        fstasr.Recognizer(tmp_path / "model.onnx", device="abacus")
    wav2vec2(tmp_path, 8)
    with pytest.raises(FstasrError, match="'cuda:99' is not available to torch"):
        fstasr.Aligner(put(tmp_path, vocab=numbered(MMS["eng"])), device="cuda:99")
