"""`fstasr lattice info`."""

from typing import Any

from fstasr.cli.lattice import shared, writing


@shared.with_reader
def info(
    reader: shared.Reader,
    paths: shared.Paths,
    json: shared.Json = False,
) -> None:
    """Print each lattice's size, duration, density (word links for a best-path word) and beam.

    Example: fstasr lattice info lat.1.gz --words words.txt
    """
    from fstasr.cli.output import emit

    records = ({"id": name, **facts} for name, facts in reader.map(paths, _facts))
    emit(map(writing.json_line, records) if json else writing.table(list(records)), None)


def _facts(_: str, item: shared.Item) -> dict[str, Any]:
    lattice = shared.as_lattice(item)
    return {
        "kind": "lattice" if lattice is item else "network",
        "nodes": lattice.num_nodes,
        "links": lattice.num_links,
        "words": len(lattice.best().words),
        "duration": lattice.duration,
        "density": lattice.density(),
        "beam": lattice.beam,
    }
