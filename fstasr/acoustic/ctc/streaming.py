"""Streaming CTC exports, which take chunks of features and carry their own state along."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fstasr.acoustic.ctc.caches import Chunking, Tensors, streaming_chunking
from fstasr.acoustic.ctc.huggingface import first_line
from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.acoustic.ctc.tensors import MOST_BINS, TENSOR_TYPES
from fstasr.acoustic.model import streamed_blocks
from fstasr.acoustic.units import CtcUnits
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.types import Floats, Samples, Scores, Seconds
from fstasr.features.filterbank import FEATURE_SHIFT, FilterbankStream

TAIL: Seconds = 0.66
"""Of silence after the audio, as in sherpa-onnx's examples: these models give tokens late."""


@dataclass(frozen=True, eq=False)
class StreamingNetwork:
    path: Path
    session: Any
    sample_rate: int
    chunking: Chunking
    inputs: dict[str, Any]
    """The type of each, in order."""

    def step(self, features: Floats, state: Tensors) -> tuple[Floats, Tensors]:
        """A chunk's logits, [frames, tokens], and the next state."""
        batch = (features.T if self.chunking.bins_first else features)[None]
        try:
            feed = {
                name: np.ascontiguousarray(value, kind)
                for (name, kind), value in zip(self.inputs.items(), [batch, *state], strict=True)
            }
            outputs = self.session.run(None, feed)
        except Exception as error:  # onnxruntime's exceptions share no other base
            raise FstasrError(
                f"{place(self.path)}: fails on the chunks and caches that its metadata describe "
                f"({first_line(error)}); export it again for sherpa-onnx"
            ) from None
        return outputs[0][0], self.chunking.advance(state, outputs)

    def measure(self) -> tuple[int, Seconds]:
        """The number of score columns, and the frame shift."""
        chunking = self.chunking
        features = np.zeros((chunking.length, chunking.filterbank.num_bins), np.float32)
        _, state = self.step(features, chunking.initial)
        logits, _ = self.step(features, state)
        if logits.ndim != 2 or not len(logits) or chunking.shift % len(logits):
            raise FstasrError(
                f"{place(self.path)}: gives an output of shape {logits.shape} for every "
                f"{chunking.shift} frames of features; give a CTC model, whose output is "
                "[batch, frames, tokens]"
            )
        hop = chunking.shift // len(logits) * int(FEATURE_SHIFT * self.sample_rate)
        return logits.shape[1], hop / self.sample_rate


@dataclass(frozen=True, eq=False)
class StreamingOnnxModel:
    """A `FrameModel` and a `StreamingModel`."""

    network: StreamingNetwork
    units: CtcUnits
    frame_shift: Seconds

    @property
    def sample_rate(self) -> int:
        return self.network.sample_rate

    def stream(self) -> "_Stream":
        return _Stream(self)

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        return streamed_blocks(self.stream(), samples, self.sample_rate, first_frame)


class _Stream:
    """A `ScoreStream`."""

    def __init__(self, model: StreamingOnnxModel) -> None:
        self._model, self._chunking = model, model.network.chunking
        self._filterbank = FilterbankStream(self._chunking.filterbank, model.sample_rate)
        self._features = self._filterbank.accept(np.zeros(0, np.float32))
        self._state = self._chunking.initial
        self._num_samples = self._num_frames = 0

    def accept(self, samples: Samples) -> Iterator[Scores]:
        self._num_samples += len(samples)
        if blocks := self._run(samples):
            yield np.concatenate(blocks)

    def finish(self) -> Iterator[Scores]:
        """Frames after the audio's end are given only as far as they have tokens."""
        if not self._num_samples:
            return
        model = self._model
        hop = round(model.frame_shift * model.sample_rate)
        wanted = math.ceil(self._num_samples / hop)
        missing = max(0, wanted - self._num_frames)
        blocks = self._run(np.zeros(round(TAIL * model.sample_rate), np.float32))
        while self._num_frames < wanted:  # a chunk may be longer than the tail
            blocks += self._run(np.zeros(hop, np.float32))
        if blocks:
            scores = np.concatenate(blocks)
            tokens = np.flatnonzero(scores.argmax(axis=1) != model.units.blank)
            if end := max(missing, tokens.max(initial=-1) + 1):
                yield scores[:end]

    def _run(self, samples: Samples) -> list[Scores]:
        length, blocks = self._chunking.length, []
        self._features = np.concatenate([self._features, self._filterbank.accept(samples)])
        while len(self._features) >= length:
            logits, self._state = self._model.network.step(self._features[:length], self._state)
            self._features = self._features[self._chunking.shift :]
            self._num_frames += len(logits)
            blocks.append(normalize_ctc(logits))
        return blocks


def streaming_network(
    path: Path, session: Any, sample_rate: int, *, of_transducer: bool = False
) -> StreamingNetwork | None:
    """None if the export is not a streaming one."""
    inputs, metadata = session.get_inputs(), session.get_modelmeta().custom_metadata_map
    try:
        if (chunking := streaming_chunking(metadata, [each.name for each in inputs])) is None:
            return None
        # Such an encoder may well be as wide as its token list is long.
        is_encoder = session.get_outputs()[0].name == "encoder_out" or "pred_rnn_layers" in metadata
        if is_encoder and not of_transducer:
            raise FstasrError(
                "is the encoder of a transducer; put its decoder and joiner beside it"
            )
        chunking = _fitted(chunking, inputs)
    except FstasrError as error:
        raise FstasrError(f"{place(path)}: {error}") from None
    types = {each.name: TENSOR_TYPES[each.type] for each in inputs}
    return StreamingNetwork(path, session, sample_rate, chunking, types)


def _fitted(chunking: Chunking, inputs: list[Any]) -> Chunking:
    """With the number of bins that the network declares."""
    first, filterbank = inputs[0].shape, chunking.filterbank
    is_typed = all(each.type in TENSOR_TYPES for each in inputs)
    if len(first) != 3 or len(inputs) != 1 + len(chunking.initial) or not is_typed:
        raise FstasrError(
            f"takes {examples([each.name for each in inputs])}, but its metadata describe features "
            f"and {len(chunking.initial)} other inputs; export it again for sherpa-onnx"
        )
    if not 0 < chunking.shift <= chunking.length:
        raise FstasrError(
            f"states chunks of {chunking.length} frames every {chunking.shift}; "
            "export it again for sherpa-onnx"
        )
    if isinstance(bins := first[1 if chunking.bins_first else 2], int):
        if not 3 <= bins <= MOST_BINS:
            raise FstasrError(f"takes {bins} features; give a model of log-mel ones")
        filterbank = replace(filterbank, num_bins=bins)
    return replace(chunking, filterbank=filterbank)
