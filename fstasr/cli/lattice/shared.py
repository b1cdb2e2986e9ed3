"""The options that the lattice commands share, and how they read their input."""

import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Argument, Option

from fstasr.cli import messages
from fstasr.core.errors import FstasrError
from fstasr.core.files import rereadable

if TYPE_CHECKING:
    from fstasr.lattice.io.stored import Stored

_Result = TypeVar("_Result")

Paths = Annotated[
    list[Path],
    Argument(metavar="PATH...", help="Files or folders: SLF, Kaldi, OpenFst, word mesh or JSON."),
]
_Words = Annotated[
    Path | None, Option(metavar="words.txt", help="The symbol table of numbered words.")
]
_AcousticScale = Annotated[
    float | None, Option(min=0, help="The weight of acoustic costs.", show_default="the lattice's")
]
_WordPenalty = Annotated[
    float | None, Option(help="A cost for each word.", show_default="the lattice's")
]
_Model = Annotated[
    str | None, Option(metavar="M", help="The model that gives Kaldi lattices their frame shift.")
]
_FrameShift = Annotated[
    float | None,
    Option(help="Seconds a frame, in Kaldi lattices.", show_default="the model's, or 0.01"),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]


@dataclass
class Reader:
    """Reads lattices and works on each. A bad one is reported by its id, and the rest go on.

    Its arguments are options of every command.
    """

    words: _Words = None
    acoustic_scale: _AcousticScale = None
    word_penalty: _WordPenalty = None
    model: _Model = None
    frame_shift: _FrameShift = None
    needs_times: bool = field(default=True, init=False)
    """If not, Kaldi's lattices are not aligned, and nothing is said of their times."""
    failures: messages.Failures = field(default_factory=messages.Failures, init=False)

    def __post_init__(self) -> None:
        for name in ("acoustic_scale", "word_penalty", "frame_shift"):
            if not math.isfinite(value := getattr(self, name) or 0):
                raise FstasrError(f"--{name.replace('_', '-')} is {value}; give a finite number")
        if self.frame_shift is not None and self.frame_shift <= 0:
            raise FstasrError(f"--frame-shift is {self.frame_shift}; give seconds, such as 0.01")
        if self.words is not None:
            self.words = rereadable(self.words)  # writers read it too

    def read(self, paths: list[Path]) -> Iterator[tuple[str, "Stored"]]:
        """Each lattice, scaled, or confusion network, with its id."""
        return self.map(paths, lambda _, item: item)

    def map(
        self, paths: list[Path], work: Callable[[str, "Stored"], _Result]
    ) -> Iterator[tuple[str, _Result]]:
        """Each id with `work(id, item)`, whose errors and warnings are given the id."""
        from fstasr.lattice.collection import map_named
        from fstasr.lattice.data import LatticeData
        from fstasr.lattice.io.files import read_lattices

        def scaled(name: str, item: "Stored") -> _Result:
            if isinstance(item, LatticeData):
                item = item.scaled(self.acoustic_scale, self.word_penalty)
            return work(name, item)

        found = read_lattices(
            paths,
            words=self.words,
            frame_shift=self.frame_shift,
            model=self.model,
            acoustic_scale=self.acoustic_scale,
            needs_times=self.needs_times,
        )
        return self.failures.passing(map_named(scaled, found))


def with_reader(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer a `Reader`'s options in the place of the command's first parameter.

    If a lattice has failed, the exit status is 1 once the command has written the rest.
    """
    _, *own = inspect.signature(command).parameters.values()
    options = inspect.signature(Reader).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        reader = Reader(**{name: given.pop(name) for name in options})
        command(reader, **given)
        reader.failures.exit_if_any()

    parameters = [*own, *options.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
