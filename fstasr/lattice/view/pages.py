"""Pages for lattices, each with the recording and the reference that have its id."""

from collections.abc import Callable
from pathlib import Path

from fstasr.core.errors import FstasrError, place, warn
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import find_utterances
from fstasr.lattice.io.stored import Stored, as_lattice
from fstasr.lattice.view.page import lattice_page
from fstasr.scoring.formats import read_transcripts
from fstasr.scoring.markup import first_reading
from fstasr.scoring.score import transcript_file


def page_maker(
    audio: Path | None,
    references: Path | None,
    reference_text: str | None,
    *,
    is_several: bool,
    max_links: int,
) -> Callable[[str, Stored], str]:
    """A lone audio file goes with a lone lattice, whatever their names."""
    recordings: dict[str, Recording] = {}
    lone = None
    if audio is not None:
        inputs = find_utterances([audio])
        recordings = {u.id: u for u in inputs.utterances if isinstance(u, Recording)}
        if not recordings:
            raise FstasrError(f"{place(audio)}: holds scores; give audio")
        if inputs.is_lone_audio_file and not is_several:
            [lone] = recordings.values()
    transcripts: dict[str, list[str]] = {}
    if references is not None:
        for entry in read_transcripts(transcript_file(references), None, is_reference=True).entries:
            tokens = first_reading(() if entry.ignored else entry.items)
            transcripts.setdefault(entry.id, []).extend(token.text for token in tokens)

    def page(name: str, stored: Stored) -> str:
        recording = recordings.get(name, lone)
        if audio is not None and recording is None:
            warn(f"{place(audio)} has no recording with this id, so the page has no sound")
        if references is not None and name not in transcripts:
            warn(f"{place(references)} has no transcript with this id, so no errors are marked")
        reference = transcripts.get(name, reference_text)
        return lattice_page(as_lattice(stored), name, recording, reference, max_links)

    return page
