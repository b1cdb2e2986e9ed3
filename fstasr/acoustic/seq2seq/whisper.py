"""Whisper as a `LabelModel`, from Hugging Face or a folder."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fstasr.acoustic.ctc.huggingface import check_huggingface_device, first_line, model_settings
from fstasr.acoustic.device import CPU
from fstasr.acoustic.seq2seq.whisper_audio import LONGEST, SAMPLE_RATE, Spectrum
from fstasr.acoustic.seq2seq.whisper_times import token_times
from fstasr.acoustic.seq2seq.whisper_tokens import Vocabulary, read_vocabulary
from fstasr.core.errors import FstasrError, examples
from fstasr.core.huggingface import quietly
from fstasr.core.types import Floats, Ints, Samples, Scores

if TYPE_CHECKING:
    from fstasr.acoustic.seq2seq.whisper_network import Beam, Network

_NO_SPEECH, _MOST_DOUBT, _TRIAL_STEPS = 0.5, 0.55, 10
_SPARE_STEPS = 10
_ENGLISH_RATE, _OTHER_RATE = 12, 30
"""The most tokens a second. Some scripts take a token for each byte."""


def is_whisper(location: str) -> bool:
    if Path(location).is_file():
        return False
    try:
        return model_settings(location, "config.json").get("model_type") == "whisper"
    except FstasrError:  # the loader that is tried last reports it
        return False


@dataclass(frozen=True, eq=False)
class WhisperModel:
    network: "Network"
    vocabulary: Vocabulary
    language: str | None
    """Whisper's code, or None to detect it in each stretch of audio."""

    sample_rate = SAMPLE_RATE
    is_transducer = False

    @property
    def pieces(self) -> Sequence[bytes]:
        return self.vocabulary.pieces

    @property
    def end(self) -> int:
        return self.vocabulary.end

    def start(self, samples: Samples, prompt: str = "") -> "WhisperDecoding | None":
        if len(samples) > LONGEST * SAMPLE_RATE:
            seconds = len(samples) / SAMPLE_RATE
            raise FstasrError(f"Whisper takes {LONGEST} s at a time, not {seconds:.2f}; cut it up")
        spectrum, vocabulary = Spectrum.of(samples, self.network.num_bands), self.vocabulary
        if spectrum.is_steady():
            return None
        beam = self.network.encode(spectrum.log_mel())
        opening = beam.opening(vocabulary.start)
        language = self.language or vocabulary.likeliest_language(opening)
        # Quiet speech looks like none too, but then Whisper is sure of its words.
        no_speech = opening[vocabulary.no_speech].sum()
        if no_speech > _NO_SPEECH and no_speech * self._greedy_cost(beam, language) > _MOST_DOUBT:
            return None
        previous = vocabulary.previous_text(prompt, self.network.most_tokens // 2)
        task = vocabulary.task(language)
        rate = _ENGLISH_RATE if language == "en" else _OTHER_RATE
        room = self.network.most_tokens - len(previous) - len(task)
        most_steps = min(room, _SPARE_STEPS + rate * len(samples) // SAMPLE_RATE)
        return WhisperDecoding(beam, vocabulary, spectrum, language, previous, most_steps)

    def _greedy_cost(self, beam: "Beam", language: str) -> float:
        """The mean for the first tokens. There is no prompt, which would lend them confidence."""
        vocabulary = self.vocabulary
        scores = [beam.first(vocabulary.task(language), vocabulary.first_mask)]
        while len(scores) < _TRIAL_STEPS and (token := scores[-1].argmax()) != self.end:
            scores.append(beam.step(np.array([0]), np.array([token]), vocabulary.mask))
        return -float(np.mean([each.max() for each in scores]))


@dataclass(frozen=True, eq=False)
class WhisperDecoding:
    beam: "Beam"
    vocabulary: Vocabulary
    spectrum: Spectrum
    language: str
    previous: Sequence[int]
    most_steps: int

    def first(self) -> Scores:
        vocabulary = self.vocabulary
        prefix = [*self.previous, *vocabulary.task(self.language)]
        return self.beam.first(prefix, vocabulary.first_mask)

    def step(self, states: Ints, tokens: Ints) -> Scores:
        return self.beam.step(states, tokens, self.vocabulary.mask)

    def times(self, tokens: Sequence[int]) -> Floats:
        if not len(tokens):
            return np.empty((0, 2))
        task = self.vocabulary.task(self.language)
        logits = self.beam.attention([*task, *tokens])[:, len(task) - 1 :]
        pieces = [self.vocabulary.pieces[token] for token in tokens]
        return token_times(logits, pieces, self.spectrum.levels(), self.beam.network.lags)


def load_whisper(location: str, language: str | None = None, device: str = CPU) -> WhisperModel:
    check_huggingface_device(location, device)
    logging.getLogger(__name__).info("loading %s", location)
    from fstasr.acoustic.seq2seq.whisper_network import Network

    tokenizer, weights = _load(location)
    settings = model_settings(location, "config.json")
    settings |= model_settings(location, "generation_config.json")
    vocabulary = read_vocabulary(location, tokenizer, settings)
    network = Network(weights.to(device), settings.get("alignment_heads") or ())
    language = vocabulary.choose_language(location, language or settings.get("language"))
    return WhisperModel(network, vocabulary, language)


def _load(location: str) -> tuple[Any, Any]:
    """transformers' tokenizer and network."""
    import transformers

    try:
        with quietly():
            tokenizer = transformers.WhisperTokenizerFast.from_pretrained(location)
            network, report = transformers.WhisperForConditionalGeneration.from_pretrained(
                location, output_loading_info=True
            )
    except Exception as error:  # each library under transformers has exceptions of its own
        raise FstasrError(
            f"{location}: transformers {transformers.__version__} cannot load it "
            f"({first_line(error)}); check that its files are complete, or update transformers"
        ) from None
    if missing := sorted(report["missing_keys"]):
        raise FstasrError(
            f"{location}: its checkpoint lacks weights that Whisper needs to transcribe: "
            f"{examples(missing, 3)}; copy the model again, or give one that was trained for that"
        )
    return tokenizer.backend_tokenizer, network.float().eval().requires_grad_(False)
