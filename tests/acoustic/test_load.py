import json
import subprocess
import sys

import numpy as np
import pytest

from fstasr.acoustic.load import load_model, load_units
from fstasr.acoustic.units import CtcUnits
from fstasr.core.builtin import builtin_path
from fstasr.core.errors import FstasrError

VOCABULARY = {"a": 0, "|": 1, "[PAD]": 2, "<pad>": 3}
CONVOLUTIONS = {"conv_kernel": [10, 8, 8], "conv_stride": [5, 8, 8]}


@pytest.fixture
def folder(tmp_path):
    config = {"vocab_size": 6, "pad_token_id": 2, **CONVOLUTIONS}
    for name, content in [("vocab", VOCABULARY), ("config", config), ("added_tokens", {"<s>": 4})]:
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    return tmp_path


def test_hugging_face_units(folder):
    assert load_units(folder) == (CtcUnits((*VOCABULARY, "<s>", "<unused5>"), 2, delimiter=1), 0.02)


def test_nothing_heavy_is_imported(folder):
    program = (
        "import sys; from fstasr.acoustic.load import *; load_units(sys.argv[1]);"
        "load_model('en-us'); assert not {'torch', 'transformers', 'pocketsphinx'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", program, folder], check=True)


def test_a_token_list_has_units_but_no_model(folder):
    assert load_units(folder / "vocab.json")[0].tokens == tuple(VOCABULARY)
    with pytest.raises(FstasrError, match="cannot score audio; bring scores"):
        load_model(folder / "vocab.json")


def test_the_parent_of_one_model():
    assert load_units(builtin_path("en-us").parent)[0].num_columns == 5126


@pytest.mark.parametrize("name", ["", "en_us", "models/vocab.json", "./a/b", "/a/b", "a/b/c"])
def test_a_mistyped_path_is_not_a_hub_name(name):
    with pytest.raises(FstasrError, match="no such file or folder; give en-us"):
        load_model(name)


def test_the_missing_extra_is_named(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(FstasrError, match="pip install torch transformers"):
        load_model(folder)


def test_windows_keep_every_frame_in_its_place(folder, capfd):
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
    # Without attention layers or normalisation over time, a frame depends on its neighbours only.
    config = transformers.Wav2Vec2Config(
        vocab_size=6,
        pad_token_id=2,
        hidden_size=16,
        num_hidden_layers=0,
        conv_dim=[8, 8, 8],
        feat_extract_norm="layer",
        initializer_range=1.0,
        **CONVOLUTIONS,
    )
    torch.manual_seed(0)
    network = transformers.Wav2Vec2ForCTC(config).eval()
    network.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(folder)
    capfd.readouterr()
    model = load_model(folder)
    assert capfd.readouterr() == ("", "")
    noise = np.random.default_rng(0).uniform(-1, 1, 70 * 16000 + 123).astype(np.float32)
    for length in (325, 480_000, 480_001, len(noise)):
        expected = network(torch.tensor(noise[None, :length])).logits[0].log_softmax(1).detach()
        scores = np.concatenate(list(model.score_blocks(noise[:length])))
        np.testing.assert_allclose(scores, expected.numpy(), atol=1e-3)
    assert list(model.score_blocks(noise[:324])) == []
