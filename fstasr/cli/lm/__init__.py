"""`fstasr lm`."""

import typer

from fstasr.cli.lm.classes import adapt, cluster, function_words, interpolate, neural
from fstasr.cli.lm.models import convert, mix, perplexity, prune
from fstasr.cli.lm.train import letters, select, train

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Build and measure language models.\n\nExample: fstasr lm train text.txt -o lm.arpa",
)
app.command()(train)
app.command()(perplexity)
app.command()(mix)
app.command()(select)
app.command()(prune)
app.command()(convert)
app.command()(neural)
app.command()(cluster)
app.command()(adapt)
app.command()(function_words)
app.command()(interpolate)
app.command()(letters)
