"""Telling the families of label models apart, and loading one."""

from collections.abc import Callable
from pathlib import Path

from fstasr.acoustic.ctc.huggingface import huggingface_digests
from fstasr.acoustic.model import LabelModel
from fstasr.acoustic.seq2seq.moonshine import is_moonshine, load_moonshine
from fstasr.acoustic.seq2seq.transducer import is_transducer, load_transducer
from fstasr.acoustic.seq2seq.whisper import is_whisper, load_whisper
from fstasr.core.digest import digest, file_digest

Loader = Callable[[str, str | None, str], LabelModel]
"""It takes the location, the language and the device."""

_FAMILIES: tuple[tuple[Callable[[str], bool], Loader], ...] = (
    (is_transducer, load_transducer),
    (is_moonshine, load_moonshine),
    (is_whisper, load_whisper),
)
_MODEL_FILES = (".onnx", ".ort", ".safetensors", ".bin", ".json")


def label_loader(location: str) -> Loader | None:
    """None if it is no label model."""
    return next((load for is_own, load in _FAMILIES if is_own(location)), None)


def label_weights_id(location: str) -> str:
    if not (path := Path(location)).exists():
        return digest(huggingface_digests(location))
    folder = path if path.is_dir() else path.parent
    files = sorted([*folder.glob("*"), *folder.glob("onnx/*"), folder / "tokens.txt"])
    own = (file for file in files if file.suffix in _MODEL_FILES or file.name == "tokens.txt")
    return digest([file_digest(file) for file in own], path.is_file() and path.name)
