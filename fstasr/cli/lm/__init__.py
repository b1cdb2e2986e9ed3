"""`fstasr lm`."""

import typer

from fstasr.cli.lm.classes import adapt, cluster, function_words, interpolate
from fstasr.cli.lm.convert import convert
from fstasr.cli.lm.letters import letters
from fstasr.cli.lm.mix import mix
from fstasr.cli.lm.neural import neural
from fstasr.cli.lm.perplexity import perplexity
from fstasr.cli.lm.prune import prune
from fstasr.cli.lm.select import select
from fstasr.cli.lm.train import train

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
