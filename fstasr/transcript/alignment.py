"""What forced alignment returns."""

from dataclasses import dataclass, field, replace

from fstasr.core.files import write_text
from fstasr.core.formats import Format
from fstasr.core.types import Seconds, StrPath
from fstasr.transcript.cues import Subtitles
from fstasr.transcript.formats import format_alignment, format_of_file
from fstasr.transcript.word import Word


@dataclass(frozen=True)
class Alignment:
    """A transcript's words, and the phones or tokens that were said for them, with times.

    Silence, fillers and speech that the transcript lacks are the gaps. A word that was passed over
    has no duration, and a confidence of 0. `cost` is graph + acoustic_scale * acoustic.
    """

    words: tuple[Word, ...]
    phones: tuple[Word, ...]
    pronunciations: tuple[tuple[str, ...], ...]
    """For each word, the lexicon's variant that was chosen, before any rule changed it."""
    cost: float
    duration: Seconds
    _pauses: tuple[bool, ...] = field(default=(), repr=False)
    """Whether there is silence before each word that was said, and after the last."""
    _applied: tuple[int, ...] = field(default=(), repr=False)
    """A rule's index for each place where it applied."""
    _declined: tuple[int, ...] = field(default=(), repr=False)
    """And for each place where it could have, but did not."""
    _subtitles: Subtitles | tuple[Word, ...] = field(default=(), repr=False, compare=False)
    """The transcript's own cues at their new times, or the words with all their punctuation."""

    def format(
        self,
        format: str,
        *,
        id: str | None = None,
        duration: Seconds | None = None,
        phones: bool = False,
    ) -> str:
        """What `fstasr align` writes, in any format of `Hypothesis.format`.

        textgrid and json hold both words and phones; the others hold the words, or the `phones`.
        If the transcript was subtitles, srt and vtt keep its cues.
        """
        if format in (Format.srt, Format.vtt) and self._subtitles and not phones:
            if isinstance(self._subtitles, Subtitles):
                return self._subtitles.format(as_vtt=format == Format.vtt)
            return format_alignment(id, replace(self, words=self._subtitles), format)
        spanning = self if duration is None else replace(self, duration=duration)
        return format_alignment(id, spanning, format, phones=phones)

    def save(
        self,
        path: StrPath,
        *,
        format: str | None = None,
        id: str | None = None,
        phones: bool = False,
    ) -> None:
        """Write a file, by default in the format that its ending names, or else as CTM."""
        format = format or format_of_file(path, Format.ctm)
        write_text(path, self.format(format, id=id, phones=phones))


def alignment_counts(
    alignment: Alignment,
) -> tuple[tuple[bool, ...], tuple[int, ...], tuple[int, ...]]:
    """Its silences around the words, and the rules that were applied and declined."""
    return alignment._pauses, alignment._applied, alignment._declined  # noqa: SLF001
