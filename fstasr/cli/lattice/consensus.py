"""`fstasr lattice consensus`."""

from fstasr.cli import options
from fstasr.cli.lattice import shared, writing


@shared.with_reader
def consensus(
    reader: shared.Reader,
    paths: shared.Paths,
    format: options.OutputFormat = None,
    to: writing.InsteadTo = None,
    output: writing.EitherOutput = None,
) -> None:
    """Print each confusion network's likeliest words with confidences, or write the networks.

    Example: fstasr lattice consensus lattices/ --format ctm
    """
    write = writing.best_or_whole(format, to, output)
    write(reader.map(paths, lambda _, item: shared.as_network(item)))
