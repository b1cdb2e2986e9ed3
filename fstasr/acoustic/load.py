"""Find out what kind of model a name or path stands for, and load it."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from functools import lru_cache
from pathlib import Path

from fstasr.acoustic.ctc.architectures import refuse_unless_ctc
from fstasr.acoustic.ctc.huggingface import (
    check_huggingface_device,
    huggingface_digests,
    huggingface_language,
    load_huggingface_model,
    load_huggingface_units,
)
from fstasr.acoustic.ctc.onnx import (
    OnnxModel,
    check_onnx_device,
    check_onnx_language,
    load_onnx_model,
    onnx_digests,
    onnx_language,
)
from fstasr.acoustic.ctc.streaming import StreamingOnnxModel
from fstasr.acoustic.ctc.tokens import Blank, given_tokens, read_tokens, with_blank
from fstasr.acoustic.device import CPU
from fstasr.acoustic.gmm.trained import MODEL_FILE, is_trained_model
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.kaldi.folder import kaldi_digests, load_kaldi_model, load_kaldi_system
from fstasr.acoustic.model import FrameModel, LabelModel
from fstasr.acoustic.nnet.hybrid import HybridModel, load_trained
from fstasr.acoustic.seq2seq.load import label_loader, label_weights_id
from fstasr.acoustic.sphinx.folder import SPHINX_FILES, load_sphinx_model, load_sphinx_units
from fstasr.acoustic.units import CtcUnits, LabelUnits, Units
from fstasr.core.builtin import BUILTIN, builtin_path
from fstasr.core.digest import digest, file_digest
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.guard import protect_model
from fstasr.core.types import Seconds, StrPath

# That of wav2vec2 and its relatives.
TOKEN_LIST_FRAME_SHIFT: Seconds = 0.02
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
_FILE_SUFFIXES = (".json", ".txt", ".gz", ".bz2", ".xz", ".onnx", ".mdl", ".bin", ".pt", ".model")


class _Kind(Enum):
    TRAINED = auto()
    SPHINX = auto()
    KALDI = auto()
    HUGGING_FACE = auto()
    ONNX = auto()
    TOKEN_LIST = auto()
    LABEL = auto()


def load_model(source: StrPath, language: str | None = None, device: str = CPU) -> FrameModel:
    """Load a model of any kind that can score audio. `language` chooses among its adapters."""
    kind, location = _identify(source)
    if kind is _Kind.LABEL:
        raise no_frames(source)
    if kind is not _Kind.HUGGING_FACE:  # what that one is comes before what it needs
        check_runnable(source, device)
    if kind is _Kind.TRAINED:
        if isinstance(trained := load_trained(location), HybridModel):
            return trained
        return replace(trained, weights_id=weights_id(source))
    if kind is _Kind.SPHINX:
        return replace(load_sphinx_model(Path(location)), weights_id=weights_id(source))
    if kind is _Kind.KALDI:
        if (system := load_kaldi_system(Path(location))).is_neural:
            from fstasr.acoustic.kaldi.nnet3.model import load_nnet3_model

            return load_nnet3_model(system)
        return replace(load_kaldi_model(Path(location)), weights_id=weights_id(source))
    if kind is _Kind.HUGGING_FACE:
        return load_huggingface_model(location, language, device)
    check_onnx_language(Path(location), language)
    return _onnx_model(location, weights_id(source), device)


def load_label_model(source: StrPath, language: str | None = None, device: str = CPU) -> LabelModel:
    if (load := label_loader(os.fspath(source))) is None:
        raise FstasrError(f"{place(source)}: is not the graph's kind of model; compile one for it")
    return load(os.fspath(source), language, device)


def no_frames(source: StrPath) -> FstasrError:
    return FstasrError(
        f"{place(source)}: decodes whole recordings a token at a time, and has no scores by frame "
        "to stream, store, align or search again; decode an audio file, or use a CTC model"
    )


def check_runnable(source: StrPath, device: str = CPU) -> None:
    """Refuse a model that cannot score audio on the device, without loading it."""
    kind, location = _identify(source)
    if kind is _Kind.HUGGING_FACE:
        check_huggingface_device(location, device)
    elif kind is _Kind.ONNX:
        check_onnx_device(Path(location), device)
    elif kind is _Kind.TOKEN_LIST:
        read_tokens(location)  # if it is not even that, say so
        raise FstasrError(
            f"{location}: a token list cannot score audio; "
            "bring scores (.npy, .npz, .ark), or give the model itself"
        )
    elif device != CPU and kind is not _Kind.LABEL:  # which checks when it is loaded
        raise FstasrError(
            f"{place(source)}: runs only on the CPU, as only Hugging Face and ONNX models take a "
            f"device; leave out {device!r}"
        )


def load_units(
    source: StrPath | Sequence[str], blank: Blank = None, language: str | None = None
) -> tuple[Units, Seconds]:
    """The units and frame shift of a model, or of tokens in a file or a list."""
    if not isinstance(source, str | os.PathLike):
        return with_blank(given_tokens(source), blank), TOKEN_LIST_FRAME_SHIFT
    if is_token_list(source):
        return read_tokens(source, blank), TOKEN_LIST_FRAME_SHIFT
    units, frame_shift = _model_units(source, language)
    if blank is None:
        return units, frame_shift
    if not isinstance(units, CtcUnits):
        raise FstasrError(f"{place(source)}: is an HMM, which has no blank; leave `blank` out")
    return reblanked(units, blank, units.num_columns), frame_shift


def reblanked(units: CtcUnits, blank: Blank, width: int) -> CtcUnits:
    """With the blank that the user names, for scores of `width` columns."""
    chosen = with_blank(units.tokens, blank)
    if chosen.num_columns > width:  # a network has no more columns than it gives
        chosen = with_blank(units.tokens, units.num_columns - 1)
    return units if chosen.blank == units.blank else replace(chosen, tokenizers=units.tokenizers)


def _model_units(source: StrPath, language: str | None) -> tuple[Units, Seconds]:
    """Only trained and ONNX models open their weights for this."""
    kind, location = _identify(source)
    if kind is _Kind.LABEL:
        return LabelUnits(), TOKEN_LIST_FRAME_SHIFT
    if kind is _Kind.TRAINED:
        trained = load_trained(location)
        return trained.units, trained.frame_shift
    if kind is _Kind.SPHINX:
        return load_sphinx_units(Path(location))
    if kind is _Kind.KALDI:
        system = load_kaldi_system(Path(location))
        return system.units, system.frame_shift
    if kind is _Kind.HUGGING_FACE:
        return load_huggingface_units(location, language)
    check_onnx_language(Path(location), language)
    model = _onnx_model(location, weights_id(source), CPU)
    return model.units, model.frame_shift


@lru_cache(maxsize=1)
def _onnx_model(location: str, _weights_id: str, device: str) -> OnnxModel | StreamingOnnxModel:
    """Kept, as its units are asked for first, and they take as long as the whole."""
    return load_onnx_model(Path(location), device)


def weights_id(source: StrPath) -> str:
    """By the content of every file that decides the model's scores."""
    kind, location = _identify(source)
    path = Path(location)
    if kind is _Kind.LABEL:
        return label_weights_id(location)
    if kind is _Kind.TRAINED:
        return digest(file_digest(path / MODEL_FILE))
    if kind is _Kind.SPHINX:
        return digest([file_digest(path / name) for name in SPHINX_FILES])
    if kind is _Kind.KALDI:
        return digest(kaldi_digests(path))
    if kind is _Kind.HUGGING_FACE:
        return digest(huggingface_digests(location))
    if kind is _Kind.ONNX:
        return digest(onnx_digests(path))
    return digest(file_digest(path) or os.urandom(8))  # what came through a pipe is unknown


def model_language(model: StrPath, language: str | None = None) -> str | None:
    """The code of the one language that the model declares, such as "en" or "zh".

    That is "mul" if it declares several, and None if it declares none. `language` chooses among
    those of a model that has a vocabulary for each.
    """
    if model == BUILTIN:
        return "en"
    kind, location = _identify(model)
    if kind is _Kind.HUGGING_FACE:
        return huggingface_language(location, language)
    if kind is _Kind.ONNX:
        return onnx_language(Path(location), _onnx_model(location, weights_id(model), CPU))
    return None


def has_doubtful_frame_shift(source: StrPath) -> bool:
    """Whether it is a token list unlike wav2vec2's letters, for which the default is right."""
    with suppress(FstasrError):  # scores need no model, so it may be gone
        is_file = Path(source).is_file()  # a pipe can be read only once
        return is_file and is_token_list(source) and read_tokens(source).delimiter is None
    return False


def is_ctc_model(source: StrPath) -> bool:
    return _identify(source)[0] in (_Kind.HUGGING_FACE, _Kind.ONNX, _Kind.TOKEN_LIST)


def is_label_model(source: StrPath) -> bool:
    return _identify(source)[0] is _Kind.LABEL


def is_token_list(source: StrPath) -> bool:
    return _identify(source)[0] is _Kind.TOKEN_LIST


def is_hugging_face(source: StrPath) -> bool:
    return _identify(source)[0] is _Kind.HUGGING_FACE


def model_reference(source: StrPath) -> str:
    """A name for the model that holds in any working directory."""
    if isinstance(source, list | tuple):
        raise FstasrError("a list of tokens only serves compile_graph; give the graph made from it")
    if source != BUILTIN and os.path.exists(source):  # noqa: PTH110
        return os.fspath(Path(source).absolute())
    return os.fspath(source)


def _identify(source: StrPath) -> tuple[_Kind, str]:
    protect_model(source)
    if source == BUILTIN:
        return _Kind.SPHINX, os.fspath(builtin_path(BUILTIN))
    path = Path(source)
    if is_kaldi_model(source):
        return _Kind.KALDI, os.fspath(source)
    is_hub_name = isinstance(source, str) and bool(_HUB_NAME.fullmatch(source))
    is_hub_name = is_hub_name and path.suffix not in _FILE_SUFFIXES
    if (is_hub_name or os.path.exists(source)) and label_loader(os.fspath(source)):  # noqa: PTH110
        return _Kind.LABEL, os.fspath(source)
    if os.path.isdir(source):  # noqa: PTH112 (unlike pathlib, it takes "" and overlong names)
        return _identify_folder(path)
    if os.path.exists(source):  # noqa: PTH110
        kind = _Kind.ONNX if path.suffix.lower() == ".onnx" else _Kind.TOKEN_LIST
        return kind, os.fspath(source)
    if is_hub_name:
        return _Kind.HUGGING_FACE, os.fspath(source)
    raise FstasrError(
        f"{place(source)}: no such file or folder; give {BUILTIN}, a model folder, a token list "
        "or a Hugging Face name such as facebook/wav2vec2-base-960h"
    )


def _identify_folder(folder: Path) -> tuple[_Kind, str]:
    if is_trained_model(folder):
        return _Kind.TRAINED, str(folder)
    if (folder / "mdef").exists():
        return _Kind.SPHINX, str(folder)
    exports = sorted(str(file) for file in folder.glob("*.onnx"))
    if exports and not [*folder.glob("*.safetensors"), *folder.glob("pytorch_model*")]:
        if len(exports) > 1:
            refuse_unless_ctc(place(folder), [Path(export).stem for export in exports])
            raise FstasrError(
                f"{place(folder)}: holds several models; give one of {examples(exports)}"
            )
        return _Kind.ONNX, exports[0]
    if (folder / "config.json").exists():
        return _Kind.HUGGING_FACE, str(folder)
    inner = sorted(str(mdef.parent) for mdef in folder.glob("*/mdef"))
    if len(inner) == 1:
        return _Kind.SPHINX, inner[0]
    if inner:
        raise FstasrError(f"{place(folder)}: holds several models; give one of {examples(inner)}")
    if inner := sorted(map(str, filter(is_kaldi_model, folder.glob("*/")))):
        raise FstasrError(f"{place(folder)}: is the folder around a model; give {examples(inner)}")
    raise FstasrError(
        f"{place(folder)}: holds no trained model, mdef, final.mdl, config.json or .onnx file; "
        "give the model's own folder, or a token list"
    )
