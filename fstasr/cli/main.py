"""The `fstasr` command. Each command imports its work only when it runs, so that help is quick."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import fstasr
from fstasr.cli import lattice, lexicon, lm, messages
from fstasr.cli.align import align
from fstasr.cli.compile import compile_
from fstasr.cli.decode import decode
from fstasr.cli.guard import guard_commands
from fstasr.cli.score import score
from fstasr.cli.segment import segment
from fstasr.cli.train import train
from fstasr.cli.tune import tune
from fstasr.core.errors import FstasrError
from fstasr.core.interrupts import end_on_interrupt

_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("decode")(decode)
app.command("align")(align)
app.command("segment")(segment)
app.command("compile")(compile_)
app.command("score")(score)
app.command("tune")(tune)
app.command("train")(train)
app.add_typer(lattice.app, name="lattice")
app.add_typer(lexicon.app, name="lexicon")
app.add_typer(lm.app, name="lm")
guard_commands(app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fstasr {fstasr.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Speech recognition with weighted finite-state transducers.

    Example: fstasr decode speech.wav
    """


def run() -> None:
    """The installed command."""
    # Importing numba makes so many lasting objects that looking through them, at the default rate
    # and again on exit, would take a quarter of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    end_on_interrupt()
    try:
        main()
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:  # without waiting for threads
            os._exit(_INTERRUPTED)
        raise


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 when done, 1 for bad input or a failed item, and 2 for bad usage."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    try:
        with messages.on_stderr():
            app(arguments, prog_name="fstasr")
    except FstasrError as error:
        messages.error(error)
    except UnicodeEncodeError as error:  # from an argument or a file name
        near = error.object[max(0, error.start - 20) : error.end + 20]
        messages.error(f"'{near}' holds bytes that are not UTF-8; retype or rename it")
    except MemoryError:
        messages.error("out of memory; use a narrower beam, a smaller model or shorter input")
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        messages.error(
            f"{error.filename or 'the system'}: {error.strerror}; check the path and disk"
        )
    sys.exit(1)
