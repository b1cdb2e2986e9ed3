"""`fstasr lattice`."""

import typer

from fstasr.cli.lattice import decoding, pictures, reports, rewriting

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Inspect, prune, rescore, combine, search and convert lattices.\n\n"
    "Example: fstasr lattice nbest lattices/ -n 5",
)
app.command()(reports.info)
app.command()(decoding.best)
app.command()(decoding.nbest)
app.command()(reports.oracle)
app.command()(rewriting.prune)
app.command()(decoding.rescore)
app.command()(decoding.consensus)
app.command()(decoding.combine)
app.command()(reports.search)
app.command()(rewriting.convert)
app.command()(pictures.draw)
app.command()(pictures.view)
