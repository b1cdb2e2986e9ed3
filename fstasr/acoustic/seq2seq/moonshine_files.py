"""Where the files of a Moonshine export are, and what its tokens write."""

import base64
import binascii
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fstasr.acoustic.ctc.huggingface import model_file, model_settings
from fstasr.acoustic.ctc.tokens import json_vocabulary, parse_json
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.files import read_bytes
from fstasr.core.text import read_lines, read_text

_ENCODER, _DECODER = "encoder_model", "decoder_model_merged"
_NETWORK = re.compile(rf"({_ENCODER}|{_DECODER})(?P<variant>.*)\.(?:onnx|ort)")
"""A variant is a precision, such as `_quantized` or `.int8`."""
_TOKEN_FILES = ("tokenizer.bin", "tokenizer.json", "tokens.txt")
_OTHER_EXPORTS = {
    "uncached_decode*.onnx": "Moonshine's older export in four files",
    "decoder_kv*.ort": "a streaming Moonshine",
}
_HUB_NAME = re.compile(r"\w[\w.-]*/[\w.-]*moonshine[\w.-]*", re.ASCII | re.IGNORECASE)
_REMEDY = (
    f"give an export with {_ENCODER} and {_DECODER} (.onnx or .ort), "
    "such as onnx-community/moonshine-tiny-ONNX"
)
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")
_SPECIAL = re.compile(rb"<unk>|</?s>|<<ST_\d+>>")
_WORD_MARK = "▁".encode()


@dataclass(frozen=True)
class MoonshineFiles:
    encoder: Path
    decoder: Path
    tokens: Path


def is_moonshine(location: str) -> bool:
    """Of a folder, a network in it or a hub name. It opens no network and fetches nothing."""
    if not os.path.exists(location):  # noqa: PTH110 (unlike pathlib, it takes overlong names)
        return _HUB_NAME.fullmatch(location) is not None
    path = Path(location)
    folder = _network_folder(path)
    is_part = path.suffix in (".onnx", ".ort") and _other_export(folder)
    if not (path.is_dir() or _NETWORK.fullmatch(path.name) or is_part):
        return False
    with suppress(FstasrError):  # Whisper's exports have the same file names
        if kind := model_settings(str(_home(folder)), "config.json").get("model_type"):
            return str(kind).startswith("moonshine")
    return bool(_variants(folder, _ENCODER) or _variants(folder, _DECODER) or _other_export(folder))


def moonshine_files(location: str) -> MoonshineFiles:
    """From the hub they are fetched. A network that is named chooses the variant."""
    path = Path(location) if Path(location).exists() else _fetched(location)
    folder = _network_folder(path)
    encoders, decoders = _variants(folder, _ENCODER), _variants(folder, _DECODER)
    if not (encoders and decoders):
        lacking = f"has no {_DECODER if encoders else _ENCODER}"
        found = f"is {other}" if (other := _other_export(folder)) else lacking
        raise FstasrError(f"{place(location)}: {found}; {_REMEDY}")
    variant = named["variant"] if (named := _NETWORK.fullmatch(path.name)) else ""
    places = [each / name for each in (folder, _home(folder)) for name in _TOKEN_FILES]
    tokens = next((each for each in places if each.exists()), None)
    if tokens is None:
        raise FstasrError(
            f"{place(location)}: has no token list; put one of {examples(_TOKEN_FILES)} there"
        )
    return MoonshineFiles(_chosen(encoders, variant), _chosen(decoders, variant), tokens)


def read_pieces(path: Path) -> list[bytes]:
    """What each token writes, as `LabelModel.pieces` has it."""
    read = {".bin": _packed_tokens, ".json": _json_tokens, ".txt": _base64_tokens}[path.suffix]
    return [b"" if _SPECIAL.fullmatch(x) else x.replace(_WORD_MARK, b" ") for x in read(path)]


def _network_folder(path: Path) -> Path:
    if not path.is_dir():
        return path.parent
    return path / "onnx" if _variants(path / "onnx", _ENCODER) else path


def _home(folder: Path) -> Path:
    """Hugging Face repositories keep their exports in a folder below the JSON files."""
    return folder.absolute().parent if folder.absolute().name == "onnx" else folder


def _variants(folder: Path, network: str) -> dict[str, Path]:
    files = sorted(folder.glob(f"{network}*"))
    return {found["variant"]: file for file in files if (found := _NETWORK.fullmatch(file.name))}


def _chosen(variants: dict[str, Path], wanted: str) -> Path:
    if file := variants.get(wanted) or variants.get(""):
        return file
    first, *others = variants.values()
    if others:
        raise FstasrError(
            f"{place(first.parent)}: holds several variants; "
            f"give one of {examples(map(str, variants.values()))}"
        )
    return first


def _other_export(folder: Path) -> str | None:
    return next((kind for name, kind in _OTHER_EXPORTS.items() if any(folder.glob(name))), None)


def _fetched(name: str) -> Path:
    """The folder in the hub's cache."""
    model_file(name, "config.json")  # only this one says why the hub cannot be reached
    for needed in (f"onnx/{_ENCODER}.onnx", f"onnx/{_DECODER}.onnx", "tokenizer.json"):
        if (file := model_file(name, needed)) is None:
            raise FstasrError(f"{name}: has no {needed}; {_REMEDY}")
    assert file is not None
    return file.parent


def _packed_tokens(path: Path) -> list[bytes]:
    """The makers' format: each token follows its length, which takes two bytes from 128 on."""
    data, at, tokens = read_bytes(path), 0, []
    while at < len(data):
        size, at = data[at], at + 1
        if size >= 128:
            size, at = size - 128 + 128 * int.from_bytes(data[at : at + 1], "little"), at + 1
        tokens.append(data[at : at + size])
        at += size
    if at > len(data):
        raise FstasrError(f"{place(path)}: is cut off; copy it again")
    return tokens


def _json_tokens(path: Path) -> list[bytes]:
    pairs = json_vocabulary(parse_json(read_text(path), path), path)
    named = {column: token for token, column in pairs}
    tokens = [named.get(column, "") for column in range(len(named))]
    return [bytes.fromhex(x[1]) if (x := _BYTE.fullmatch(t)) else t.encode() for t in tokens]


def _base64_tokens(path: Path) -> list[bytes]:
    """As sherpa-onnx writes them."""
    tokens: list[bytes] = []
    for number, line in read_lines(path):
        token, _, column = line.rpartition(" ")
        with suppress(binascii.Error, ValueError):
            if int(column) == len(tokens):
                tokens.append(base64.b64decode(token, validate=True))
                continue
        raise FstasrError(
            f"{place(path, number)}: found {line[:60]!r}, not a token in base64 and the id "
            f"{len(tokens)}; put this model's own token list there"
        )
    return tokens
