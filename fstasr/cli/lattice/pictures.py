"""What `draw` and `view` share: which lattices to show, and where each picture goes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

from typer import Option

from fstasr.cli.lattice.shared import Item, Reader, attempt
from fstasr.cli.messages import Failures
from fstasr.cli.output import emit
from fstasr.core.errors import FstasrError, examples
from fstasr.core.files import check_writable, file_name

Id = Annotated[str | None, Option("--id", metavar="ID", help="Show only this lattice.")]
MaxLinks = Annotated[
    int, Option(min=1, help="Keep the best path, and the best alternatives up to this many links.")
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", help="A file, or a folder for several.", show_default="stdout"),
]


@dataclass(frozen=True)
class Chosen:
    items: Iterator[tuple[str, Item]]
    is_several: bool

    @classmethod
    def read(cls, reader: Reader, paths: list[Path], wanted: str | None) -> "Chosen":
        items = reader.read(paths)
        if wanted is None:
            first = list(islice(items, 2))
            return cls(chain(first, items), len(first) > 1)
        passed = []
        for name, item in items:
            if name == wanted:
                reader.failures = Failures()  # the others' faults do not concern this one
                return cls(iter([(name, item)]), False)
            passed.append(name)
        raise FstasrError(f"no lattice has the id {wanted!r}; choose from {examples(passed)}")

    def write(self, render: Callable[[str, Item], str], output: Path | None, suffix: str) -> None:
        """A new `output` with no suffix is a folder, however many lattices there are."""
        is_folder = output is not None and (
            output.is_dir() or not (output.exists() or output.suffix)
        )
        if self.is_several and not is_folder:
            raise FstasrError("there are several lattices; give -o FOLDER, or pick one with --id")

        def target(name: str) -> Path | None:
            return output / file_name(name, suffix) if output and is_folder else output

        if probe := target("lattice"):
            check_writable(probe)
        failures = Failures()
        for name, text in failures.passing(attempt(n, render, item) for n, item in self.items):
            emit([text], target(name))
        failures.exit_if_any()
