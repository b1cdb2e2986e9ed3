"""How fstasr reports bad input, and input that it could use only in part."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class FstasrError(ValueError):
    """Bad input. The message is one line: the place, what was found there, and the remedy."""


class UsageError(FstasrError):
    """Options that do not go together. A command exits with status 2."""


class FstasrWarning(UserWarning):
    """The work went on, but something was left out, repaired or capped."""


def place(path: str | os.PathLike[str], line: int | None = None) -> str:
    """Name a file, or a line in it, as editors and compilers do."""
    return os.fspath(path) if line is None else f"{os.fspath(path)}:{line}"


def warn(message: str) -> None:
    if (collected := _collected.get()) is not None:
        collected.append(message)
    else:
        warnings.warn(message, FstasrWarning, stacklevel=3)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back this thread's warnings, which `warnings.catch_warnings` cannot do safely."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def attempt(function: Callable[..., _Result], *arguments: Any) -> _Result | FstasrError:
    """The result, or the error in its place, so that one item of a batch fails alone."""
    try:
        return function(*arguments)
    except FstasrError as error:
        return error


def examples(items: Iterable[str], most: int = 5) -> str:
    """Quote the first few items, for a message that counts them all."""
    first = [repr(item) for item in islice(items, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")
