"""`fstasr lattice view`."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from fstasr.cli.lattice import pictures, shared


@shared.with_reader
def view(
    reader: shared.Reader,
    paths: shared.Paths,
    output: pictures.Output = None,
    audio: Annotated[
        Path | None, Option(help="A recording, or a folder or Kaldi data folder matched by id.")
    ] = None,
    ref: Annotated[
        Path | None, Option(metavar="FILE", help="Reference transcripts, matched by id.")
    ] = None,
    ref_text: Annotated[
        str | None, Option(metavar="WORDS", help="The reference of one lattice.")
    ] = None,
    max_links: pictures.MaxLinks = 4000,
    wanted: pictures.Id = None,
) -> None:
    """Write a page to explore a lattice, hear its words and see its errors.

    Example: fstasr lattice view call.slf --audio call.wav -o call.html
    """
    from fstasr.lattice.view.pages import page_maker

    if ref is not None and ref_text is not None:
        raise BadParameter("give --ref or --ref-text, not both")
    chosen = pictures.Chosen.read(reader, paths, wanted)
    if chosen.is_several and ref_text is not None:
        raise BadParameter("--ref-text fits one lattice; pick it with --id, or give --ref")
    page = page_maker(audio, ref, ref_text, is_several=chosen.is_several, max_links=max_links)
    chosen.write(lambda name, item: page(name, shared.as_lattice(item)), output, ".html")
