"""`fstasr lattice prune`."""

import math
from typing import Annotated

from typer import BadParameter, Option

from fstasr.cli.lattice import shared, writing
from fstasr.core.errors import warn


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
    from fstasr.lattice.determinize import MAX_LINKS
    from fstasr.lattice.io.files import write_lattices

    if beam is None and posterior is None and not (determinize or max_links or reduce):
        raise BadParameter("give --beam, --posterior, --determinize, --max-links or --reduce")

    def pruned(_: str, item: shared.Item) -> shared.Item:
        lattice = shared.as_lattice(item)
        if beam is not None or posterior is not None:
            lattice = lattice.prune(beam=beam, posterior=posterior)
        if determinize or max_links:
            widest = min((x for x in (beam, lattice.beam) if x is not None), default=math.inf)
            lattice = lattice.determinize(beam=widest, max_links=max_links or MAX_LINKS)
            if lattice.beam is not None and lattice.beam < widest:
                warn(f"the beam narrowed to {lattice.beam:.2f}; raise --max-links to keep more")
        return lattice.reduce() if reduce else lattice

    write_lattices(reader.map(paths, pruned), output, to)
