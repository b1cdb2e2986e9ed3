"""Word and character error rates, counted as NIST's sclite counts them."""

from collections.abc import Mapping
from pathlib import Path

from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.formats import InputFormat
from fstasr.core.types import StrPath
from fstasr.scoring.align import Rules, align
from fstasr.scoring.formats import Transcripts, from_mapping, read_transcripts
from fstasr.scoring.normalize import Normalizer
from fstasr.scoring.pairing import pair_up
from fstasr.scoring.plain import with_ids_settled
from fstasr.scoring.report import Alignment, Report
from fstasr.scoring.speakers import read_utt2spk, speaker_in_id
from fstasr.transcript.hypothesis import Hypothesis


def score(
    reference: StrPath | Mapping[str, str | Hypothesis],
    hypothesis: StrPath | Mapping[str, str | Hypothesis],
    *,
    characters: bool = False,
    keep_ascii_words: bool = False,
    case_sensitive: bool = False,
    optional_words: bool = False,
    fragments: bool = False,
    normalize: bool = False,
    language: str | None = None,
    utt2spk: StrPath | Mapping[str, str] | None = None,
    reference_format: str | None = None,
    hypothesis_format: str | None = None,
) -> Report:
    """Align a hypothesis with its reference. Each is a file, a Kaldi data folder or a mapping.

    `characters` scores characters, without spaces; `keep_ascii_words` does so too, but leaves
    runs of ASCII whole. `optional_words` forgives leaving out a `(word)` of TRN, STM or CTM.
    `fragments` lets `fi-` match `fish`. A format is text, plain (sentences without ids, paired by
    line), trn, stm, ctm or json; by default it is detected. `normalize` compares the words that
    would be said in `language`, English by default: "Mr." is "mister", and "21" "twenty one".
    """
    rules = Rules(
        case_sensitive=case_sensitive,
        characters=characters or keep_ascii_words,
        keep_ascii_words=keep_ascii_words,
        optional_words=optional_words,
        fragments=fragments,
    )
    if language and not normalize:
        raise FstasrError("the language matters only to normalisation; add --normalize")
    normalizer = Normalizer(language or "en", rules) if normalize else None
    if isinstance(reference, Mapping):
        said, beside = from_mapping(reference, "the reference"), None
    else:
        path = transcript_file(reference)
        said = read_transcripts(path, reference_format, is_reference=True)
        beside = None if said.format is InputFormat.stm else path.with_name("utt2spk")
    if isinstance(hypothesis, Mapping):
        heard = from_mapping(hypothesis, "the hypothesis")
    else:
        path = transcript_file(hypothesis)
        heard = read_transcripts(path, hypothesis_format, is_reference=False)
    if not (characters or keep_ascii_words):
        _note_no_break_spaces(said, heard)
    said, heard = with_ids_settled(said, heard)
    paired = pair_up(said, heard)

    speakers = _speakers(utt2spk, beside, [entry.id for entry, _ in paired])
    lower_speakers = said.format in (InputFormat.trn, InputFormat.stm) and not case_sensitive
    utterances = {}
    for entry, items in paired:
        named = entry.speaker or speaker_in_id(entry.id)
        speaker = speakers.get(entry.id, named.lower() if lower_speakers else named)
        ours, theirs = normalizer.pair(entry.items, items) if normalizer else (entry.items, items)
        utterances[entry.id] = Alignment(speaker, align(ours, theirs, rules, entry.where))
    return Report(utterances, rules.characters)


def transcript_file(path: StrPath) -> Path:
    return Path(path, "text") if Path(path).is_dir() else Path(path)


def _note_no_break_spaces(*sides: Transcripts) -> None:
    for side in sides:
        if places := [where for where, line in side.lines if "\xa0" in line]:
            warn(
                f"{places[0]}: a no-break space (U+00A0) does not divide words, here and on "
                f"{len(places) - 1} more lines; replace it with a space where it should"
            )


def _speakers(
    given: StrPath | Mapping[str, str] | None, beside: Path | None, ids: list[str]
) -> Mapping[str, str]:
    if given is None:
        return read_utt2spk(beside) if beside and beside.is_file() else {}
    speakers = given if isinstance(given, Mapping) else read_utt2spk(given)
    if missing := [name for name in ids if name not in speakers]:
        warn(
            f"utt2spk lacks {len(missing)} of {len(ids)} utterances ({examples(missing)}); "
            "their speakers are taken from the reference"
        )
    return speakers
