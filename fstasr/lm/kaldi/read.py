"""Open one of Kaldi's LM files by its name alone, finding the words that go with it."""

import logging
from pathlib import Path

from fstasr.core.errors import FstasrError, place
from fstasr.core.types import StrPath
from fstasr.fst.openfst import fst_header
from fstasr.fst.symbols import read_symbols
from fstasr.lm.kaldi.carpa import read_carpa
from fstasr.lm.kaldi.fst import read_fst_ngram
from fstasr.lm.ngram.kept import converted_once
from fstasr.lm.ngram.model import NgramModel

_log = logging.getLogger(__name__)

_WORD_LISTS = ("words.txt", "../graph/words.txt")
_GRAPHS = ("../graph/Gr.fst", "../graph/HCLG.fst")
"""Vosk's rescore/ folder shares the labels of its graph, which may hold the only word list."""


def load_fst_lm(path: StrPath) -> NgramModel:
    model = read_fst_ngram(path, fst_header(path).output_symbols or _words_near(path))
    if model is None:
        raise FstasrError(
            f"{place(path)}: is an OpenFst graph, but no back-off n-gram model; "
            "give the ARPA file that it was built from, or give a grammar as --grammar"
        )
    return model


def load_carpa(path: StrPath) -> NgramModel:
    words = _words_near(path)
    return converted_once(path, lambda: read_carpa(path, words), "\n".join(words))


def _words_near(path: StrPath) -> tuple[str, ...]:
    for name in *_WORD_LISTS, *_GRAPHS:
        if (file := Path(path).parent / name).is_file():
            words = read_symbols(file) if name in _WORD_LISTS else fst_header(file).output_symbols
            if words:
                _log.info("%s takes its words from %s", path, file)
                return words
    raise FstasrError(
        f"{place(path)}: has numbers for words; put the words.txt that it was built with beside it"
    )
