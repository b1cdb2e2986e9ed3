"""`fstasr lattice search`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from fstasr.cli.lattice import shared, writing
from fstasr.core.errors import FstasrError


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
    from fstasr.cli.output import emit
    from fstasr.core.text import fields, read_lines
    from fstasr.lattice.search import phrase_words

    if not query and queries is None:
        raise BadParameter("give --query PHRASE or --queries FILE")
    asked = [*(query or ()), *(line for _, line in (read_lines(queries) if queries else ()))]
    if not asked:
        raise FstasrError(f"{queries}: holds no queries; write a word or phrase on each line")
    phrases = list(dict.fromkeys(" ".join(fields(phrase)) for phrase in asked))
    for phrase in phrases:
        phrase_words(phrase, threshold)

    def hits(name: str, item: shared.Item) -> str:
        lattice = shared.as_lattice(item)
        return "".join(
            writing.json_line({"id": name, "query": phrase, **asdict(hit)})
            if json
            else f"{'_'.join(name.split())} {hit.start:.2f} {hit.end:.2f} "
            f"{hit.posterior:.4f} {phrase}\n"
            for phrase in phrases
            for hit in lattice.search(phrase, threshold=threshold)
        )

    emit((text for _, text in reader.map(paths, hits)), output)
