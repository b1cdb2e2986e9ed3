"""CTC models in Hugging Face's format. Their units are read without torch or the weights."""

import importlib.util
import json
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fstasr.acoustic.ctc.architectures import (
    Geometry,
    derived_geometry,
    filterbank_geometry,
    refuse_unless_ctc,
)
from fstasr.acoustic.ctc.languages import card_language, choose_adapter, declared_language
from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.acoustic.ctc.tokens import (
    by_column,
    infer_units,
    is_special,
    json_vocabulary,
    parse_json,
    unused_token,
    with_tokenizers,
)
from fstasr.acoustic.ctc.windows import score_in_windows
from fstasr.acoustic.device import CPU, check_torch_device
from fstasr.acoustic.units import CtcUnits
from fstasr.core.digest import file_digest
from fstasr.core.errors import FstasrError, examples
from fstasr.core.huggingface import quietly
from fstasr.core.text import read_text
from fstasr.core.types import Samples, Scores, Seconds

_PROBE: Seconds = 1.92  # a whole number of frames at 10, 20, 30, 40, 60 and 80 ms
_MOST_COLUMNS = 2_000_000
_LARGEST_HEADER = 1 << 26
_ONLY_IN_TRAINING = ("masked_spec_embed", "num_batches_tracked")
SETTINGS_FILES = (
    *("config.json", "preprocessor_config.json", "processor_config.json"),
    *("vocab.json", "tokenizer.json", "tokenizer_config.json", "added_tokens.json"),
)


@dataclass(frozen=True)
class _Description:
    units: CtcUnits
    sample_rate: int
    geometry: Geometry
    adapter: str | None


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
        return self.description.geometry.hop / self.sample_rate

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        (hop, shortest), rate = self.description.geometry, self.sample_rate
        if len(samples) >= shortest:
            yield from score_in_windows(self._score, samples, first_frame, hop=hop, rate=rate)

    def _score(self, samples: Samples) -> Scores:
        return normalize_ctc(_logits(self.extractor, self.network, samples, self.sample_rate))


def load_huggingface_units(source: str, language: str | None = None) -> tuple[CtcUnits, Seconds]:
    description = _describe(source, language)
    return description.units, description.geometry.hop / description.sample_rate


def load_huggingface_tokens(source: str) -> CtcUnits:
    """For an export, whose frame shift is measured."""
    with _describing(source):
        return _units(source, _config(source), _adapter(source, None))


def check_exported_language(source: str, language: str) -> None:
    """An export has one adapter built in."""
    if (own := _adapter(source, None)) != _adapter(source, language):
        raise FstasrError(
            f"{source}: was exported for {own}, its target_lang; export it for {language!r}"
        )


def check_huggingface_device(source: str, device: str) -> None:
    require_modules(source, "torch", "transformers")
    check_torch_device(device)


def load_huggingface_model(
    source: str, language: str | None = None, device: str = CPU
) -> HuggingFaceModel:
    description = _describe(source, language)
    check_huggingface_device(source, device)
    extractor, network = _load_network(source, description.adapter)
    model = HuggingFaceModel(description, extractor, network.to(device))
    if not hasattr(network.config, "conv_stride"):  # the others state it in many ways
        rate = model.sample_rate
        measured = _measured_hop(source, extractor, network, rate) / rate
        if not math.isclose(measured, model.frame_shift, rel_tol=0.1):
            raise FstasrError(
                f"{source}: gives a frame every {measured:.3f} s, where its configuration suggests "
                f"{model.frame_shift:.3f} s; score the audio yourself and decode the scores"
            )
    return model


def _load_network(source: str, adapter: str | None) -> tuple[Any, Any]:
    """The feature extractor and the network."""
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
            missing = {key for key in report["missing_keys"] if not key.endswith(_ONLY_IN_TRAINING)}
            if adapter and _adapter_file(source, adapter):
                network.load_adapter(adapter)
                missing = {k for k in missing if "adapter_layer." not in k and "lm_head." not in k}
    except Exception as error:  # each library under transformers has exceptions of its own
        raise FstasrError(
            f"{source}: transformers {transformers.__version__} cannot load it "
            f"({first_line(error)}); check that its files are complete, or update transformers"
        ) from None
    if any(key.endswith(".weight_g") for key in report["unexpected_keys"]):
        missing = {key for key in missing if ".parametrizations." not in key}  # only renamed
    if untrained := sorted(key for key in missing if "_head." in key):
        raise FstasrError(f"{source}: lacks {examples(untrained)}; give a model fine-tuned for CTC")
    if missing:
        raise FstasrError(
            f"{source}: its checkpoint lacks weights that config.json calls for, which would be "
            f"random: {examples(sorted(missing), 3)}; copy the model again, or mend config.json"
        )
    return extractor, network.float().eval()


def _logits(extractor: Any, network: Any, samples: Samples, rate: int) -> Scores:
    import torch

    inputs = extractor(samples, sampling_rate=rate, return_tensors="pt").to(network.device)
    with torch.inference_mode():
        logits: Scores = network(**inputs).logits[0].cpu().numpy()
    return logits


def _measured_hop(source: str, extractor: Any, network: Any, rate: int) -> int:
    """From two lengths, so that the frames lost at the edges cancel."""
    size = round(_PROBE * rate)
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, 2 * size).astype(np.float32)
    short, long = (len(_logits(extractor, network, x, rate)) for x in (noise[:size], noise))
    if long <= short:
        raise FstasrError(f"{source}: gives no more frames for longer audio; give a CTC model")
    return round(size / (long - short))


def huggingface_digests(source: str) -> list[str | None]:
    if not (folder := Path(source)).is_dir():
        config = model_file(source, "config.json")
        return [config.parent.name if config else None]  # the commit, in the hub's cache
    weights = sorted([*folder.glob("*.safetensors"), *folder.glob("*.bin")])
    return [file_digest(file) for file in (*(folder / name for name in SETTINGS_FILES), *weights)]


def huggingface_language(source: str, language: str | None = None) -> str | None:
    if adapter := _adapter(source, language):
        return declared_language(adapter)
    card = model_file(source, "README.md")
    return card_language(read_text(card)) if card else None


def audio_settings(source: str) -> dict[str, Any]:
    """Those of the feature extractor; empty if the model has none."""
    own = model_settings(source, "preprocessor_config.json")
    audio = own or model_settings(source, "processor_config.json").get("feature_extractor")
    return audio if isinstance(audio, dict) else {}


@contextmanager
def _describing(source: str) -> Iterator[None]:
    """The JSON files may hold anything."""
    try:
        yield
    except FstasrError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError):
        raise FstasrError(
            f"{source}: config.json does not describe a CTC speech model; give one"
        ) from None


def _describe(source: str, language: str | None) -> _Description:
    with _describing(source):
        config, audio = _config(source), audio_settings(source)
        adapter, rate = _adapter(source, language), int(audio.get("sampling_rate", 16000))
        units = _units(source, config, adapter)
        _check_head(source, adapter)
        geometry = derived_geometry(config, audio, rate) or _measured_geometry(source, rate)
        if min(rate, geometry.hop) <= 0:
            raise ValueError
        return _Description(units, rate, geometry, adapter)


def _config(source: str) -> dict[str, Any]:
    config = model_settings(source, "config.json")
    refuse_unless_ctc(source, [config.get("model_type", ""), *(config.get("architectures") or ())])
    return config


def _measured_geometry(source: str, rate: int) -> Geometry:
    try:
        require_modules(source, "torch", "transformers")
        extractor, network = _load_network(source, None)
    except FstasrError as error:
        raise FstasrError(
            f"{error}. Its frame shift is known only by running it; for stored scores, give its "
            "vocabulary file as the model, with --frame-shift"
        ) from None
    return filterbank_geometry(_measured_hop(source, extractor, network, rate), rate)


def _check_head(source: str, adapter: str | None) -> None:
    """Before a graph is compiled for it, if the checkpoint is at hand."""
    # MMS has English in its own weights.
    if (
        adapter
        and adapter != "eng"
        and _languages(source)[1:]
        and not _adapter_file(source, adapter)
    ):
        raise FstasrError(
            f"{source}: has a vocabulary for {adapter}, but no adapter.{adapter}.safetensors; "
            "put that beside config.json"
        )
    names = _tensor_shapes(Path(source, "model.safetensors"))
    if names and not adapter and not any("head." in name for name in names):
        raise FstasrError(f"{source}: its weights lack a CTC head; give a model fine-tuned for CTC")


def _tensor_shapes(path: Path | None) -> dict[str, list[int]]:
    """From the header of a safetensors file; empty for any other."""
    if path is not None:
        with suppress(OSError, ValueError, AttributeError), path.open("rb") as file:
            size = int.from_bytes(file.read(8), "little")
            header = json.loads(file.read(min(size, _LARGEST_HEADER)))
            return {name: entry["shape"] for name, entry in header.items() if "shape" in entry}
    return {}


def _languages(source: str) -> list[str]:
    """MMS has a vocabulary and an adapter for each."""
    vocabularies = model_settings(source, "vocab.json")
    return [*vocabularies] if all(isinstance(x, dict) for x in vocabularies.values()) else []


def _adapter(source: str, language: str | None) -> str | None:
    if not (vocabularies := _languages(source)):
        return None
    language = language or model_settings(source, "tokenizer_config.json").get("target_lang")
    if not language and len(vocabularies) > 1:
        raise FstasrError(
            f"{source}: has a vocabulary for each of {examples(vocabularies)}; "
            "choose one with --language"
        )
    return choose_adapter(vocabularies, language or vocabularies[0], source)


def _adapter_file(source: str, adapter: str) -> Path | None:
    name = f"adapter.{adapter}"
    return model_file(source, f"{name}.safetensors") or model_file(source, f"{name}.bin")


def _units(source: str, config: dict[str, Any], adapter: str | None) -> CtcUnits:
    tokenizer = model_settings(source, "tokenizer_config.json")
    path = model_file(source, "vocab.json") or model_file(source, "tokenizer.json")
    if path is None:
        raise FstasrError(
            f"{source}: has no vocab.json or tokenizer.json; give a model fine-tuned for CTC"
        )
    content = parse_json(read_text(path), path)
    listed = by_column(json_vocabulary(content[adapter] if adapter else content, path), path)
    named = dict(enumerate(listed))
    for token, column in model_settings(source, "added_tokens.json").items():
        named.setdefault(column, token)
    width, blank = config["vocab_size"], _declared_blank(config)
    pad = _token_named(tokenizer, "pad_token")
    if adapter and (own := _adapter_file(source, adapter)):  # config.json is of another language
        width = _tensor_shapes(own).get("lm_head.weight", [len(listed)])[0]
        blank = blank if blank is not None and is_special(named.get(blank, "")) else None
    if pad in listed and (adapter or blank is None):
        blank = listed.index(pad)
    if width > _MOST_COLUMNS or (blank is not None and not 0 <= blank < width):
        raise ValueError
    # The network may have more columns than the tokenizer has tokens, or fewer.
    tokens = [named.get(column, unused_token(column)) for column in range(width)]
    delimiter = _token_named(tokenizer, "word_delimiter_token")
    units = infer_units(tokens, blank=blank, delimiter=delimiter)
    if units.num_columns != width:
        raise FstasrError(f"{source}: names no blank; set pad_token_id in config.json")
    if units.word_prefix or units.continuation:
        model_file(source, "tokenizer.json")  # from the hub, it arrives in the same folder
    return with_tokenizers(units, path.absolute().parent)


def _declared_blank(config: dict[str, Any]) -> Any:
    usual = 0 if config.get("model_type") == "omniasr_ctc" else config.get("pad_token_id")
    return usual if config.get("blank_token_id") is None else config["blank_token_id"]


def _token_named(tokenizer: dict[str, Any], role: str) -> Any:
    token = tokenizer.get(role)
    return token["content"] if isinstance(token, dict) else token


def model_settings(source: str, name: str) -> dict[str, Any]:
    """A JSON file of the model; empty if the model has none."""
    path = model_file(source, name)
    content = {} if path is None else parse_json(read_text(path), path)
    if not isinstance(content, dict):
        raise FstasrError(f"{path}: is not a JSON object; copy it again")
    return content


def model_file(source: str, name: str) -> Path | None:
    if Path(source).is_dir():
        return path if (path := Path(source, name)).exists() else None
    require_modules(source, "huggingface_hub")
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


def require_modules(source: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        what = "is" if Path(source).is_dir() else "no such file or folder; it may be"
        raise FstasrError(
            f"{source}: {what} a Hugging Face model, which needs `pip install torch transformers`"
        )


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__
