"""The lexicon that went into an HCL, read back from its paths. Vosk's models ship no other."""

import logging
from collections import defaultdict
from pathlib import Path

import numpy as np

from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.acoustic.units import Position
from fstasr.core.builtin import cache_folder
from fstasr.core.digest import digest, file_digest
from fstasr.core.errors import FstasrError, place
from fstasr.graph.kaldi.files import graph_files
from fstasr.graph.kaldi.hcl import Hcl, read_hcl
from fstasr.lexicon.lexicon import Lexicon, Pronunciation

_log = logging.getLogger(__name__)

_MOST_PHONES = 100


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


def lexicon_of_hcl(path: Path, model: str) -> Path:
    """A lexicon file, which is made once and kept."""
    if reason := why_no_new_words(model):
        raise FstasrError(
            f"{place(model)}: cannot be compiled from phones, as {reason}; "
            "decode with a grammar or an LM over the model's own words"
        )
    key = digest([file_digest(file) for file in graph_files(model, path)])
    kept = cache_folder() / "lexicons" / f"{Path(model).name}-{key}.dict"
    if not kept.is_file():
        _log.info("reading the lexicon in %s; this is done once, and kept in %s", path, kept.parent)
        Lexicon(_pronunciations(read_hcl(path, model)), place(path)).save(kept)
    return kept


def _pronunciations(hcl: Hcl) -> dict[str, tuple[Pronunciation, ...]]:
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
