"""The frozen encoder under the word-piece models: wav2vec2's last layer, cached on disk."""

import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import Recording

from fstasr.core.types import Floats

ENCODER, RATE, FRAMES_A_SECOND = "facebook/wav2vec2-base-960h", 16000, 50


def load_wav2vec2() -> Any:
    from transformers import Wav2Vec2ForCTC

    return Wav2Vec2ForCTC.from_pretrained(ENCODER).eval()


def features(recordings: Iterable[Recording], work: Path) -> Iterator[tuple[Recording, Floats]]:
    """Float16 [frames, 768] of each recording, kept as `work`/features/ID.npy."""
    (folder := work / "features").mkdir(exist_ok=True)
    for recording in recordings:
        if not (path := folder / f"{recording.id}.npy").exists():
            np.save(part := folder / "part.npy", _encode(recording.read(RATE)))
            part.rename(path)
        yield recording, np.load(path)


@functools.cache
def _encoder() -> Any:
    """With its products in bfloat16, which halves the time where the CPU has that type."""
    import torch

    encoder = load_wav2vec2().wav2vec2
    torch.nn.utils.parametrize.remove_parametrizations(
        encoder.encoder.pos_conv_embed.conv, "weight"
    )
    for module in encoder.modules():
        if isinstance(module, torch.nn.Linear | torch.nn.Conv1d):
            module.bfloat16()
    return encoder


def _encode(samples: Floats) -> Floats:
    import torch

    encoder, normal = _encoder(), (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
    with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16):
        return encoder(torch.from_numpy(normal)[None]).last_hidden_state[0].half().numpy()
