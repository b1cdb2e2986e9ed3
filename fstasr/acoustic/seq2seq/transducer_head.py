"""A transducer's prediction network and joiner, and the rule by which it moves through frames.

The rules and their limits are those of sherpa-onnx's greedy searches.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fstasr.acoustic.ctc.caches import Tensors
from fstasr.acoustic.ctc.huggingface import first_line
from fstasr.acoustic.ctc.tensors import TENSOR_TYPES
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.types import Floats

Context = tuple[int, ...]
"""The tokens that the prediction network depends on: the last few, or all if it is recurrent."""

_MOST_RNNT, _MOST_TDT = 10, 5


class Part(NamedTuple):
    """One of the three networks."""

    path: Path
    session: Any

    @property
    def metadata(self) -> dict[str, str]:
        return dict(self.session.get_modelmeta().custom_metadata_map)

    def number(self, key: str) -> int:
        stated = self.metadata.get(key, "")
        if not (stated.isdecimal() and 0 < len(stated.lstrip("0")) < 7):
            found = f"{key} {stated[:40]!r}" if stated else f"no {key}"
            raise FstasrError(
                f"{place(self.path)}: has {found} in its metadata; export it again for sherpa-onnx"
            )
        return int(stated)


@dataclass(frozen=True, eq=False)
class _Runner:
    """Feeds a network its inputs in order, each in the type that it declares."""

    part: Part

    @cached_property
    def _inputs(self) -> list[tuple[str, Any]]:
        return [(x.name, TENSOR_TYPES.get(x.type)) for x in self.part.session.get_inputs()]

    def __call__(self, *values: Any) -> Any:
        try:
            pairs = zip(self._inputs, values, strict=True)
            feed = {name: np.ascontiguousarray(value, kind) for (name, kind), value in pairs}
            return self.part.session.run(None, feed)
        except Exception as error:  # onnxruntime's exceptions share no other base
            raise FstasrError(
                f"{place(self.part.path)}: fails on its inputs ({first_line(error)}); "
                "give the encoder, decoder and joiner of one export for sherpa-onnx"
            ) from None


class Prediction(NamedTuple):
    output: Floats
    state: Tensors = ()
    """An LSTM's, each [layers, 1, width]."""


@dataclass(frozen=True, eq=False)
class Head:
    decoder: _Runner
    joiner: _Runner
    num_tokens: int
    blank: int
    start: Context
    most_per_frame: int = 1
    """After so many tokens a hypothesis must leave its frame."""
    unknown: int | None = None
    """A token that the prediction network is never fed."""
    initial_state: Tensors = ()
    has_durations: bool = False

    @property
    def is_nemo(self) -> bool:
        return bool(self.initial_state)

    def extended(self, context: Context, token: int) -> Context:
        if token in (self.blank, self.unknown):
            return context
        return (*context, token) if self.is_nemo else (*context[1:], token)

    def predict(self, contexts: Sequence[Context], known: dict[Context, Prediction]) -> None:
        """Add these to `known`, which has what each was extended from."""
        if not self.is_nemo:
            known.update(zip(contexts, map(Prediction, self.decoder(contexts)[0]), strict=True))
            return
        for context in contexts:  # one by one, as NeMo exports the state for a batch of one
            state = known[context[:-1]].state if len(context) > 1 else self.initial_state
            output, _, *state = self.decoder([context[-1:]], [1], *state)
            known[context] = Prediction(output[0, :, 0], state)

    def join(self, frames: Floats, predicted: Floats) -> Floats:
        """Logits of the tokens and then of any durations, for each pair of rows."""
        if self.is_nemo:
            frames, predicted = frames[..., None], predicted[..., None]
        logits: Floats = self.joiner(frames, predicted)[0]
        return logits.reshape(len(frames), -1)

    def check(self, encoder_width: int) -> None:
        """Refuse networks that do not fit each other or the tokens."""
        known: dict[Context, Prediction] = {}
        self.predict([self.start], known)
        width = self.join(np.zeros((1, encoder_width)), known[self.start].output[None]).shape[1]
        if width < self.num_tokens or (width > self.num_tokens) != self.has_durations:
            raise FstasrError(
                f"{place(self.joiner.part.path)}: gives {width} scores for {self.num_tokens} "
                f"tokens, as {'a TDT model' if self.has_durations else 'a model without durations'}"
                "; give the files of one export, with 'tdt' in its url if it has durations"
            )


def open_head(encoder: Part, decoder: Part, joiner: Part, tokens: Sequence[str]) -> Head:
    inputs = [each.name for each in decoder.session.get_inputs()]
    if len(inputs) not in (1, 4):
        raise FstasrError(
            f"{place(decoder.path)}: takes {examples(inputs)}; give a stateless transducer of "
            "icefall, or an RNN-T or TDT of NeMo, as sherpa-onnx exports them"
        )
    is_nemo = len(inputs) == 4
    size = encoder.number("vocab_size") + 1 if is_nemo else decoder.number("vocab_size")
    if size != len(tokens):
        raise FstasrError(
            f"{place(decoder.path.parent)}: the transducer has {size} tokens with its blank, but "
            f"tokens.txt names {len(tokens)}; put this model's own token list there"
        )
    runners = _Runner(decoder), _Runner(joiner)
    if not is_nemo:
        start = (*[-1] * (decoder.number("context_size") - 1), 0)
        unknown = tokens.index("<unk>") if "<unk>" in tokens else None
        return Head(*runners, size, 0, start, unknown=unknown)
    shape = encoder.number("pred_rnn_layers"), 1, encoder.number("pred_hidden")
    is_tdt = "tdt" in encoder.metadata.get("url", "")
    return Head(
        *runners,
        size,
        blank=size - 1,
        start=(size - 1,),
        most_per_frame=_MOST_TDT if is_tdt else _MOST_RNNT,
        initial_state=[np.broadcast_to(np.float32(0), shape)] * 2,
        has_durations=is_tdt,
    )
