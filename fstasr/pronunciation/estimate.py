"""Pronunciation, rule and silence probabilities from forced alignments."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from fstasr.acoustic.units import CtcUnits
from fstasr.align.aligner import Aligner, forced_aligner
from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.executor import Threads
from fstasr.core.files import is_stream, write_text
from fstasr.core.types import StrPath
from fstasr.data.transcribed import find_transcribed
from fstasr.graph.building.pronouncer import Pronouncer
from fstasr.lexicon.lexicon import SILPROB_FILE, Lexicon, Pronunciation, save_silprob
from fstasr.lexicon.probabilities import (
    UNLISTED,
    Counts,
    Said,
    rounded_lines,
    with_rule_probabilities,
    with_silence_probabilities,
    with_variant_probabilities,
)
from fstasr.lexicon.rules.read import Rules
from fstasr.pronunciation.learning.learn import learn
from fstasr.transcript.alignment import Alignment, alignment_counts


@dataclass(frozen=True)
class PronunciationEstimate:
    """Probabilities for `compile_graph`. Each word's likeliest variant has 1, as in Kaldi."""

    silence_probability: float | None
    """None for a CTC model, whose blanks are free."""
    num_utterances: int
    """Those that were aligned."""
    num_words: int
    """The running words in them."""
    _lexicon: Lexicon
    _rules: Rules | None
    _with_silence: Lexicon | None = None

    def write_lexicon(self, path: StrPath, *, silence: bool = False) -> None:
        """The whole lexicon, as `WORD PROBABILITY PHONE...`, with any silence columns it had.

        With `silence`, the words that were said get new columns, and `silprob.txt` goes beside it.
        """
        if not silence:
            write_text(path, "".join(rounded_lines(self._lexicon)))
            save_silprob(self._lexicon, path)
            return
        if self._with_silence is None or self._with_silence.silence is None:
            raise FstasrError("a CTC model's blanks are free, so it has no silence to estimate")
        check_silprob_is_free(path)
        write_text(Path(path).with_name(SILPROB_FILE), self._with_silence.silence.text())
        write_text(path, "".join(rounded_lines(self._with_silence)))

    def write_rules(self, path: StrPath) -> None:
        """The aligner's rules and any learned ones, with the probability of each optional one."""
        if self._rules is None:
            raise FstasrError(
                "the aligner had no rules, and none were learned; "
                "give it some, or learn them from more speech"
            )
        self._rules.write(path)


def check_silprob_is_free(lexicon: StrPath) -> None:
    """A folder has one `silprob.txt`, which is replaced only together with its lexicon."""
    path = Path(lexicon)
    if is_stream(path) or path.is_dir():
        raise FstasrError(f"{place(lexicon)}: {SILPROB_FILE} goes beside the lexicon; name a file")
    beside = path.with_name(SILPROB_FILE)
    if beside.exists() and not (path.exists() and _has_silence_columns(path)):
        raise FstasrError(f"{place(beside)}: belongs to another lexicon; write to another folder")


def _has_silence_columns(path: Path) -> bool:
    """Only a glance: a file that is read as a lexicon counts as an input, and is protected."""
    return re.search(rb"( \d+\.\d+){4} ", path.read_bytes()) is not None


def estimate_pronunciations(
    aligner: Aligner,
    data: StrPath | Iterable[StrPath],
    *,
    text: StrPath | None = None,
    smoothing: float = 1.0,
    learn_rules: bool = False,
    rule_density: float = 0.9,
    jobs: int = 1,
    allow_commands: bool = False,
) -> PronunciationEstimate:
    """Align transcribed speech, as `fstasr align` finds it, and count what was said.

    `smoothing` is the count that each variant starts with. Utterances that cannot be aligned are
    left out, each with a warning. `learn_rules` adds phonological rules that the speech attests to
    the aligner's own, with up to `rule_density` sites for each phone. It needs an HMM.
    """
    paths = [data] if isinstance(data, str | os.PathLike) else data
    items = find_transcribed(paths, text=text, allow_commands=allow_commands)
    if learn_rules:
        _check_smoothing(smoothing)
        learned = learn(forced_aligner(aligner), items, Threads(jobs), rule_density)
        found = estimate_from(aligner, learned.alignments, smoothing=smoothing)
        if not learned.candidates:
            warn("the speech confirms no new rule: it follows the lexicon, or there is too little")
        return replace(found, _rules=learned.after(found._rules))  # noqa: SLF001

    def aligned() -> Iterator[Alignment]:
        for result in forced_aligner(aligner).align_all(items, Threads(jobs)):
            if isinstance(result, FstasrError):
                warn(str(result))
            else:
                yield result[1]

    return estimate_from(aligner, aligned(), smoothing=smoothing)


def estimate_from(
    aligner: Aligner, alignments: Iterable[Alignment], *, smoothing: float = 1.0
) -> PronunciationEstimate:
    forced = forced_aligner(aligner)
    pronouncer, rules = forced.pronouncer, forced.rules
    if (lexicon := pronouncer.lexicon) is None:
        raise FstasrError("the model's tokens spell the words, with no variants; give a lexicon")
    _check_smoothing(smoothing)
    counts, utterances = Counts(), 0
    for alignment in alignments:
        pairs = zip(alignment.words, alignment.pronunciations, strict=True)
        heard = [_said(pronouncer, word.text, way) for word, way in pairs if word.end > word.start]
        counts.add(heard, *alignment_counts(alignment))
        utterances += 1
    if not (words := counts.words.total()):
        raise FstasrError("no words were aligned; give speech with its transcripts")

    lexicon = with_variant_probabilities(lexicon, counts, pronouncer.sound, smoothing)
    rules = None if rules is None else with_rule_probabilities(rules, counts, smoothing)
    if isinstance(pronouncer.units, CtcUnits):
        return PronunciationEstimate(None, utterances, words, lexicon, rules)
    silence = counts.silence_between_words(smoothing)
    with_columns = with_silence_probabilities(lexicon, counts, pronouncer.sound)
    return PronunciationEstimate(silence, utterances, words, lexicon, rules, with_columns)


def _check_smoothing(smoothing: float) -> None:
    if not 0 < smoothing < math.inf:
        raise FstasrError(f"smoothing is {smoothing}; give a count above 0")


def _said(pronouncer: Pronouncer, word: str, phones: tuple[str, ...]) -> Said:
    if not phones or (headword := pronouncer.headword(word)) is None:
        return UNLISTED
    return Said(headword, pronouncer.sound(headword, Pronunciation(phones)))
