"""Pronunciation, rule and silence probabilities from forced alignments."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from fstasr.acoustic.units import CtcUnits
from fstasr.align.aligner import Aligner, forced_aligner
from fstasr.core.errors import FstasrError, warn
from fstasr.core.executor import Threads
from fstasr.core.files import write_text
from fstasr.core.types import StrPath
from fstasr.data.transcribed import find_transcribed
from fstasr.graph.building.pronouncer import Pronouncer
from fstasr.lexicon.lexicon import Lexicon, Pronunciation, lexicon_lines, save_silprob
from fstasr.lexicon.rules.read import Rules
from fstasr.transcript.alignment import Alignment, alignment_counts

_LEAST = 1e-6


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

    def write_lexicon(self, path: StrPath) -> None:
        """The whole lexicon, as `WORD PROBABILITY PHONE...`, with any silence columns it had."""
        write_text(path, "".join(lexicon_lines(self._lexicon, lambda p: f" {max(p, _LEAST):.6f}")))
        save_silprob(self._lexicon, path)

    def write_rules(self, path: StrPath) -> None:
        """The aligner's rules, with the probability of each optional one."""
        if self._rules is None:
            raise FstasrError("the aligner had no rules, so none were estimated; give it some")
        self._rules.write(path)


def estimate_pronunciations(
    aligner: Aligner,
    data: StrPath | Iterable[StrPath],
    *,
    text: StrPath | None = None,
    smoothing: float = 1.0,
    jobs: int = 1,
    allow_commands: bool = False,
) -> PronunciationEstimate:
    """Align transcribed speech, as `fstasr align` finds it, and count what was said.

    `smoothing` is the count that each variant starts with. Utterances that cannot be aligned are
    left out, each with a warning.
    """

    def aligned() -> Iterator[Alignment]:
        paths = [data] if isinstance(data, str | os.PathLike) else data
        items = find_transcribed(paths, text=text, allow_commands=allow_commands)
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
    if not 0 < smoothing < math.inf:
        raise FstasrError(f"smoothing is {smoothing}; give a count above 0")
    said: defaultdict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    applied, declined = Counter[int](), Counter[int]()
    utterances = words = boundaries = silences = 0
    for alignment in alignments:
        heard = sum(word.end > word.start for word in alignment.words)
        for word, phones in zip(alignment.words, alignment.pronunciations, strict=True):
            if phones and (headword := pronouncer.headword(word.text)):
                said[headword][phones] += 1
        num_silences, applied_at, declined_at = alignment_counts(alignment)
        applied.update(applied_at)
        declined.update(declined_at)
        utterances, words = utterances + 1, words + heard
        boundaries += max(heard - 1, 0)
        silences += num_silences
    if not words:
        raise FstasrError("no words were aligned; give speech with its transcripts")

    entries = dict(lexicon.entries)
    for headword, counts in said.items():
        entries[headword] = _reweighted(pronouncer, headword, counts, smoothing)
    if rules is not None:
        start = 2 * smoothing  # one count for each outcome, shared out as the rule had it
        shares = {
            rule.name: (applied[i] + start * rule.probability) / (applied[i] + declined[i] + start)
            for i, rule in enumerate(rules.rules)
            if rule.optional
        }
        rules = rules.with_probabilities(
            {name: min(max(round(p, 6), _LEAST), 1 - _LEAST) for name, p in shares.items()}
        )
    estimated = replace(lexicon, entries=entries)
    is_ctc = isinstance(pronouncer.units, CtcUnits)
    silence = None if is_ctc else (silences + smoothing) / (boundaries + 2 * smoothing)
    return PronunciationEstimate(silence, utterances, words, estimated, rules)


def _reweighted(
    pronouncer: Pronouncer, word: str, said: Counter[tuple[str, ...]], smoothing: float
) -> tuple[Pronunciation, ...]:
    """Variants that the model cannot tell apart share their counts."""
    assert pronouncer.lexicon is not None
    variants = pronouncer.lexicon.entries[word]
    sounds = [pronouncer.symbols.of(word, p, pronouncer.source) for p in variants]
    counts = Counter[Sequence[int]]()
    for sound, variant in zip(sounds, variants, strict=True):
        counts[sound] += said[variant.phones]
    likeliest = max(variant.probability for variant in variants)
    weights = [
        counts[sound] + smoothing * variant.probability / likeliest
        for sound, variant in zip(sounds, variants, strict=True)
    ]
    pairs = zip(variants, weights, strict=True)
    return tuple(variant._replace(probability=weight / max(weights)) for variant, weight in pairs)
