"""`fstasr lattice`: one file for each command."""

import typer

from fstasr.cli.lattice.best import best
from fstasr.cli.lattice.decoding import combine
from fstasr.cli.lattice.consensus import consensus
from fstasr.cli.lattice.convert import convert
from fstasr.cli.lattice.draw import draw
from fstasr.cli.lattice.info import info
from fstasr.cli.lattice.nbest import nbest
from fstasr.cli.lattice.reports import oracle
from fstasr.cli.lattice.rewriting import prune
from fstasr.cli.lattice.rescore import rescore
from fstasr.cli.lattice.search import search
from fstasr.cli.lattice.view import view

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Inspect, prune, rescore, combine, search and convert lattices.\n\n"
    "Example: fstasr lattice nbest lattices/ -n 5",
)
app.command()(info)
app.command()(best)
app.command()(nbest)
app.command()(oracle)
app.command()(prune)
app.command()(rescore)
app.command()(consensus)
app.command()(combine)
app.command()(search)
app.command()(convert)
app.command()(draw)
app.command()(view)
