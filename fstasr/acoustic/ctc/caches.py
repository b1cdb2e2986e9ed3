"""What each family of streaming exports is fed: its features, its chunks and its caches.

The metadata's keys and the inputs' order are those of the exports that sherpa-onnx runs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fstasr.core.errors import FstasrError
from fstasr.features.filterbank import ICEFALL, NEMO, WENET, Filterbank

Tensors = Sequence[NDArray[Any]]
Metadata = Mapping[str, str]

_LARGEST = 10_000
_ZIPFORMER_STACKS = (
    *("num_encoder_layers", "encoder_dims", "num_heads", "query_head_dims", "value_head_dims"),
    *("left_context_len", "cnn_module_kernels"),
)
_ZIPFORMER_EMBEDDING = (1, 128, 3, 19)


@dataclass(frozen=True)
class Chunking:
    """The network takes a chunk of features and then its state, and gives its logits first."""

    filterbank: Filterbank
    length: int
    """Of a chunk, in frames of features. What exceeds `shift` is given again in the next."""
    shift: int
    initial: Tensors
    advance: Callable[[Tensors, Tensors], Tensors]
    """The next state, from the last and all that the network made of it."""
    bins_first: bool = False


def streaming_chunking(metadata: Metadata, inputs: Sequence[str]) -> Chunking | None:
    """None unless the export has a state of a known family."""
    if "decode_chunk_len" in metadata and metadata.get("model_type", "").startswith("zipformer2"):
        return _zipformer(metadata)
    if "cache_last_channel_dim1" in metadata:
        return _nemo(metadata)
    if "cache_last_channel" in inputs:
        raise FstasrError(
            "is a cache-aware NeMo export that does not state its chunks and caches; "
            "export it with sherpa-onnx's script, which adds them as metadata"
        )
    if metadata.get("model_type") == "wenet_ctc" and len(inputs) > 2:
        return _wenet(metadata)
    return None


def _zipformer(metadata: Metadata) -> Chunking:
    if feature := metadata.get("feature", "fbank").replace("fbank", ""):
        raise _unsupported(f"takes {feature[:40]!r} features")
    stacks = [_numbers(metadata, key) for key in _ZIPFORMER_STACKS]
    if len(set(map(len, stacks))) > 1:
        raise FstasrError("its metadata disagree on the number of encoders; export it again")
    shapes: list[tuple[int, ...]] = []
    for layers, width, heads, query, value, left, kernel in zip(*stacks, strict=True):
        keys, values = (left, 1, heads * query), (left, 1, heads * value)
        convolution = (1, width, kernel // 2)
        attention = (1, 1, left, 3 * width // 4)
        shapes += layers * [keys, attention, values, values, convolution, convolution]
    initial = _zeros(*shapes, _ZIPFORMER_EMBEDDING, (1,))
    length, shift = _number(metadata, "T"), _number(metadata, "decode_chunk_len")
    return Chunking(ICEFALL, length, shift, initial, lambda _, outputs: outputs[1:])


def _nemo(metadata: Metadata) -> Chunking:
    if (method := metadata.get("normalize_type", "")) not in ("", "NA"):
        raise _unsupported(f"is a streaming export with normalize_type {method[:40]!r}")
    channel, time = (
        (1, *(_number(metadata, f"cache_last_{cache}_dim{axis}") for axis in (1, 2, 3)))
        for cache in ("channel", "time")
    )
    length, shift = _number(metadata, "window_size"), _number(metadata, "chunk_shift")
    initial = [np.array([length]), *_zeros(channel, time, (1,))]
    filterbank = replace(NEMO, normalizes_bins=False)
    # The second input and output are the lengths of the chunk and of its logits.
    return Chunking(
        filterbank, length, shift, initial, lambda last, new: [last[0], *new[2:]], bins_first=True
    )


def _wenet(metadata: Metadata) -> Chunking:
    number = partial(_number, metadata)
    frames, factor = number("chunk_size"), number("subsampling_factor")
    blocks, heads, width = number("num_blocks"), number("head"), number("output_size")
    cached = frames * number("left_chunks")

    def state(offset: int, caches: Tensors) -> Tensors:
        # The offset starts at the cache's size, and the mask hides what is not yet filled.
        mask = np.arange(cached + frames) >= 2 * cached - offset
        return [np.array([offset]), np.array([cached]), *caches, mask[None, None]]

    caches = _zeros(
        (blocks, heads, cached, 2 * (width // max(heads, 1))),
        (blocks, 1, width, max(number("cnn_module_kernel") - 1, 0)),
    )
    return Chunking(
        WENET,
        (frames - 1) * factor + number("right_context") + 1,
        frames * factor,
        state(cached, caches),
        lambda last, outputs: state(last[0][0] + frames, outputs[1:]),
    )


def _zeros(*shapes: tuple[int, ...]) -> Tensors:
    """They take no memory until they are fed."""
    return [np.broadcast_to(np.float32(0), shape) for shape in shapes]


def _number(metadata: Metadata, key: str) -> int:
    return _numbers(metadata, key)[0]


def _numbers(metadata: Metadata, key: str) -> list[int]:
    fields = [field.strip() for field in metadata.get(key, "").split(",")]
    if not all(field.isdecimal() and len(field) < 9 and int(field) < _LARGEST for field in fields):
        found = f"{key} {metadata[key][:40]!r}" if key in metadata else f"no {key}"
        raise FstasrError(
            f"is a streaming export with {found} in its metadata; export it again for sherpa-onnx"
        )
    return list(map(int, fields))


def _unsupported(what: str) -> FstasrError:
    return FstasrError(
        f"{what}, which is not supported; score the audio yourself and decode the scores"
    )
