"""The lattice commands that show lattices: which to show, and where each picture goes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from fstasr.cli.lattice import shared
from fstasr.cli.messages import Failures
from fstasr.cli.output import emit
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.files import check_writable, file_name

if TYPE_CHECKING:
    from fstasr.lattice.io.stored import Stored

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
    items: Iterator[tuple[str, "Stored"]]
    is_several: bool

    @classmethod
    def read(cls, reader: shared.Reader, paths: list[Path], wanted: str | None) -> "Chosen":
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

    def write(
        self, render: Callable[[str, "Stored"], str], output: Path | None, suffix: str
    ) -> None:
        """A new `output` with no suffix is a folder, however many lattices there are."""
        from fstasr.lattice.collection import map_named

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
        for name, text in failures.passing(map_named(render, self.items)):
            emit([text], target(name))
        failures.exit_if_any()


class Drawing(StrEnum):
    dot = "dot"
    svg = "svg"


@shared.with_reader
def draw(
    reader: shared.Reader,
    paths: shared.Paths,
    output: Output = None,
    format: Annotated[
        Drawing | None, Option(help="SVG needs Graphviz.", show_default="by -o's suffix, or dot")
    ] = None,
    consensus: Annotated[bool, Option("--consensus", help="Draw the confusion network.")] = False,
    max_links: MaxLinks = 80,
    wanted: Id = None,
) -> None:
    """Draw a lattice as DOT or SVG, pruned to stay readable.

    Example: fstasr lattice draw call.slf -o call.svg
    """
    from fstasr.lattice.view.draw import dot_to_svg, to_dot

    ending = output.suffix.lower() if output and not output.is_dir() else ""
    if output and format is None and ending not in ("", ".dot", ".gv", ".svg"):
        raise FstasrError(f"{place(output)}: draw writes DOT or SVG; end the name in .dot or .svg")
    format = format or (Drawing.svg if ending == ".svg" else Drawing.dot)

    def render(_: str, item: "Stored") -> str:
        dot = to_dot(item, max_links, as_consensus=consensus)
        return dot_to_svg(dot) if format is Drawing.svg else dot

    Chosen.read(reader, paths, wanted).write(render, output, f".{format}")


@shared.with_reader
def view(
    reader: shared.Reader,
    paths: shared.Paths,
    output: Output = None,
    audio: Annotated[
        Path | None, Option(help="A recording, or a folder or Kaldi data folder matched by id.")
    ] = None,
    ref: Annotated[
        Path | None, Option(metavar="FILE", help="Reference transcripts, matched by id.")
    ] = None,
    ref_text: Annotated[
        str | None, Option(metavar="WORDS", help="The reference of one lattice.")
    ] = None,
    max_links: MaxLinks = 4000,
    wanted: Id = None,
) -> None:
    """Write a page to explore a lattice, hear its words and see its errors.

    Example: fstasr lattice view call.slf --audio call.wav -o call.html
    """
    from fstasr.lattice.view.pages import page_maker

    if ref is not None and ref_text is not None:
        raise BadParameter("give --ref or --ref-text, not both")
    chosen = Chosen.read(reader, paths, wanted)
    if chosen.is_several and ref_text is not None:
        raise BadParameter("--ref-text fits one lattice; pick it with --id, or give --ref")
    page = page_maker(audio, ref, ref_text, is_several=chosen.is_several, max_links=max_links)
    chosen.write(page, output, ".html")
