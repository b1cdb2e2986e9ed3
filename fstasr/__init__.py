"""A speech decoder built on weighted finite-state transducers.

`__init__.pyi` lists the public API. Each name is imported on first use, so that start-up is quick.
"""

import ast
from importlib import import_module
from pathlib import Path

__version__ = "0.1.0"

_HOMES = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name == "passes":
        return import_module("fstasr.passes")
    if name not in _HOMES:
        raise AttributeError(f"module 'fstasr' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
