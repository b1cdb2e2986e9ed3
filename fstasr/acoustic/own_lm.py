"""The LM that comes with a CTC model, in the `language_model/` folder that pyctcdecode saves."""

import importlib
import logging
import math
from dataclasses import dataclass
from pathlib import Path

from fstasr.acoustic.ctc.huggingface import first_line
from fstasr.acoustic.ctc.tokens import parse_json
from fstasr.acoustic.load import is_hugging_face
from fstasr.core.builtin import BUILTIN
from fstasr.core.digest import digest
from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.files import uncompressed_name
from fstasr.core.text import read_text
from fstasr.core.types import StrPath

_log = logging.getLogger(__name__)

_FOLDER = "language_model"
_ATTRS = "attrs.json"
_SUFFIXES = ((".bin", ".binary"), (".arpa",))
"""A binary is preferred, as its ARPA file is often left beside it."""
_USUAL_WEIGHTS = {"alpha": 0.5, "beta": 1.5, "unk_score_offset": -10.0}


@dataclass(frozen=True)
class OwnLm:
    """pyctcdecode maximises `acoustic + alpha * ln P + beta * words`."""

    path: Path
    alpha: float
    beta: float
    unk_score_offset: float
    """Added to log10 P for an unknown word."""

    @property
    def id(self) -> str:
        """By the file's size and time, since reading gigabytes would slow every start."""
        status = self.path.stat()
        weights = self.alpha, self.beta, self.unk_score_offset
        return digest(self.path.name, status.st_size, status.st_mtime_ns, weights)

    @property
    def extra_unknown_cost(self) -> float:
        """How much dearer than with pyctcdecode's usual offset an unknown word is."""
        return (_USUAL_WEIGHTS["unk_score_offset"] - self.unk_score_offset) * math.log(10)

    def announce(self) -> None:
        _log.info(
            f"using the model's own LM, {_FOLDER}/{self.path.name}, "
            f"with its alpha of {self.alpha:g} and beta of {self.beta:g}"
        )


def own_lm(model: object) -> OwnLm | None:
    """That of a Hugging Face repository or folder, or of an ONNX export in such a folder."""
    if not isinstance(model, str | Path) or model == BUILTIN or not (folder := _folder(model)):
        return None
    files = sorted(file for file in folder.iterdir() if file.name[0] != "." and file.is_file())
    if not (name := _lm_name([file.name for file in files], folder)):
        raise FstasrError(
            f"{place(folder)}: holds no .bin or .arpa file; copy it again, or compile with --lm"
        )
    return OwnLm(folder / name, **_weights(folder / _ATTRS))


def _folder(model: StrPath) -> Path | None:
    path = Path(model)
    if is_hugging_face(model):
        if not path.is_dir():
            return _fetched_folder(str(model))
    elif path.suffix.lower() == ".onnx":
        path = path.parent
    elif not any(path.glob("*.onnx")):
        return None
    path = path.absolute()
    homes = [path, path.parent] if path.name == "onnx" else [path]
    return next((home / _FOLDER for home in homes if (home / _FOLDER).is_dir()), None)


def _fetched_folder(repository: str) -> Path | None:
    """Only the LM that will be used is downloaded, and the hub is not asked again after that."""
    hub = importlib.import_module("huggingface_hub")
    errors = importlib.import_module("huggingface_hub.errors")
    attrs = f"{_FOLDER}/{_ATTRS}"
    try:
        found = hub.try_to_load_from_cache(repository, attrs)
        found = found or hub.hf_hub_download(repository, attrs)
    except (errors.LocalEntryNotFoundError, errors.EntryNotFoundError):  # offline, or it has none
        return None
    except Exception as error:  # the hub passes on those of its HTTP client
        raise _unfetched(repository, error) from None
    if not isinstance(found, str):  # known to be absent
        return None
    folder = Path(found).parent
    if not _lm_name([file.name for file in folder.iterdir()], folder):
        revision = folder.parent.name
        try:
            files = map(Path, hub.list_repo_files(repository, revision=revision))
            if name := _lm_name([f.name for f in files if f.parent == Path(_FOLDER)], folder):
                hub.hf_hub_download(repository, f"{_FOLDER}/{name}", revision=revision)
        except FstasrError:
            raise
        except Exception as error:
            raise _unfetched(repository, error) from None
    return folder


def _unfetched(repository: str, error: Exception) -> FstasrError:
    return FstasrError(
        f"{repository}: its {_FOLDER}/ could not be fetched ({first_line(error)}); "
        "check your connection, or compile with --lm"
    )


def _lm_name(names: list[str], folder: Path) -> str | None:
    for suffixes in _SUFFIXES:
        found = [name for name in names if uncompressed_name(name).endswith(suffixes)]
        if len(found) > 1:
            raise FstasrError(
                f"{place(folder)}: holds several LMs; compile with --lm one of {examples(found)}"
            )
        if found:
            return found[0]
    return None


def _weights(path: Path) -> dict[str, float]:
    attrs = parse_json(read_text(path), path) if path.exists() else {}
    if not isinstance(attrs, dict):
        raise FstasrError(f"{place(path)}: is not a JSON object; copy it again")
    weights = {name: attrs.get(name, usual) for name, usual in _USUAL_WEIGHTS.items()}
    for name, value in weights.items():
        is_number = type(value) in (int, float) and abs(value) < 1e5
        if not is_number or (name == "alpha" and value < 1e-5):
            raise FstasrError(
                f"{place(path)}: {name} is {value!r}; "
                f"give a number{' above 0' * (name == 'alpha')}, or compile with --lm"
            )
    if attrs.get("score_boundary") is False:
        warn(f"{place(path)}: score_boundary is false, but <s> and </s> are always scored")
    return weights
