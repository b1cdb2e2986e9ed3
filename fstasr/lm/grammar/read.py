"""A grammar in any of its forms, which are told apart by content."""

import os
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from fstasr.core.errors import FstasrError
from fstasr.core.files import read_bytes
from fstasr.core.text import read_lines
from fstasr.core.types import StrPath
from fstasr.fst.openfst import FST_MAGIC, PyniniFst, fst_name, read_fst
from fstasr.fst.word_fst import WordFst
from fstasr.lm.grammar.fsg import read_fsg
from fstasr.lm.grammar.jsgf import read_jsgf
from fstasr.lm.grammar.jsgf_syntax import declared_encoding
from fstasr.lm.grammar.network import Network
from fstasr.lm.grammar.optimize import optimized
from fstasr.lm.grammar.phrase_list import listed_phrases, read_phrases
from fstasr.lm.grammar.transducer import from_characters, from_symbols

GrammarSource: TypeAlias = StrPath | WordFst | Iterable[str] | Mapping[str, float] | PyniniFst

_JSGF = re.compile(r"^(#JSGF|grammar\s+\S+\s*;|(public\s*)?<\S+>\s*=)", re.M | re.I)
_FSG = re.compile(r"^FSG_BEGIN\b", re.M)
_LINES_SEARCHED = 200


def read_grammar(source: GrammarSource, *, rule: str | None = None) -> WordFst:
    """Read a file, a pynini FST or phrases; docs/reference/formats.md describes them.

    `rule` chooses one rule of a JSGF file. A `WordFst` is taken as it is.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    form = path and _file_form(path)
    if path and form == "jsgf":
        return optimized(read_jsgf(path, rule))
    if rule is not None:
        raise FstasrError(f"the rule {rule!r} is named, but only JSGF has rules; leave it out")
    if isinstance(source, WordFst):
        return source
    if form == "fst" or hasattr(source, "write_to_string"):
        return optimized(_read_transducer(source))
    if path:
        return optimized(read_fsg(path) if form == "fsg" else read_phrases(path))
    if not isinstance(source, Iterable):
        raise FstasrError(
            f"the grammar is {source!r:.60}; give a file, a list of phrases or a pynini FST"
        )
    return optimized(listed_phrases(source))


def _file_form(path: Path) -> str:
    if read_bytes(path, len(FST_MAGIC)) == FST_MAGIC:
        return "fst"
    lines = read_lines(path, encoding=declared_encoding(path))
    head = "\n".join(line for _, line in islice(lines, _LINES_SEARCHED))
    if _FSG.search(head) or path.suffix == ".fsg":
        return "fsg"
    if _JSGF.search(head) or path.suffix in (".gram", ".jsgf"):
        return "jsgf"
    if head.startswith(("<?xml", "<grammar", "#ABNF")):
        raise FstasrError(f"{path}: is an SRGS grammar, which is not read; write it as JSGF")
    if "\\data\\" in head.split("\n"):
        raise FstasrError(f"{path}: is an ARPA model, not a grammar; give it as the LM")
    return "phrases"


def _read_transducer(source: StrPath | PyniniFst) -> Network:
    (fst, header), name = read_fst(source), fst_name(source)
    if header.output_symbols is not None:
        network = from_symbols(fst, header.output_symbols, name)
    elif isinstance(source, str | os.PathLike):
        raise FstasrError(
            f"{name}: has numbers for words; attach them with `fstsymbols --osymbols=words.txt`"
        )
    else:
        network = from_characters(fst, name)
    network.normalize_paths()
    return network
