"""Pronunciation, rule and silence probabilities, from counts of what alignments chose.

The formulas are those of Chen and others, "Pronunciation and silence probability modeling for ASR"
(2015), as in Kaldi's `dict_dir_add_pronprobs.sh`. Here the counts that smooth a word's variants
follow the lexicon's own probabilities, and the silence columns keep four decimals, not two. The
silence expected before a first word is that after <s>, where Kaldi's script expects none.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from fstasr.lexicon.lexicon import (
    Lexicon,
    Pronunciation,
    SilenceProbabilities,
    UtteranceSilence,
    lexicon_lines,
    with_silence,
)
from fstasr.lexicon.rules.rule import Rules

_LEAST = 1e-6
_SILENCE_SMOOTHING = 2.0
"""The paper's lambda 2 and lambda 3."""
_LEAST_SILENCE = 0.01


class Said(NamedTuple):
    """One variant of a word. Variants that a model cannot tell apart are the same."""

    headword: str
    sound: tuple[int, ...]
    """The model's phones or tokens, before any rule changed them."""


UNLISTED = Said("", ())
"""Any word that the lexicon lacks."""

SoundOf = Callable[[str, Pronunciation], tuple[int, ...]]


@dataclass
class Counts:
    boundaries: Counter[tuple[Said | None, bool, Said | None]] = field(default_factory=Counter)
    """A word, whether silence follows, and the next word. None is an end of the utterance."""
    applied: Counter[int] = field(default_factory=Counter)
    """By a rule's index."""
    declined: Counter[int] = field(default_factory=Counter)

    def add(
        self,
        words: Sequence[Said],
        silences: Sequence[bool],
        applied: Iterable[int] = (),
        declined: Iterable[int] = (),
    ) -> None:
        """One utterance. `silences` has a value before each word, and one after the last."""
        if words:
            self.boundaries.update(zip([None, *words], silences, [*words, None], strict=True))
        self.applied.update(applied)
        self.declined.update(declined)

    @classmethod
    def pooled(cls, parts: Iterable[Self]) -> Self:
        total = cls()
        for part in parts:
            total.boundaries.update(part.boundaries)
            total.applied.update(part.applied)
            total.declined.update(part.declined)
        return total

    @property
    def words(self) -> Counter[Said]:
        said = Counter[Said]()
        for (word, _, _), count in self.boundaries.items():
            if word:
                said[word] += count
        return said

    def silence_between_words(self, smoothing: float) -> float:
        """One probability for all words, which leaves the utterances' ends out."""
        inner = [(is_silent, n) for (a, is_silent, b), n in self.boundaries.items() if a and b]
        silences = sum(n for is_silent, n in inner if is_silent)
        return (silences + smoothing) / (sum(n for _, n in inner) + 2 * smoothing)


def with_variant_probabilities(
    lexicon: Lexicon, counts: Counts, sound_of: SoundOf, smoothing: float = 1.0
) -> Lexicon:
    """Each word's likeliest variant gets 1, so that no word pays for having many.

    Words that were not said keep what they had.
    """
    said, entries = counts.words, dict(lexicon.entries)
    for word in {each.headword for each in said} & entries.keys():
        variants = entries[word]
        likeliest = max(variant.probability for variant in variants)
        weights = [
            said[Said(word, sound_of(word, variant))] + smoothing * variant.probability / likeliest
            for variant in variants
        ]
        entries[word] = tuple(
            variant._replace(probability=weight / max(weights))
            for variant, weight in zip(variants, weights, strict=True)
        )
    return replace(lexicon, entries=entries)


def with_silence_probabilities(lexicon: Lexicon, counts: Counts, sound_of: SoundOf) -> Lexicon:
    """Silence columns for the words that were said. The rest keep theirs, or go by `overall`."""
    overall, columns = _silence_columns(counts)
    usual, entries = SilenceProbabilities(overall, 1.0, 1.0), dict(lexicon.entries)
    for word in {each.headword for each in columns if each} & entries.keys():
        entries[word] = tuple(
            with_silence(variant, columns.get(Said(word, sound_of(word, variant)), usual))
            for variant in entries[word]
        )
    return replace(lexicon, entries=entries, silence=UtteranceSilence(columns[None], overall))


def with_rule_probabilities(rules: Rules, counts: Counts, smoothing: float = 1.0) -> Rules:
    """Each optional rule gets the share of its sites at which it applied."""
    start = 2 * smoothing  # one count for each outcome, shared out as the rule had it
    shares = {
        rule.name: (counts.applied[n] + start * rule.probability)
        / (counts.applied[n] + counts.declined[n] + start)
        for n, rule in enumerate(rules.rules)
        if rule.optional
    }
    return rules.with_probabilities(
        {name: _uncertain(round(p, 6), _LEAST) for name, p in shares.items()}
    )


def rounded_lines(lexicon: Lexicon) -> Iterator[str]:
    """The lines of a file, each with a probability of six decimals."""
    return lexicon_lines(lexicon, lambda p: f" {max(p, _LEAST):.6f}")


def _silence_columns(counts: Counts) -> tuple[float, dict[Said | None, SilenceProbabilities]]:
    """The overall probability of silence, and each variant's columns."""
    after = Counter[tuple[Said | None, bool]]()
    before = Counter[tuple[bool, Said | None]]()
    for (word, is_silent, following), count in counts.boundaries.items():
        after[word, is_silent] += count
        before[is_silent, following] += count
    silences = sum(count for (_, is_silent), count in after.items() if is_silent)
    overall = _uncertain(round(silences / after.total(), 4), _LEAST_SILENCE)

    def silence_after(word: Said | None) -> float:
        total = after[word, True] + after[word, False] + _SILENCE_SMOOTHING
        share = (after[word, True] + _SILENCE_SMOOTHING * overall) / total
        return _uncertain(round(share, 4), _LEAST_SILENCE)

    # A word's factors correct what the words before it would lead one to expect.
    chances = {word: silence_after(word) for word, _ in after}
    expected = defaultdict[tuple[bool, Said | None], float](float)
    for (word, _, following), count in counts.boundaries.items():
        expected[True, following] += count * chances[word]
        expected[False, following] += count * (1 - chances[word])

    def factor(is_silent: bool, word: Said | None) -> float:
        seen, due = before[is_silent, word], expected[is_silent, word]
        ratio = (seen + _SILENCE_SMOOTHING) / (due + _SILENCE_SMOOTHING)
        return max(round(ratio, 4), _LEAST_SILENCE)

    return overall, {
        word: SilenceProbabilities(chance, factor(True, word), factor(False, word))
        for word, chance in chances.items()
    }


def _uncertain(probability: float, least: float) -> float:
    return min(max(probability, least), 1 - least)
