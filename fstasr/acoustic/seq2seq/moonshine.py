"""Moonshine (Jeffries and others, 2024) as Optimum exports it: an encoder and a merged decoder."""

import importlib.util
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from fstasr.acoustic.ctc.huggingface import first_line
from fstasr.acoustic.ctc.languages import declared_language
from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.acoustic.ctc.onnx import open_session
from fstasr.acoustic.ctc.tensors import TENSOR_TYPES
from fstasr.acoustic.device import CPU
from fstasr.acoustic.model import LabelDecoding
from fstasr.acoustic.seq2seq.moonshine_files import is_moonshine, moonshine_files, read_pieces
from fstasr.acoustic.seq2seq.moonshine_speech import RATE, SILENCE, decoding_if_speech
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.types import Floats, Ints, Samples, Scores

__all__ = ["Moonshine", "is_moonshine", "load_moonshine"]

_START, _END = 1, 2
_TOKENS_A_SECOND = 13
"""The makers' cap for Chinese and Arabic. Their 6 for English would cut off a string of digits."""
_SPARE_TOKENS = 4
_PAST = "past_key_values"
_NAMED_LANGUAGE = re.compile(r"(?:tiny|base)-([a-z]{2})(?![a-z0-9])")


@dataclass(frozen=True, eq=False)
class _Network:
    path: Path
    session: Any
    inputs: dict[str, Any]
    outputs: list[str]

    @classmethod
    def open(cls, path: Path, device: str, *needed: str) -> "_Network":
        session = open_session(path, device)
        inputs = {each.name: each for each in session.get_inputs()}
        if set(needed) - set(inputs) or any(x.type not in TENSOR_TYPES for x in inputs.values()):
            raise FstasrError(
                f"{place(path)}: takes {examples(inputs)}; "
                f"give an export of Moonshine, which takes {examples(needed)}"
            )
        return cls(path, session, inputs, [each.name for each in session.get_outputs()])

    def run(self, offered: dict[str, Any]) -> list[Floats]:
        """Older exports take no masks, so each takes what it needs."""
        feed: dict[str, Any] = {
            name: np.asarray(value, TENSOR_TYPES[self.inputs[name].type])
            for name, value in offered.items()
            if name in self.inputs
        }
        try:
            return list(self.session.run(None, feed))
        except Exception as error:  # onnxruntime's exceptions share no other base
            raise FstasrError(
                f"{place(self.path)}: fails ({first_line(error)}); "
                "give the encoder and decoder of one export of Moonshine"
            ) from None


@dataclass(frozen=True, eq=False)
class Moonshine:
    """A `LabelModel`."""

    encoder: _Network
    decoder: _Network
    pieces: Sequence[bytes]
    shares_audio: bool = True
    """Whether the decoder broadcasts one copy of the encoder's keys over the beam."""

    sample_rate = RATE
    end = _END
    is_transducer = False

    def start(self, samples: Samples, prompt: str = "") -> LabelDecoding | None:
        return decoding_if_speech(samples, partial(_Decoding, self), _END)

    @cached_property
    def mute(self) -> Ints:
        """The special tokens, which no hypothesis may take."""
        return np.setdiff1d(np.flatnonzero([not piece for piece in self.pieces]), [_END])


class _Decoding:
    """A `LabelDecoding`. A hypothesis's state is its row of the decoder's own keys and values."""

    def __init__(self, model: Moonshine, samples: Samples) -> None:
        self._model = model
        self.most_steps = _SPARE_TOKENS + math.ceil(_TOKENS_A_SECOND * len(samples) / RATE)
        mask = np.ones((1, len(samples)), np.int64)
        encoded = model.encoder.run({"input_values": samples[None], "attention_mask": mask})[0]
        self._audio: dict[str, Any] = {
            "encoder_hidden_states": encoded,
            "encoder_attention_mask": mask,
        }
        self._text: dict[str, Floats] = {}
        empty = {
            name: np.zeros((0, each.shape[1], 1, each.shape[3]))
            for name, each in model.decoder.inputs.items()
            if name.startswith(_PAST)
        }
        scores, caches = self._run(self._audio | empty, np.array([_START]), is_cached=False)
        self._audio |= {name: cache for name, cache in caches.items() if ".encoder." in name}
        self._opening = scores, self._text

    def first(self) -> Scores:
        scores, self._text = self._opening
        return scores.copy()

    def step(self, states: Ints, tokens: Ints) -> Scores:
        audio = self._audio
        if not self._model.shares_audio:
            audio = {name: value.repeat(len(states), axis=0) for name, value in audio.items()}
        text = {name: cache[states] for name, cache in self._text.items()}
        return self._run(audio | text, tokens, is_cached=True)[0]

    def times(self, tokens: Sequence[int]) -> None:
        """The exports do not give their cross-attention."""

    def _run(
        self, feed: dict[str, Any], tokens: Ints, *, is_cached: bool
    ) -> tuple[Scores, dict[str, Floats]]:
        decoder = self._model.decoder
        logits, *presents = decoder.run(
            feed | {"input_ids": np.reshape(tokens, (-1, 1)), "use_cache_branch": [is_cached]}
        )
        names = (name.replace("present", _PAST) for name in decoder.outputs[1:])
        caches = dict(zip(names, presents, strict=True))
        self._text = {name: cache for name, cache in caches.items() if ".decoder." in name}
        scores = normalize_ctc(logits[:, -1])
        if scores.shape[1] != len(self._model.pieces):
            raise FstasrError(
                f"{place(decoder.path)}: scores {scores.shape[1]} tokens, but its token list names "
                f"{len(self._model.pieces)}; put this model's own beside it"
            )
        scores[:, self._model.mute] = -np.inf
        return scores, caches


def load_moonshine(location: str, language: str | None = None, device: str = CPU) -> Moonshine:
    _check_language(location, language)
    if not importlib.util.find_spec("onnxruntime"):
        raise FstasrError(f"{place(location)}: Moonshine needs `pip install onnxruntime`")
    files = moonshine_files(location)
    model = Moonshine(
        _Network.open(files.encoder, device, "input_values"),
        _Network.open(files.decoder, device, "input_ids", "use_cache_branch"),
        read_pieces(files.tokens),
    )
    probe = _Decoding(model, SILENCE)
    try:
        probe.step(np.array([0, 0]), np.array([_END, _END]))
    except FstasrError:  # a fused attention operator wants a copy for each hypothesis
        return replace(model, shares_audio=False)
    return model


def _check_language(location: str, language: str | None) -> None:
    """Each model knows one language, which only its name states."""
    named = _NAMED_LANGUAGE.findall("/".join(Path(location).parts[-3:]))
    if language and named and declared_language(language) != named[-1]:
        raise FstasrError(
            f"{place(location)}: is Moonshine for {named[-1]!r} alone; "
            f"give the model for {language!r}, or leave the language out"
        )
