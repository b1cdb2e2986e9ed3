"""`fstasr lattice convert`."""

from fstasr.cli.lattice import shared, writing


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

    write_lattices(reader.read(paths), output, to)
