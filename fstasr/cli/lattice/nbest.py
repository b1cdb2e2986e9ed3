"""`fstasr lattice nbest`."""

from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from fstasr.cli import options
from fstasr.cli.lattice import shared, writing
from fstasr.core.formats import Format

if TYPE_CHECKING:
    from fstasr.transcript.hypothesis import Transcript


@shared.with_reader
def nbest(
    reader: shared.Reader,
    paths: shared.Paths,
    n: Annotated[int, Option("-n", "--n", min=1, max=1_000_000, help="The most strings.")] = 10,
    costs: Annotated[bool, Option("--costs", help="In text, put the cost after the id.")] = False,
    format: options.OutputFormat = None,
    output: options.Output = None,
) -> None:
    """Print the best distinct word strings, named ID-1, ID-2 and so on.

    Example: fstasr lattice nbest lattices/ -n 5 --costs
    """
    from fstasr.cli.output import TranscriptWriter, emit
    from fstasr.transcript.hypothesis import Transcript

    ranked = (
        Transcript(f"{name}-{rank}", hypothesis)
        for name, found in reader.map(paths, lambda _, item: shared.as_lattice(item).nbest(n))
        for rank, hypothesis in enumerate(found, 1)
    )
    if not costs:
        writing.write_transcripts(ranked, format, output)
    elif TranscriptWriter.prepare(format, output, 1).format is Format.text:
        emit(map(_line_with_cost, ranked), output)
    else:
        raise BadParameter("--costs is for text; --format json always holds them")


def _line_with_cost(transcript: "Transcript") -> str:
    from fstasr.transcript.formats import format_transcript

    name, *said = format_transcript(transcript.id, transcript.hypothesis, Format.text).split()
    return " ".join([name, f"{transcript.hypothesis.cost:.4f}", *said]) + "\n"
