"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Argument, BadParameter, Option

from fstasr.core.formats import Format

_Number = TypeVar("_Number", int, float)

MODELS = "en-us; a Sphinx, Kaldi, fstasr or Hugging Face model; an ONNX file; or a token list."
_SEARCH = "the graph's"

Inputs = Annotated[
    list[Path],
    Argument(
        metavar="INPUT...",
        help="Audio, a folder of audio, a Kaldi data folder, or scores (npy, npz, ark, scp).",
    ),
]
Model = Annotated[
    str | None,
    Option(
        metavar="M",
        help=MODELS,
        show_default="the graph's, or en-us",
    ),
]
GraphFile = Annotated[
    Path | None,
    Option("--graph", help="From `fstasr compile`.", show_default="compiled once and cached"),
]
Channel = Annotated[
    int | None, Option(min=1, help="The audio channel, from 1.", show_default="all, mixed")
]
AllowCommands = Annotated[
    bool, Option("--allow-commands", help="Run the shell commands in a wav.scp that you trust.")
]
Jobs = Annotated[int, Option("--jobs", "-j", min=1, max=1024, help="Threads to work on.")]
Cluster = Annotated[
    str | None, Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster instead.")
]
OutputFormat = Annotated[
    Format | None, Option("--format", show_default="by the ending of --output, or text")
]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        help="A file; for srt, vtt or textgrid of several utterances, a folder.",
        show_default="stdout",
    ),
]
Beam = Annotated[
    float | None, Option(help="Drop tokens this far behind the best.", show_default=_SEARCH)
]
MaxActive = Annotated[int | None, Option(help="The most tokens a frame.", show_default=_SEARCH)]
MinActive = Annotated[int | None, Option(help="The fewest tokens a frame.", show_default=_SEARCH)]
AcousticScale = Annotated[
    float | None, Option(help="The weight of acoustic costs.", show_default=_SEARCH)
]
WordPenalty = Annotated[float | None, Option(help="A cost for each word.", show_default=_SEARCH)]
LatticeBeam = Annotated[
    float | None, Option(help="Keep word strings this close to the best.", show_default=_SEARCH)
]
Device = Annotated[
    str, Option(metavar="D", help="Where a Hugging Face or ONNX model runs, such as cuda:0 or mps.")
]
Bandwidth = Annotated[
    str,
    Option(
        metavar="HZ",
        help="The speech's highest frequency, to fit a Gaussian model to; or full, for no fitting.",
    ),
]
Language = Annotated[
    str | None,
    Option(
        metavar="L",
        help="The speech's language, such as de: for the default LM, adapters and numbers.",
        show_default="the graph's, or en",
    ),
]
Slots = Annotated[
    list[str] | None,
    Option("--slot", metavar="NAME=F", help="Fill $NAME with phrases or a grammar; repeatable."),
]


def slot_files(given: list[str] | None) -> dict[str, Path]:
    pairs = [text.partition("=") for text in given or ()]
    if not all(name and path for name, _, path in pairs):
        raise BadParameter("write NAME=FILE", param_hint="--slot")
    return {name: Path(path) for name, _, path in pairs}


def numbers(text: str | None, kind: Callable[[str], _Number], flag: str) -> list[_Number]:
    """The values of a flag such as `--weights 1,0.5`."""
    try:
        return [kind(field) for field in (text or "").replace(",", " ").split()]
    except ValueError:
        raise BadParameter("give numbers with commas between them", param_hint=flag) from None
