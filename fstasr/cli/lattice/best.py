"""`fstasr lattice best`."""

from fstasr.cli import options
from fstasr.cli.lattice import shared, writing


@shared.with_reader
def best(
    reader: shared.Reader,
    paths: shared.Paths,
    format: options.OutputFormat = None,
    output: options.Output = None,
) -> None:
    """Print each lattice's best path.

    Example: fstasr lattice best lat.1.gz --words words.txt --acoustic-scale 0.1
    """
    writing.write_best(reader.read(paths), format, output)
