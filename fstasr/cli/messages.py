"""Progress, warnings and errors, all on stderr."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import typer

from fstasr.core.errors import FstasrError, FstasrWarning, examples
from fstasr.core.interrupts import tidying_on_interrupt

_Item = TypeVar("_Item")


def note(message: object) -> None:
    """Print one line. Control characters, which may come from users' files, are shown escaped."""
    sys.stderr.write(f"{''.join(map(_shown, str(message)))}\n")


def _shown(character: str) -> str:
    if "\udc80" <= character <= "\udcff":  # Python's stand-in for an undecodable byte
        return f"\\x{ord(character) & 0xFF:02x}"
    return character if character.isprintable() else repr(character)[1:-1]


def warning(message: object) -> None:
    note(f"warning: {message}")


def error(message: object) -> None:
    note(f"error: {message}")


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def on_stderr() -> Iterator[None]:
    """Show the library's progress and warnings as plain lines."""
    logger, handler = logging.getLogger("fstasr"), _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)

    def show(message: object, *_: Any, **__: Any) -> None:
        warning(message)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FstasrWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def with_progress(items: Iterable[_Item], total: int, doing: str) -> Iterable[_Item]:
    """Draw a bar, unless the results themselves are going to the terminal."""
    if total < 2 or not sys.stderr.isatty() or sys.stdout.isatty():
        return items
    from rich.console import Console
    from rich.progress import Progress

    def tracked() -> Iterator[_Item]:
        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        with tidying_on_interrupt(), bar:  # it hides the cursor
            yield from bar.track(items, total, description=doing)

    return tracked()


class Failures:
    """The items of a batch that failed. Each is reported at once, and the rest go on."""

    def __init__(self) -> None:
        self._places: list[str] = []
        self._total = 0

    def passing(self, results: Iterable[_Item | FstasrError]) -> Iterator[_Item]:
        for result in results:
            self._total += 1
            if isinstance(result, FstasrError):
                error(result)
                self._places.append(str(result).partition(": ")[0])
            else:
                yield result
        if self._total and len(self._places) == self._total:
            self.exit_if_any()  # before an empty output replaces a good one

    def exit_if_any(self) -> None:
        if self._places and self._total > 1:
            note(f"{len(self._places)} of {self._total} failed: {examples(self._places)}")
        if self._places:
            raise typer.Exit(1)
