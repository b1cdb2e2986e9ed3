"""CTC models in ONNX files, which take a waveform or log-mel features."""

import importlib.util
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fstasr.acoustic.ctc.architectures import refuse_unless_ctc
from fstasr.acoustic.ctc.huggingface import (
    SETTINGS_FILES,
    audio_settings,
    check_exported_language,
    first_line,
    huggingface_language,
    load_huggingface_tokens,
)
from fstasr.acoustic.ctc.languages import declared_language
from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.acoustic.ctc.streaming import StreamingNetwork, StreamingOnnxModel, streaming_network
from fstasr.acoustic.ctc.tensors import MOST_BINS, TENSOR_TYPES
from fstasr.acoustic.ctc.tokens import infer_units, list_tokens, tokenizer_files, with_tokenizers
from fstasr.acoustic.ctc.windows import score_in_windows
from fstasr.acoustic.device import CPU, onnx_providers
from fstasr.acoustic.units import CtcUnits
from fstasr.core.digest import file_digest
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.types import Floats, Samples, Scores, Seconds
from fstasr.features.filterbank import ICEFALL, NEMO, WENET, Filterbank

_TOKEN_FILES = (
    *("tokens.txt", "vocab.json", "tokenizer.vocab", "units.txt", "words.txt"),
    *("dict.ltr.txt", "tokenizer.json"),
)
_WEIGHT_FILES = ("*.data", "*.onnx_data*", "*.weight*", "*.bin", "*.pb")
_PROBE: Seconds = 1.92  # a whole number of frames at 10, 20, 30, 40, 60 and 80 ms
_SHORTEST: Seconds = 0.1  # subsampling convolutions fail on less
_VARIANCE_FLOOR = 1e-7
_RATES = range(4000, 192_001)
_ONLY_FATAL = 4


@dataclass(frozen=True, eq=False)
class Network:
    path: Path
    session: Any
    sample_rate: int
    filterbank: Filterbank | None
    """None if the network takes the waveform."""
    bins_first: bool = False
    normalizes_waveform: bool = False
    frames_last: bool = False
    """Of its output, as in the encoders of NeMo's transducers."""

    def logits(self, samples: Samples) -> Floats:
        """[frames, tokens], without any padding."""
        signal = self._signal(samples)
        first, *others = self.session.get_inputs()
        batch = (signal.T if self.bins_first else signal)[None]
        feed: dict[str, Any] = {first.name: np.ascontiguousarray(batch, TENSOR_TYPES[first.type])}
        for other in others:
            is_mask = len(other.shape) == 2
            value = np.ones((1, len(signal))) if is_mask else np.array([len(signal)])
            feed[other.name] = value.astype(TENSOR_TYPES[other.type])
        try:
            outputs = [np.asarray(output) for output in self.session.run(None, feed)]
        except Exception as error:  # onnxruntime's exceptions share no other base
            raise FstasrError(
                f"{place(self.path)}: fails on {len(samples) / self.sample_rate:.2f} s of audio "
                f"({first_line(error)}); export it with a dynamic time axis"
            ) from None
        logits: Floats = outputs[0]
        if logits.ndim != 3 or len(logits) != 1 or logits.dtype.kind != "f":
            raise FstasrError(
                f"{place(self.path)}: its first output has shape {logits.shape}; "
                "give a CTC model, whose output is [batch, frames, tokens]"
            )
        lengths = [x for x in outputs[1:] if x.shape == (1,) and x.dtype.kind == "i"]
        logits = logits.transpose(0, 2, 1) if self.frames_last else logits
        return logits[0, : lengths[0][0] if lengths else None]

    def _signal(self, samples: Samples) -> Floats:
        if self.filterbank:
            return self.filterbank.features(samples, self.sample_rate)
        if self.normalizes_waveform:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + _VARIANCE_FLOOR)
        return samples


@dataclass(frozen=True, eq=False)
class OnnxModel:
    """A `FrameModel` around an onnxruntime session."""

    network: Network
    units: CtcUnits
    hop: int
    """Samples from one frame to the next."""

    @property
    def sample_rate(self) -> int:
        return self.network.sample_rate

    @property
    def frame_shift(self) -> Seconds:
        return self.hop / self.sample_rate

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        rate = self.sample_rate
        if len(samples) >= _SHORTEST * rate:
            yield from score_in_windows(self._score, samples, first_frame, hop=self.hop, rate=rate)

    def _score(self, samples: Samples) -> Scores:
        return normalize_ctc(self.network.logits(samples))


def load_onnx_model(path: Path, device: str = CPU) -> OnnxModel | StreamingOnnxModel:
    """Exports seldom state their subsampling or width, so both are measured on noise."""
    network = _open_network(path, device)
    if isinstance(network, StreamingNetwork):
        width, frame_shift = network.measure()
        return StreamingOnnxModel(network, _units(path, network.session, width), frame_shift)
    size = round(_PROBE * network.sample_rate)
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, 2 * size).astype(np.float32)
    short, long = network.logits(noise[:size]), network.logits(noise)
    if len(long) <= len(short) or not 0.001 < _PROBE / (len(long) - len(short)) < 0.5:
        raise FstasrError(
            f"{place(path)}: gives {len(short)} frames for {_PROBE} s and {len(long)} for twice "
            "that; give a CTC model, whose output is [batch, frames, tokens]"
        )
    units = _units(path, network.session, long.shape[1])
    return OnnxModel(network, units, round(size / (len(long) - len(short))))


def onnx_digests(path: Path) -> list[str | None]:
    """Of the network, the weights that a large one keeps beside it, its tokens and settings."""
    outside = sorted(file for pattern in _WEIGHT_FILES for file in path.parent.glob(pattern))
    beside = (_home(path) / name for name in (*_TOKEN_FILES, *SETTINGS_FILES))
    return [file_digest(file) for file in (path, *outside, *beside, *tokenizer_files(_home(path)))]


def check_onnx_language(path: Path, language: str | None) -> None:
    if language and (_home(path) / "config.json").exists():
        check_exported_language(str(_home(path)), language)


def onnx_language(path: Path, model: OnnxModel | StreamingOnnxModel) -> str | None:
    stated = model.network.session.get_modelmeta().custom_metadata_map.get("language", "")
    return declared_language(stated) or huggingface_language(str(_home(path)))


def _open_network(path: Path, device: str) -> Network | StreamingNetwork:
    check_onnx_device(path, device)
    session = open_session(path, device)
    inputs, metadata = session.get_inputs(), session.get_modelmeta().custom_metadata_map
    audio = audio_settings(str(_home(path)))
    rate = stated_rate(path, metadata.get("sample_rate", audio.get("sampling_rate", 16000)))
    if streaming := streaming_network(path, session, rate):
        return streaming  # its model_type may be that of a transducer
    # The encoder of a transducer has the shape of a CTC model, but gives no scores.
    names = [each.stem for each in path.parent.glob("*.onnx")] if "encoder" in path.stem else []
    refuse_unless_ctc(
        place(path), [metadata.get("model_type", ""), session.get_outputs()[0].name, *names]
    )
    ranks = [len(each.shape) for each in inputs]
    if ranks not in ([2], [3], [2, 1], [3, 1], [2, 2], [3, 2]) or any(
        each.type not in TENSOR_TYPES for each in inputs
    ):
        raise FstasrError(
            f"{place(path)}: takes {examples([each.name for each in inputs])}; give an export that "
            "takes a waveform or features and at most their lengths, or a streaming one of "
            "icefall, NeMo or WeNet with sherpa-onnx's metadata"
        )
    if ranks[0] == 2:
        normalizes = bool(audio.get("do_normalize", True))
        return Network(path, session, rate, None, normalizes_waveform=normalizes)
    return feature_network(path, session, rate, stated_filterbank(path, metadata, inputs[0].name))


def stated_rate(path: Path, stated: object) -> int:
    rate = str(stated)
    if not (rate.isdecimal() and len(rate) < 9 and int(rate) in _RATES):
        raise FstasrError(f"{place(path)}: its sample rate is {rate[:20]!r}; state it in Hz")
    return int(rate)


def feature_network(path: Path, session: Any, rate: int, filterbank: Filterbank) -> Network:
    """With the number of bins that the network declares."""
    bins_first = filterbank.is_librosa
    if isinstance(bins := session.get_inputs()[0].shape[1 if bins_first else 2], int):
        if not 3 <= bins <= MOST_BINS:
            raise FstasrError(f"{place(path)}: takes {bins} features; give a model of log-mel ones")
        filterbank = replace(filterbank, num_bins=bins)
    return Network(path, session, rate, filterbank, bins_first)


def check_onnx_device(path: Path, device: str) -> None:
    if not all(map(importlib.util.find_spec, ("onnxruntime", "kaldi_native_fbank"))):
        raise FstasrError(
            f"{place(path)}: an ONNX model needs `pip install onnxruntime kaldi-native-fbank`"
        )
    onnx_providers(device)


def open_session(path: Path, device: str) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = _ONLY_FATAL
    # Otherwise its threads spin all through the search between two calls.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    if re.fullmatch("[0-9]{1,4}", threads := os.environ.get("OMP_NUM_THREADS", "")):
        options.intra_op_num_threads = int(threads)  # as torch does; onnxruntime has no variable
    providers = onnx_providers(device)
    try:
        session = onnxruntime.InferenceSession(str(path), options, providers)
    except Exception as error:  # as above
        raise FstasrError(
            f"{place(path)}: cannot be loaded ({first_line(error)}); copy or export it again"
        ) from None
    if len(session.get_providers()) < len(providers):  # it falls back to the CPU by itself
        raise FstasrError(
            f"onnxruntime could not start the device {device!r}; check its drivers, or give cpu"
        )
    return session


def stated_filterbank(path: Path, metadata: dict[str, str], input_name: str) -> Filterbank:
    """A wrong front end gives plausible nonsense, so an unknown one is never guessed."""
    kind = metadata.get("model_type", "")
    if kind in ("zipformer2_ctc", "wenet_ctc"):
        return WENET if kind == "wenet_ctc" else ICEFALL
    is_nemo = kind.startswith("EncDec") or (not kind and input_name == "audio_signal")
    if not is_nemo or metadata.get("is_giga_am") == "1":
        raise FstasrError(
            f"{place(path)}: takes features of an unknown kind (model_type {kind[:40]!r}); give a "
            "NeMo, zipformer2_ctc or wenet_ctc export, or score the audio yourself"
        )
    method = metadata.get("normalize_type", "per_feature")
    if method not in ("per_feature", "NA", ""):
        raise FstasrError(
            f"{place(path)}: has normalize_type {method[:40]!r}, which is not supported; "
            "score the audio yourself and decode the scores"
        )
    return replace(NEMO, normalizes_bins=method == "per_feature")


def _home(path: Path) -> Path:
    """Hugging Face repositories keep their exports in a folder below the JSON files."""
    folder = path.absolute().parent
    is_below = folder.name == "onnx" and not any((folder / n).exists() for n in _TOKEN_FILES)
    return folder.parent if is_below else folder


def _units(path: Path, session: Any, width: int) -> CtcUnits:
    folder = _home(path)
    source = next((folder / name for name in _TOKEN_FILES if (folder / name).exists()), None)
    if source is None:
        raise FstasrError(f"{place(path)}: has no token list beside it; put tokens.txt there")
    if source.suffix == ".json" and (folder / "config.json").exists():
        units = load_huggingface_tokens(str(folder))
    else:
        tokens = list_tokens(source)
        blank = _declared_blank(session.get_modelmeta().custom_metadata_map, len(tokens))
        units = infer_units(tokens, blank=len(tokens) if width == len(tokens) + 1 else blank)
        if width == len(tokens) < units.num_columns:  # none is named; torch's default is the first
            units = infer_units(tokens, blank=0)
    if units.num_columns != width:
        raise FstasrError(
            f"{place(path)}: gives {width} score columns, but {source.name} names "
            f"{units.num_columns}; put this model's own token list beside it"
        )
    return with_tokenizers(units, folder)


def _declared_blank(metadata: dict[str, str], num_tokens: int) -> int | None:
    stated = metadata.get("blank_id", "")
    if stated.isdecimal() and len(stated) < 9 and int(stated) < num_tokens:
        return int(stated)
    return 0 if metadata.get("model_type", "").startswith("omnilingual") else None
