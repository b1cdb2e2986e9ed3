"""CTC models in Hugging Face's format. Their units are read without torch or the weights."""

import importlib.util
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fstasr.acoustic.ctc.languages import card_language, declared_language
from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.acoustic.ctc.tokens import (
    by_column,
    infer_units,
    json_vocabulary,
    parse_json,
    unused_token,
)
from fstasr.acoustic.ctc.windows import score_in_windows
from fstasr.acoustic.units import CtcUnits
from fstasr.core.digest import file_digest
from fstasr.core.errors import FstasrError, examples
from fstasr.core.huggingface import quietly
from fstasr.core.text import read_text
from fstasr.core.types import Samples, Scores, Seconds

_FILTERBANK_SHIFT: Seconds = 0.01
_FILTERBANK_LENGTH: Seconds = 0.025
_PROBE: Seconds = 2.0
_MOST_COLUMNS = 2_000_000
SETTINGS_FILES = (
    *("config.json", "preprocessor_config.json", "processor_config.json"),
    *("vocab.json", "tokenizer.json", "tokenizer_config.json", "added_tokens.json"),
)


@dataclass(frozen=True)
class _Description:
    units: CtcUnits
    sample_rate: int
    hop: int
    """Samples from one frame to the next."""
    shortest: int
    """The fewest samples that the model can take."""


@dataclass(frozen=True, eq=False)
class HuggingFaceModel:
    """A `FrameModel` around a transformers network and its feature extractor."""

    description: _Description
    extractor: Any
    network: Any

    @property
    def units(self) -> CtcUnits:
        return self.description.units

    @property
    def sample_rate(self) -> int:
        return self.description.sample_rate

    @property
    def frame_shift(self) -> Seconds:
        return self.description.hop / self.sample_rate

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        if len(samples) >= self.description.shortest:
            hop, rate = self.description.hop, self.sample_rate
            yield from score_in_windows(self._score, samples, first_frame, hop=hop, rate=rate)

    def _score(self, samples: Samples) -> Scores:
        import torch

        inputs = self.extractor(samples, sampling_rate=self.sample_rate, return_tensors="pt")
        with torch.inference_mode():
            return normalize_ctc(self.network(**inputs).logits[0].numpy())


def load_huggingface_units(source: str) -> tuple[CtcUnits, Seconds]:
    description = _describe(source)
    return description.units, description.hop / description.sample_rate


def load_huggingface_model(source: str) -> HuggingFaceModel:
    _require(source, "torch", "transformers")
    description = _describe(source)
    logging.getLogger(__name__).info("loading %s", source)
    import transformers

    try:
        with quietly():
            extractor = transformers.AutoFeatureExtractor.from_pretrained(
                source, trust_remote_code=False
            )
            network, report = transformers.AutoModelForCTC.from_pretrained(
                source, trust_remote_code=False, output_loading_info=True
            )
    except Exception as error:  # each library under transformers has exceptions of its own
        raise FstasrError(
            f"{source}: cannot be loaded ({first_line(error)}); give a complete CTC model"
        ) from None
    if untrained := sorted(key for key in report["missing_keys"] if "_head." in key):
        raise FstasrError(f"{source}: lacks {examples(untrained)}; give a model fine-tuned for CTC")
    model = HuggingFaceModel(description, extractor, network.float().eval())
    if not hasattr(network.config, "conv_stride"):
        _check_frame_shift(model, source)
    return model


def huggingface_digests(source: str) -> list[str | None]:
    if not (folder := Path(source)).is_dir():
        config = _file(source, "config.json")
        return [config.parent.name if config else None]  # the commit, in the hub's cache
    weights = sorted([*folder.glob("*.safetensors"), *folder.glob("*.bin")])
    return [file_digest(file) for file in (*(folder / name for name in SETTINGS_FILES), *weights)]


def huggingface_language(source: str, language: str | None = None) -> str | None:
    if adapter := _settings(source, "tokenizer_config.json").get("target_lang"):
        return declared_language(language or adapter)
    card = _file(source, "README.md")
    return card and card_language(read_text(card))


def _check_frame_shift(model: HuggingFaceModel, source: str) -> None:
    """Filterbank models state their subsampling in many ways, and a wrong one shifts every time."""
    probe = np.zeros(round(_PROBE * model.sample_rate), np.float32)
    measured = _PROBE / sum(map(len, model.score_blocks(probe)))
    if not math.isclose(measured, model.frame_shift, rel_tol=0.2):
        raise FstasrError(
            f"{source}: gives a frame every {measured:.3f} s, where its configuration suggests "
            f"{model.frame_shift:.3f} s; score the audio yourself and decode the scores"
        )


def audio_settings(source: str) -> dict[str, Any]:
    """Those of the feature extractor; empty if the model has none."""
    own = _settings(source, "preprocessor_config.json")
    audio = own or _settings(source, "processor_config.json").get("feature_extractor")
    return audio if isinstance(audio, dict) else {}


def _describe(source: str) -> _Description:
    config = _settings(source, "config.json")
    audio = audio_settings(source)
    try:
        rate = int(audio.get("sampling_rate", 16000))
        hop, shortest = _geometry(config, audio, rate)
        if min(rate, hop) > 0:
            return _Description(_units(source, config), rate, hop, shortest)
    except FstasrError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError):
        pass
    raise FstasrError(f"{source}: config.json does not describe a CTC speech model; give one")


def _geometry(config: dict[str, Any], audio: dict[str, Any], rate: int) -> tuple[int, int]:
    if "conv_stride" in config:
        hop = shortest = 1
        for kernel, stride in zip(config["conv_kernel"], config["conv_stride"], strict=True):
            shortest += (kernel - 1) * hop
            hop *= stride
        shortest += hop * (config.get("squeeze_factor", 1) - 1)
    else:
        encoder = config.get("encoder_config") or config
        convolutions = encoder.get("subsampling_conv_stride", 1) ** 2
        hop = audio.get("hop_length", round(_FILTERBANK_SHIFT * rate)) * audio.get("stride", 1)
        hop *= encoder.get("subsampling_factor", convolutions)
        shortest = round(_FILTERBANK_LENGTH * rate) + 4 * hop
    if config.get("add_adapter"):
        hop *= config["adapter_stride"] ** config["num_adapter_layers"]
    return int(hop), int(shortest)


def _units(source: str, config: dict[str, Any]) -> CtcUnits:
    tokenizer = _settings(source, "tokenizer_config.json")
    path = _file(source, "vocab.json") or _file(source, "tokenizer.json")
    if path is None:
        raise FstasrError(
            f"{source}: has no vocab.json or tokenizer.json; give a model fine-tuned for CTC"
        )
    content = parse_json(read_text(path), path)
    if tokenizer.get("target_lang") in content:  # MMS has a vocabulary for each language
        content = content[tokenizer["target_lang"]]
    named = dict(enumerate(by_column(json_vocabulary(content, path), path)))
    for token, column in _settings(source, "added_tokens.json").items():
        named.setdefault(column, token)
    width, blank = config["vocab_size"], config.get("pad_token_id")
    if width > _MOST_COLUMNS or (blank is not None and not 0 <= blank < width):
        raise ValueError
    # The network may have more columns than the tokenizer has tokens, or fewer.
    tokens = [named.get(column, unused_token(column)) for column in range(width)]
    delimiter = tokenizer.get("word_delimiter_token")
    if isinstance(delimiter, dict):
        delimiter = delimiter["content"]
    units = infer_units(tokens, blank=blank, delimiter=delimiter)
    if units.num_columns != width:
        raise FstasrError(f"{source}: names no blank; set pad_token_id in config.json")
    return units


def _settings(source: str, name: str) -> dict[str, Any]:
    """A JSON file of the model; empty if the model has none."""
    path = _file(source, name)
    content = {} if path is None else parse_json(read_text(path), path)
    if not isinstance(content, dict):
        raise FstasrError(f"{path}: is not a JSON object; copy it again")
    return content


def _file(source: str, name: str) -> Path | None:
    if Path(source).is_dir():
        return path if (path := Path(source, name)).exists() else None
    _require(source, "huggingface_hub")
    hub = importlib.import_module("huggingface_hub")
    errors = importlib.import_module("huggingface_hub.errors")
    try:
        if cached := hub.try_to_load_from_cache(source, name):
            return Path(cached) if isinstance(cached, str) else None  # else known to be absent
        return Path(hub.hf_hub_download(source, name))
    except Exception as error:  # the hub passes on those of its HTTP client
        offline = isinstance(error, errors.LocalEntryNotFoundError)
        if name != "config.json" and (offline or isinstance(error, errors.EntryNotFoundError)):
            return None
        raise FstasrError(
            f"{source}: no such file or folder, and no Hugging Face model of that name could be "
            "fetched; check the path or name, your connection and your access to the model"
        ) from None


def _require(source: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        what = "is" if Path(source).is_dir() else "no such file or folder; it may be"
        raise FstasrError(
            f"{source}: {what} a Hugging Face model, which needs `pip install torch transformers`"
        )


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__
