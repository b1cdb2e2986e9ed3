"""The `chain_models` fixture: Kaldi trains a tiny TDNN-F on AN4 by tools/chain_model.py."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import soundfile

TOOLS = Path(__file__).parents[3] / "tools"
TINY = {
    "gmm_utterances": 200,
    "gmm_passes": 8,
    "gmm_leaves": 150,
    "ubm_gaussians": 16,
    "ivector_dim": 10,
    "chain_leaves": 120,
    "layer_dim": 64,
    "bottleneck_dim": 16,
    "strides": (1, 0, 3, 3),
    "chunk_frames": 90,
    "minibatch": 8,
    "epochs": 3,
    "archives": 1,
    "learning_rates": (0.004, 0.001),
}


@pytest.fixture(scope="session")
def chain_models(data, tmp_path_factory):
    """The folders that tools/chain_model.py describes, in lower-case words. Copy before changing.

    `wavs` are files of speakers whom training did not hear, and `text` maps their stems to their
    words. `kaldi(folder, script)` runs Kaldi's programs, with all FST types, for their output.
    """
    if not shutil.which("nnet3-chain-train"):
        if os.environ.get("FSTASR_TEST_ALL"):
            pytest.fail("FSTASR_TEST_ALL is set, but Kaldi is not on the PATH")
        pytest.skip("needs Kaldi's programs on the PATH")
    fcntl = pytest.importorskip("fcntl")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(TOOLS)
        import chain_kaldi
        import chain_model

    shared = tmp_path_factory.getbasetemp()
    if os.environ.get("PYTEST_XDIST_WORKER"):
        shared = shared.parent
    # FSTASR_CHAIN_MODELS names a folder that keeps them from one run to the next.
    root = Path(os.environ.get("FSTASR_CHAIN_MODELS") or shared / "chain").resolve()
    (root / "wavs").mkdir(parents=True, exist_ok=True)
    train, test = (chain_model.read_utterances(data / "an4" / name) for name in ("train", "test"))
    lexicon, test = chain_model.read_cmudict(data / "an4" / "an4.dic"), test[::11]
    sources = chain_model.Sources(
        train[::2], lexicon, lambda: [u.words for u in train], small_cutoffs=(2, 3), big_cutoffs=()
    )
    wavs = [root / "wavs" / f"{each.id}.wav" for each in test]
    with (root / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # one worker builds, and the others find it done
        chain_model.build(root, chain_model.Size(**TINY), sources)
        for each, wav in zip(test, wavs, strict=True):
            if not wav.exists():
                soundfile.write(wav, *soundfile.read(each.audio, dtype="int16"))
    folders = "tri", "exp", "vosk", "vosk_static", "vosk_const", "lang"
    return SimpleNamespace(
        **{name: root / name.replace("_", "-") for name in folders},
        lexicon=root / "lexicon.txt",
        arpa=root / "small.arpa",
        big_arpa=root / "big.arpa",
        wavs=wavs,
        text={each.id: " ".join(each.words) for each in test},
        kaldi=chain_kaldi.kaldi,
    )
