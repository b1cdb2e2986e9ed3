"""A transducer's encoder, which takes a whole utterance or runs chunk by chunk."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fstasr.acoustic.ctc.onnx import feature_network, stated_filterbank, stated_rate
from fstasr.acoustic.ctc.streaming import TAIL, StreamingNetwork, streaming_network
from fstasr.acoustic.ctc.tensors import TENSOR_TYPES
from fstasr.acoustic.seq2seq.transducer_head import Part
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.types import Floats, Samples, Seconds
from fstasr.features.filterbank import FEATURE_SHIFT, ICEFALL, FilterbankStream

_PROBE: Seconds = 0.96  # a whole number of frames at 10, 20, 30, 40, 60 and 80 ms
_SHORTEST: Seconds = 0.1  # subsampling convolutions fail on less


@dataclass(frozen=True, eq=False)
class Encoder:
    run: Callable[[Samples], Floats]
    sample_rate: int
    frame_shift: Seconds
    width: int

    def encode(self, samples: Samples) -> Floats | None:
        """[frames, width]; None if the audio is too short for a frame."""
        if len(samples) < _SHORTEST * self.sample_rate:
            return None
        frames = self.run(samples)
        return np.ascontiguousarray(frames) if len(frames) else None


def open_encoder(part: Part, *, is_nemo: bool) -> Encoder:
    path, session = part
    rate = stated_rate(path, part.metadata.get("sample_rate", 16000))
    if streaming := streaming_network(path, session, rate, of_transducer=True):
        chunking = streaming.chunking
        silence = np.zeros((chunking.length, chunking.filterbank.num_bins), np.float32)
        frames, _ = streaming.step(silence, chunking.initial)
        count, width = frames.T.shape if is_nemo else frames.shape
        shift = chunking.shift * FEATURE_SHIFT / count
        return Encoder(partial(_in_chunks, streaming), rate, shift, width)
    inputs, kind = session.get_inputs(), part.metadata.get("model_type", "")
    is_typed = all(each.type in TENSOR_TYPES for each in inputs)
    if [len(each.shape) for each in inputs] != [3, 1] or not is_typed:
        raise FstasrError(
            f"{place(path)}: is an encoder of type {kind[:40]!r} that takes "
            f"{examples([each.name for each in inputs])}; give one that takes features and their "
            "lengths, or a streaming one of type zipformer2 or from NeMo"
        )
    filterbank = stated_filterbank(path, part.metadata, inputs[0].name) if is_nemo else ICEFALL
    network = replace(feature_network(path, session, rate, filterbank), frames_last=is_nemo)
    # icefall's exports do not state their subsampling, so it is measured on noise.
    size = round(_PROBE * rate)
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, 2 * size).astype(np.float32)
    short, long = network.logits(noise[:size]), network.logits(noise)
    if len(long) <= len(short):
        raise FstasrError(
            f"{place(path)}: gives {len(short)} frames for {_PROBE} s and {len(long)} for twice "
            "that; export it again for sherpa-onnx"
        )
    return Encoder(network.logits, rate, _PROBE / (len(long) - len(short)), long.shape[1])


def _in_chunks(network: StreamingNetwork, samples: Samples) -> Floats:
    """With silence after the audio, for the tokens that come late and to fill the last chunk."""
    chunking, rate = network.chunking, network.sample_rate
    silence = np.zeros(round(max(TAIL, chunking.length * FEATURE_SHIFT) * rate), np.float32)
    features = FilterbankStream(chunking.filterbank, rate).accept(np.append(samples, silence))
    state, blocks = chunking.initial, []
    for first in range(0, len(features) - chunking.length + 1, chunking.shift):
        frames, state = network.step(features[first : first + chunking.length], state)
        blocks.append(frames.T if chunking.bins_first else frames)
    return np.concatenate(blocks)
