"""The lattice commands that measure and search."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from fstasr.cli import messages
from fstasr.cli.lattice import shared, writing
from fstasr.cli.output import emit
from fstasr.core.errors import FstasrError, examples


@shared.with_reader
def info(reader: shared.Reader, paths: shared.Paths, json: shared.Json = False) -> None:
    """Print each lattice's size, duration, density (word links for a best-path word) and beam.

    Example: fstasr lattice info lat.1.gz --words words.txt
    """
    from fstasr.lattice.collection import summary

    records = (record for _, record in reader.map(paths, summary))
    emit(map(writing.json_line, records) if json else writing.table(list(records)), None)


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
    from fstasr.lattice.collection import Reference, error_rates

    reference = Reference(ref)
    reader.needs_times = False
    rows = list(reader.map(paths, reference.measure))
    if missing := reference.other_than(name for name, _ in rows):
        messages.warning(
            f"{ref}: utterances with no lattice are left out ({len(missing)}: {examples(missing)})"
        )
    total: Counter[str] = Counter()
    for _, counts in rows:
        total.update(counts)
    if json:
        each = {name: error_rates(counts) for name, counts in rows}
        emit([writing.json_line(error_rates(total) | {"utterances": each})], None)
    else:
        rows.append(("total", total))
        emit(writing.table([{"id": name, **error_rates(counts)} for name, counts in rows]), None)


@shared.with_reader
def search(
    reader: shared.Reader,
    paths: shared.Paths,
    query: Annotated[
        list[str] | None, Option("--query", "-q", help="A word or phrase; may be repeated.")
    ] = None,
    queries: Annotated[Path | None, Option(help="A file with a word or phrase a line.")] = None,
    threshold: Annotated[float, Option(min=0, max=1, help="The least posterior to print.")] = 0.01,
    json: shared.Json = False,
    output: Annotated[Path | None, Option("--output", "-o", show_default="stdout")] = None,
) -> None:
    """Find words or phrases, and print ID START END POSTERIOR PHRASE for each hit.

    Example: fstasr lattice search lattices/ --query "new york" --threshold 0.1
    """
    from fstasr.core.text import fields, read_lines
    from fstasr.lattice.collection import lattice_of
    from fstasr.lattice.io.stored import Stored
    from fstasr.lattice.search import phrase_words

    if not query and queries is None:
        raise BadParameter("give --query PHRASE or --queries FILE")
    asked = [*(query or ()), *(line for _, line in (read_lines(queries) if queries else ()))]
    if not asked:
        raise FstasrError(f"{queries}: holds no queries; write a word or phrase on each line")
    phrases = list(dict.fromkeys(" ".join(fields(phrase)) for phrase in asked))
    for phrase in phrases:
        phrase_words(phrase, threshold)

    def hits(name: str, item: Stored) -> str:
        lattice = lattice_of(item)
        return "".join(
            writing.json_line({"id": name, "query": phrase, **asdict(hit)})
            if json
            else f"{'_'.join(name.split())} {hit.start:.2f} {hit.end:.2f} "
            f"{hit.posterior:.4f} {phrase}\n"
            for phrase in phrases
            for hit in lattice.search(phrase, threshold=threshold)
        )

    emit((text for _, text in reader.map(paths, hits)), output)
