"""What a network's configuration tells of it: whether it is CTC, and how long its frames are."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from fstasr.core.errors import FstasrError
from fstasr.core.types import Seconds

# By `model_type`, class, or the names of an export's files or output. The first match counts.
_OTHERS = {
    "whisper": "a Whisper model, an attention encoder-decoder",
    "moonshine|uncached_decode": "a Moonshine model, an attention encoder-decoder",
    "rnnt|_tdt|fortdt|transducer|joiner|joint|^encoder_out$": "a transducer (RNN-T or TDT)",
    "paraformer": "a Paraformer model",
    "forconditionalgeneration|speechtotext|speech_to_text|multitask|canary|decoder": (
        "an encoder-decoder model"
    ),
    "classification|xvector": "a classifier",
    "causallm|lmheadmodel": "a language model",
}
_FILTERBANK_SHIFT: Seconds = 0.01
_FILTERBANK_LENGTH: Seconds = 0.025
_WAV2VEC2 = {"conv_kernel": (10, 3, 3, 3, 3, 2, 2), "conv_stride": (5, 2, 2, 2, 2, 2, 2)}


class Geometry(NamedTuple):
    hop: int
    """Samples from one frame to the next."""
    shortest: int
    """The fewest samples that the model can take."""


def refuse_unless_ctc(source: str, names: Iterable[str]) -> None:
    """Go by what a model calls itself. One that is not known passes."""
    lowered = [name.lower() for name in names]
    if any("ctc" in name for name in lowered):
        return
    for pattern, architecture in _OTHERS.items():
        if any(re.search(pattern, name) for name in lowered):
            raise FstasrError(
                f"{source}: is {architecture}, which fstasr does not decode in this form; give a "
                "CTC model, Whisper as transformers saves it, or Moonshine or a transducer as ONNX"
            )


def derived_geometry(config: dict[str, Any], audio: dict[str, Any], rate: int) -> Geometry | None:
    """From transformers' settings of the network and its features; None for an unknown family."""
    kind = config.get("model_type")
    encoder = config.get("encoder_config") or config.get("audio_config") or config
    if "conv_stride" in encoder or kind == "omniasr_ctc":
        layers, hop, shortest = _WAV2VEC2 | encoder, 1, 1
        for kernel, stride in zip(layers["conv_kernel"], layers["conv_stride"], strict=True):
            shortest += (kernel - 1) * hop
            hop *= stride
        shortest += hop * (encoder.get("squeeze_factor", 1) - 1)
    elif factor := _subsampling(kind, encoder, audio):
        step = audio.get("hop_length", round(_FILTERBANK_SHIFT * rate))
        hop, shortest = filterbank_geometry(step * factor, rate)
    else:
        return None
    if config.get("add_adapter"):
        hop *= config["adapter_stride"] ** config["num_adapter_layers"]
    return Geometry(int(hop), int(shortest))


def filterbank_geometry(hop: int, rate: int) -> Geometry:
    return Geometry(hop, round(_FILTERBANK_LENGTH * rate) + 4 * hop)


def _subsampling(kind: str | None, encoder: dict[str, Any], audio: dict[str, Any]) -> Any:
    """Feature frames for each output frame. The defaults are those of transformers."""
    if kind == "wav2vec2-bert":
        return audio.get("stride", 2)
    if kind == "parakeet_ctc":
        return encoder.get("subsampling_factor", 8)
    if kind == "lasr_ctc":
        return encoder.get("subsampling_conv_stride", 2) ** 2
    if kind == "granite_speech5_ctc":  # pairs of frames are stacked, and each such layer halves
        halving = encoder.get("subsample_layers")
        return 2 * 2 ** (2 if halving is None else len(halving))
    return None
