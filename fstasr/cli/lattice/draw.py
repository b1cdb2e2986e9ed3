"""`fstasr lattice draw`."""

from enum import StrEnum
from typing import Annotated

from typer import Option

from fstasr.cli.lattice import pictures, shared
from fstasr.core.errors import FstasrError, place


class Drawing(StrEnum):
    dot = "dot"
    svg = "svg"


@shared.with_reader
def draw(
    reader: shared.Reader,
    paths: shared.Paths,
    output: pictures.Output = None,
    format: Annotated[
        Drawing | None, Option(help="SVG needs Graphviz.", show_default="by -o's suffix, or dot")
    ] = None,
    consensus: Annotated[bool, Option("--consensus", help="Draw the confusion network.")] = False,
    max_links: pictures.MaxLinks = 80,
    wanted: pictures.Id = None,
) -> None:
    """Draw a lattice as DOT or SVG, pruned to stay readable.

    Example: fstasr lattice draw call.slf -o call.svg
    """
    from fstasr.lattice.lattice import Lattice
    from fstasr.lattice.view.draw import dot_to_svg, network_to_dot

    ending = output.suffix.lower() if output and not output.is_dir() else ""
    if output and format is None and ending not in ("", ".dot", ".gv", ".svg"):
        raise FstasrError(f"{place(output)}: draw writes DOT or SVG; end the name in .dot or .svg")
    format = format or (Drawing.svg if ending == ".svg" else Drawing.dot)

    def render(_: str, item: shared.Item) -> str:
        if isinstance(item, Lattice):
            dot = item.to_dot(max_links=max_links, consensus=consensus)
        else:
            dot = network_to_dot(item, max_links)
        return dot_to_svg(dot) if format is Drawing.svg else dot

    pictures.Chosen.read(reader, paths, wanted).write(render, output, f".{format}")
