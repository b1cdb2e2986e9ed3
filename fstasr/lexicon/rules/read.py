"""Reading phonological rules: ours, MFA's, or a shipped set."""

import os
import re
from pathlib import Path

from fstasr.core.builtin import shipped_files
from fstasr.core.errors import place
from fstasr.core.text import read_text
from fstasr.core.types import StrPath
from fstasr.lexicon.rules.mfa import mfa_lines
from fstasr.lexicon.rules.rule import Rules
from fstasr.lexicon.rules.syntax import parse_rules

__all__ = ["Rules", "read_rules", "rules_file"]

_MFA_KEY = re.compile(r"^(rules|dialects):[ \t]*(#.*|\[.*\])?$", re.MULTILINE)


def read_rules(source: StrPath) -> Rules:
    """Read a file, or a shipped set by name. `FILE:DIALECT` adds one of an MFA file's dialects."""
    path, dialect = rules_file(source)
    text = read_text(path)
    if dialect is not None or _MFA_KEY.search(text):
        return parse_rules(mfa_lines(text, place(path), dialect), place(source), columns=False)
    lines = enumerate(text.split("\n"), 1)
    return parse_rules(((place(source, number), line) for number, line in lines), place(source))


def rules_file(source: StrPath) -> tuple[Path, str | None]:
    """The file that `source` names, and the dialect if it names one."""
    name = os.fspath(source)
    if os.path.isfile(name):  # noqa: PTH113
        return Path(name), None
    file, _, dialect = name.rpartition(":")
    if os.path.isfile(file):  # noqa: PTH113
        return Path(file), dialect
    return shipped_files(".rules").get(name, Path(name)), None
