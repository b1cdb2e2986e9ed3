"""The lexicon that went into a model's graph. Vosk's models have it only as the paths of HCL."""

import logging
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

import fstasr
from fstasr.acoustic.kaldi.folder import kaldi_digests, load_kaldi_system
from fstasr.acoustic.kaldi.phones import Phones
from fstasr.acoustic.units import Position
from fstasr.core.builtin import cache_folder
from fstasr.core.digest import digest, file_digest
from fstasr.core.errors import FstasrError, place
from fstasr.core.text import fields, read_lines
from fstasr.fst.symbols import EPSILON
from fstasr.graph.kaldi.files import HCL, find_graph, graph_files
from fstasr.graph.kaldi.hcl import Hcl, read_hcl
from fstasr.lexicon.lexicon import Lexicon, Pronunciation

_log = logging.getLogger(__name__)

_MOST_PHONES = 100

_Entries = dict[str, tuple[Pronunciation, ...]]


def why_no_new_words(model: str) -> str | None:
    """What the folder lacks for compiling words that are not in its HCL, if anything."""
    system = load_kaldi_system(Path(model))
    if not system.has_tree:
        return f"{system.files.where(system.files.tree_name)} is missing"
    if all(name.isdecimal() for name in system.phones.names.values()):
        return f"{system.files.where('graph/phones.txt')} is missing"
    if not any(map(system.phones.position, system.phones.names)):
        return "its phones do not show where words end"
    return None


def kaldi_lexicon(model: str) -> Path | None:
    """The model's own, for compiling with its tree: that of its HCL, or the one for aligning."""
    if hcl := find_graph(model, HCL):
        return lexicon_of_hcl(hcl, model)
    system = load_kaldi_system(Path(model))
    if not system.is_neural:
        return None
    if not system.has_tree:
        raise FstasrError(
            f"{place(model)}: has no graph but its own, as {why_no_new_words(model)}, and so is "
            f"{HCL}; decode with hotwords, or use a model with one of the two"
        )
    if (name := system.files.in_graph("phones/align_lexicon.txt")) is None:
        return None
    path = system.files.root / name
    return _kept(model, [path], lambda: _read_align_lexicon(path, system.phones))


def lexicon_of_hcl(path: Path, model: str) -> Path:
    """A lexicon file, which is made once and kept."""
    if reason := why_no_new_words(model):
        raise FstasrError(
            f"{place(model)}: cannot align or compile from phones, as {reason}; without that, "
            "it only decodes, with its own LM or with yours over its own words"
        )
    return _kept(model, graph_files(model, path), lambda: _pronunciations(read_hcl(path, model)))


def _kept(model: str, sources: list[Path], read: Callable[[], _Entries]) -> Path:
    """Unlike a graph or an LM, this must be kept: a graph's configuration names it."""
    key = digest(fstasr.__version__, kaldi_digests(Path(model)), *map(file_digest, sources))
    kept = cache_folder() / "lexicons" / key / f"{Path(model).name}.dict"
    if not kept.is_file():
        where = place(sources[0])
        _log.info("reading the words in %s; this is done once, and kept in %s", where, kept.parent)
        lexicon = Lexicon(read(), where)
        try:
            lexicon.save(kept)
        except FstasrError as error:
            raise FstasrError(f"{error} with FSTASR_CACHE") from None
    return kept


def _read_align_lexicon(path: Path, phones: Phones) -> _Entries:
    entries: defaultdict[str, list[Pronunciation]] = defaultdict(list)
    base = {text: phones.base(phone) for phone, text in phones.names.items()}
    for word, *rest in (fields(line) for _, line in read_lines(path)):
        if word != EPSILON:  # each line has the word twice
            entries[word].append(Pronunciation(tuple(base.get(p, p) for p in rest[1:])))
    return {word: tuple(ways) for word, ways in entries.items()}


def _pronunciations(hcl: Hcl) -> _Entries:
    """Follow each path from the start until it has both a word's last phone and its label."""
    fst, model, phones = hcl.fst, hcl.system.transitions, hcl.system.phones
    is_last = {p: phones.position(p) in (Position.END, Position.SINGLE) for p in phones.names}
    entered = np.append(0, model.phone * ((model.source == 0) & ~model.is_loop))[fst.arcs["ilabel"]]
    rows = np.column_stack([entered, fst.arcs["olabel"], fst.arcs["target"]])

    found: defaultdict[str, dict[tuple[int, ...], None]] = defaultdict(dict)
    start: tuple[int, tuple[int, ...], int] = (fst.start, (), 0)
    stack, seen = [start], {start}
    while stack:
        state, sound, word = stack.pop()
        is_whole = bool(sound) and is_last[sound[-1]]
        for phone, label, target in rows[fst.first_arc[state] : fst.first_arc[state + 1]].tolist():
            if label >= hcl.backoff_label or len(sound) > _MOST_PHONES:
                continue
            is_heard = phone and not is_whole and phones.position(phone) is not None
            step = (target, (*sound, phone) if is_heard else sound, word or label)
            if step[1] and is_last[step[1][-1]] and step[2]:
                found[hcl.words[step[2]]][step[1]] = None
            elif step not in seen and not (is_whole and phone):
                seen.add(step)
                stack.append(step)
    return {
        word: tuple(Pronunciation(tuple(map(phones.base, sound))) for sound in sounds)
        for word, sounds in sorted(found.items())
        if word
    }
