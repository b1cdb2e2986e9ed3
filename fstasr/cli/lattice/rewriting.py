"""The lattice commands that write lattices."""

from typing import Annotated

from typer import BadParameter, Option

from fstasr.cli.lattice import shared, writing


@shared.with_reader
def prune(
    reader: shared.Reader,
    paths: shared.Paths,
    beam: Annotated[
        float | None, Option(min=0, help="Keep the links on a path this close to the best.")
    ] = None,
    posterior: Annotated[
        float | None, Option(min=0, max=1, help="Keep the links at least this likely.")
    ] = None,
    determinize: Annotated[
        bool, Option("--determinize", help="Keep only the best path of each word string.")
    ] = False,
    max_links: Annotated[
        int | None, Option(min=1, help="Determinize, narrowing the beam to fit this many links.")
    ] = None,
    reduce: Annotated[
        bool, Option("--reduce", help="Merge nodes close in time; costs become approximate.")
    ] = False,
    to: writing.To = None,
    output: writing.LatticeOutput = None,
) -> None:
    """Make lattices smaller. The steps run in the order of their options below.

    Example: fstasr lattice prune lattices/ --beam 4 -o pruned/
    """
    from fstasr.lattice.collection import shrink
    from fstasr.lattice.io.files import write_lattices

    if beam is None and posterior is None and not (determinize or max_links or reduce):
        raise BadParameter("give --beam, --posterior, --determinize, --max-links or --reduce")
    steps = beam, posterior, determinize, max_links, reduce
    shrunk = reader.map(paths, lambda _, item: shrink(item, *steps))
    write_lattices(shrunk, output, to, reader.words)


@shared.with_reader
def convert(
    reader: shared.Reader,
    paths: shared.Paths,
    to: writing.To = None,
    output: writing.LatticeOutput = None,
) -> None:
    """Write lattices in another format.

    Example: fstasr lattice convert lat.1.gz --words words.txt --to slf -o lattices/
    """
    from fstasr.lattice.io.files import write_lattices

    write_lattices(reader.read(paths), output, to, reader.words)
