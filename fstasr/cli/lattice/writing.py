"""How the lattice commands write transcripts, lattices and tables."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import BadParameter, Option

from fstasr.cli.output import TranscriptWriter
from fstasr.core.formats import Format, LatticeFormat

if TYPE_CHECKING:
    from fstasr.lattice.io.stored import Stored
    from fstasr.transcript.hypothesis import Transcript

_Items: TypeAlias = Iterable[tuple[str, "Stored"]]


def _file_or_folder(name: str) -> Path:
    """A `Path` forgets a last slash, so the folder that it asks for is made here."""
    if name.endswith("/"):
        Path(name).mkdir(parents=True, exist_ok=True)
    return Path(name)


def _output(help: str) -> Any:
    return Option(
        "--output", "-o", parser=_file_or_folder, metavar="PATH", help=help, show_default="stdout"
    )


To = Annotated[
    LatticeFormat | None, Option("--to", "--format", show_default="by the ending of --output")
]
LatticeOutput = Annotated[Path | None, _output("A file or folder.")]
InsteadTo = Annotated[
    LatticeFormat | None, Option("--to", help="Write this format instead of transcripts.")
]
EitherOutput = Annotated[
    Path | None,
    _output("A file of transcripts (.txt, .ctm and so on), or a lattice file or folder."),
]


def write_transcripts(
    transcripts: Iterable["Transcript"], format: Format | None, output: Path | None
) -> None:
    writer = TranscriptWriter.prepare(format, output, 1)
    if writer.format.holds_one_utterance:  # only reading tells how many an archive holds
        transcripts = list(transcripts)
        writer = TranscriptWriter.prepare(format, output, len(transcripts))
    writer.write(transcripts)


def shows_times(format: Format | None, output: Path | None) -> bool:
    return TranscriptWriter.prepare(format, output, 1).format not in (Format.text, Format.trn)


def write_best(items: _Items, format: Format | None, output: Path | None) -> None:
    from fstasr.lattice.collection import best_transcript

    write_transcripts((best_transcript(*item) for item in items), format, output)


def best_or_whole(
    format: Format | None, to: LatticeFormat | None, output: Path | None, words: Path | None
) -> Callable[[_Items], None]:
    """Choose between writing best words and writing the lattices or networks themselves."""
    from fstasr.lattice.io.files import write_lattices

    if format and to:
        raise BadParameter("give --format for transcripts or --to for lattices, not both")
    if to or (not format and output and _is_for_lattices(output)):
        return lambda items: write_lattices(items, output, to, words)
    TranscriptWriter.prepare(format, output, 1)
    return lambda items: write_best(items, format, output)


def _is_for_lattices(output: Path) -> bool:
    from fstasr.data.specifiers import split_prefix
    from fstasr.lattice.io.files import ending_of, format_by_name

    if split_prefix(output).kind:
        return True
    if output.is_dir() or not (output.suffix or output.exists() or output.name == "text"):
        return True
    return format_by_name(output) is not None and ending_of(output) not in (".txt", ".jsonl")


def line_with_cost(transcript: "Transcript") -> str:
    from fstasr.transcript.formats import format_transcript

    name, *said = format_transcript(transcript.id, transcript.hypothesis, Format.text).split()
    return " ".join([name, f"{transcript.hypothesis.cost:.4f}", *said]) + "\n"


def json_line(record: Mapping[str, Any]) -> str:
    return json.dumps(_rounded(record), ensure_ascii=False) + "\n"


def _rounded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _rounded(inner) for key, inner in value.items()}
    if isinstance(value, float):
        return round(value, 6) if math.isfinite(value) else None
    return value


def table(records: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """The keys as headings, and a line for each record. The first column is its name."""
    from fstasr.core.text import display_width

    rows = [list(record) for record in records[:1]]
    rows += [[_cell(value) for value in record.values()] for record in records]
    widths = [max(map(display_width, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        padded = name + " " * (widths[0] - display_width(name))
        yield "  ".join([padded, *map(str.rjust, cells, widths[1:])]) + "\n"


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)
