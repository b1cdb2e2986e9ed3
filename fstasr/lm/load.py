"""Open a language model of any format."""

import os
import re
from pathlib import Path
from typing import Any

from fstasr.core.builtin import BUILTIN, builtin_path
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import read_bytes
from fstasr.core.store import MAGIC, damaged
from fstasr.core.types import StrPath
from fstasr.fst.openfst import FST_MAGIC
from fstasr.lm.kaldi.carpa import CARPA_MAGICS
from fstasr.lm.kaldi.read import load_carpa, load_fst_lm
from fstasr.lm.kenlm.read import KENLM_MAGIC, read_kenlm
from fstasr.lm.neural.causal import load_causal_model
from fstasr.lm.neural.feed_forward import FeedForwardModel
from fstasr.lm.ngram.arpa import read_arpa
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.sphinx import SPHINX_MAGIC, read_sphinx
from fstasr.lm.scorer import LanguageModel
from fstasr.lm.stored import KIND, read_lm_store

_HUB_NAME = re.compile(r"\w[\w.-]{0,95}/\w[\w.-]{0,95}", re.ASCII)
_FILE_SUFFIX = re.compile(r"\.(arpa|lm|fstlm|bin|txt|gz|bz2|xz|zst)$", re.IGNORECASE)
_REFUSED: dict[tuple[bytes, ...], str] = {
    (b"\x11\0\0\0Darpa Trigram LM", b"\0\0\0\x11Darpa Trigram LM"): (
        "in Sphinx's old DMP format; convert it with `pocketsphinx_lm_convert -i IN -o OUT.lm.bin`"
    ),
    (b"blmt", b"Qblmt"): "an IRSTLM binary; convert it with `compile-lm --text=yes`",
    (b"SRILM_BINARY_NGRAM",): "an SRILM binary; convert it with `ngram -lm IN -write-lm OUT.arpa`",
}


def load_lm(source: StrPath) -> Any:
    """Load "en-us", an ARPA file, a KenLM, Sphinx or Kaldi binary, a stored or Hugging Face model.

    The result is a `LanguageModel`; for the first three, an `NgramModel`.
    """
    if _is_huggingface(source):
        return load_causal_model(os.fspath(source))
    path = builtin_path("en-us.lm.bin") if source == BUILTIN else source
    head = b"" if Path(path).is_fifo() else read_bytes(path, 32)  # a pipe can be read only once
    if head.startswith(MAGIC):
        return _load_stored(path)
    if head.startswith(SPHINX_MAGIC):
        return read_sphinx(path)
    if head.startswith(KENLM_MAGIC):
        return read_kenlm(path)
    if head.startswith(FST_MAGIC):
        return load_fst_lm(path)
    if head.startswith(CARPA_MAGICS):
        return load_carpa(path)
    for magics, cause in _REFUSED.items():
        if head.startswith(magics):
            raise FstasrError(f"{place(path)}: is {cause}")
    return read_arpa(path)


def load_ngram_model(source: StrPath | LanguageModel) -> NgramModel:
    """For the work that only a back-off model allows."""
    is_named = isinstance(source, str | os.PathLike)
    lm = load_lm(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(lm, NgramModel):
        raise FstasrError(
            f"{source if is_named else 'the LM'}: is no back-off n-gram model; "
            "give one, or use this one with `fstasr lattice rescore`"
        )
    return lm


def _is_huggingface(source: StrPath) -> bool:
    """A model's folder, or an "owner/name" that does not look like a mistyped path."""
    if isinstance(source, str) and _HUB_NAME.fullmatch(source) and not Path(source).exists():
        return not (_FILE_SUFFIX.search(source) or Path(source).parent.exists())
    return Path(source, "config.json").is_file()


def _load_stored(path: StrPath) -> LanguageModel:
    stored = read_lm_store(path)
    try:
        match stored.meta["type"]:
            case "feed-forward":
                return FeedForwardModel.from_arrays(stored.arrays)
            case "ngram":
                return NgramModel.from_arrays(stored.arrays)
            case "class":
                from fstasr.lm.classes.model import ClassModel

                return ClassModel.from_arrays(stored.arrays)
            case "function words":
                from fstasr.lm.classes.function_words import FunctionWordModel

                return FunctionWordModel.from_arrays(stored.arrays)
            case "word-weighted":
                from fstasr.lm.classes.interpolate import WordWeightedModel

                return WordWeightedModel.from_arrays(stored.arrays, stored.meta["parts"])
    except (KeyError, TypeError, ValueError):
        pass
    raise damaged(path, KIND)
