"""A model's own `language_model/` folder is its default LM."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pytest

import fstasr
from fstasr.acoustic.own_lm import own_lm
from tests.ctc import ARPA, TOKENS, spoken


def set_attrs(model, **attrs):
    (model / "language_model" / "attrs.json").write_text(json.dumps(attrs))


@pytest.fixture
def model(tmp_path):
    (tmp_path / "language_model").mkdir()
    (tmp_path / "language_model" / "2gram.arpa").write_text(ARPA)
    config = {"vocab_size": len(TOKENS), "conv_kernel": [400], "conv_stride": [320]}
    (tmp_path / "config.json").write_text(json.dumps(config))
    (tmp_path / "vocab.json").write_text(json.dumps({t: n for n, t in enumerate(TOKENS)}))
    set_attrs(tmp_path, alpha=0.25, beta=1.0, unk_score_offset=-10.0, score_boundary=True)
    return tmp_path


def test_alpha_weighs_the_lm_and_a_change_reaches_the_kept_graph(model, cli):
    """The LM prefers "the cat" to "the hat" tenfold; the scores prefer "hat" by a cost of 1."""
    scores = spoken("the|hat")
    scores[4, TOKENS.index("c")] = -1
    np.save(model / "scores.npy", scores)
    even = 1 / math.log(10)
    for alpha, word in (0.9 * even, "hat"), (1.1 * even, "cat"):
        set_attrs(model, alpha=alpha, beta=0)
        done = cli("decode", "--model", model, model / "scores.npy")
        assert done.out.split()[-2:] == ["the", word]
        assert "own LM, language_model/2gram.arpa" in done.err


def test_weights_and_what_overrides_them(model):
    settings = fstasr.compile_graph(model=model).settings
    assert (settings.acoustic_scale, settings.word_penalty, settings.beam) == (4, -4, 34)
    (recipe := model / "recipe.toml").write_text("[search]\nacoustic_scale = 3")
    assert fstasr.compile_graph(recipe, model=model).settings.acoustic_scale == 3
    (model / "other.arpa").write_text(ARPA.replace("hat", "hot"))
    graph = fstasr.compile_graph(model=model, lm=model / "other.arpa")
    assert "hot" in graph.words
    assert graph.settings.acoustic_scale == 2


def test_a_low_offset_keeps_unknown_words_out(model):
    heard = []
    for offset in -10, -100:
        set_attrs(model, unk_score_offset=offset)
        decoder = fstasr.Decoder(fstasr.compile_graph(model=model))
        heard.append(decoder.decode(spoken("the|cot")).text)
    assert heard == ["the cot", "the cat"]


@pytest.mark.parametrize("attrs", [{"alpha": 0}, {"beta": "1"}, {"alpha": math.nan}])
def test_bad_weights_are_refused(model, attrs):
    set_attrs(model, **attrs)
    with pytest.raises(fstasr.FstasrError, match=r"attrs\.json: .*--lm"):
        fstasr.compile_graph(model=model)


def test_which_file(model):
    folder = model / "language_model"
    (folder / "a.bin").touch()
    (model / "onnx").mkdir()
    (model / "onnx" / "model.onnx").touch()
    assert own_lm(model).path == own_lm(model / "onnx" / "model.onnx").path == folder / "a.bin"
    (folder / "b.bin").touch()
    with pytest.raises(fstasr.FstasrError, match="several LMs"):
        own_lm(model)


def test_a_repository_is_asked_once_and_for_one_lm(tmp_path, monkeypatch):
    hub, fetched = pytest.importorskip("huggingface_hub"), []
    names = [f"language_model/{name}" for name in ("attrs.json", "5gram.arpa", "5gram.bin")]

    def download(_, name, **__):
        fetched.append(name)
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text('{"alpha": 0.7}')
        return str(tmp_path / name)

    mock = SimpleNamespace(
        hf_hub_download=download,
        list_repo_files=lambda *_, **__: ["pytorch_model.bin", *names],
        try_to_load_from_cache=lambda _, name: str(tmp_path / name) if name in fetched else None,
    )
    for name, function in vars(mock).items():
        monkeypatch.setattr(hub, name, function)
    assert own_lm("owner/name").alpha == own_lm("owner/name").alpha == 0.7
    assert [name for name in fetched if name != "config.json"] == names[::2]
