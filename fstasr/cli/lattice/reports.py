"""`fstasr lattice oracle`."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from fstasr.cli import messages
from fstasr.cli.lattice import shared, writing
from fstasr.core.errors import examples


@shared.with_reader
def oracle(
    reader: shared.Reader,
    paths: shared.Paths,
    ref: Annotated[
        Path, Option(metavar="REF", help="What was said: Kaldi text or data folder, or TRN.")
    ],
    json: shared.Json = False,
) -> None:
    """Count the errors of the path closest to the reference, and of the best path.

    Example: fstasr lattice oracle lattices/ --ref data/test/text
    """
    from fstasr.cli.output import emit
    from fstasr.lattice.io.transcripts import Reference

    reference = Reference(ref)
    rows = list(
        reader.map(paths, lambda name, item: reference.measure(name, shared.as_lattice(item)))
    )
    if missing := reference.other_than(name for name, _ in rows):
        messages.warning(
            f"{ref}: utterances with no lattice are left out ({len(missing)}: {examples(missing)})"
        )
    total: Counter[str] = Counter()
    for _, counts in rows:
        total.update(counts)
    if json:
        each = {name: _rated(counts) for name, counts in rows}
        emit([writing.json_line(_rated(total) | {"utterances": each})], None)
    else:
        records = [{"id": name, **_rated(counts)} for name, counts in [*rows, ("total", total)]]
        emit(writing.table(records), None)


def _rated(counts: Mapping[str, int]) -> dict[str, Any]:
    words = counts["words"]
    return {
        "words": words,
        "oracle_errors": counts["oracle_errors"],
        "oracle_wer": 100 * counts["oracle_errors"] / words if words else None,
        "best_errors": counts["best_errors"],
        "best_wer": 100 * counts["best_errors"] / words if words else None,
        "density": counts["word_links"] / words if words else None,
    }
