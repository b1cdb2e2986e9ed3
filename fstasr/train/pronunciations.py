"""What one stage's alignment chose becomes the costs in the next stage's training graphs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from fstasr.acoustic.gmm.estimates import Estimates
from fstasr.acoustic.units import Units
from fstasr.core.types import StrPath
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.pronouncer import Pronouncer, Symbols
from fstasr.graph.building.vocabulary import filler_entries
from fstasr.lexicon.lexicon import Lexicon, has_silence_columns
from fstasr.lexicon.probabilities import (
    Counts,
    with_rule_probabilities,
    with_silence_probabilities,
    with_variant_probabilities,
)
from fstasr.lexicon.rules.read import Rules
from fstasr.train.corpus import Shard, Spoken

_SILENCE_PROBABILITY, _FILLER_PROBABILITY = 0.5, 0.01


@dataclass(frozen=True)
class Priors:
    """The lexicon and rules as they were given. Every estimate starts from these."""

    pronouncer: Pronouncer
    rules: Rules | None

    @property
    def unchanged(self) -> Estimates:
        return Estimates(None, self.rules, self.rules)

    def passed_on(self, model: StrPath) -> Estimates:
        """A model's, for one that is adapted from it, perhaps with other rules."""
        own = Estimates.load(model)
        return own if own.rules == self.rules else self.unchanged._replace(heard=own.heard)

    def estimates(self, counts: Counts) -> Estimates:
        lexicon, sound_of = self.pronouncer.lexicon, self.pronouncer.sound
        assert lexicon is not None
        rules = None if self.rules is None else with_rule_probabilities(self.rules, counts)
        words = sorted({said.headword for said in counts.words} & lexicon.entries.keys())
        if not words:
            return Estimates(None, rules, self.rules)
        heard = Lexicon({word: lexicon.entries[word] for word in words}, lexicon.source)
        heard = with_variant_probabilities(heard, counts, sound_of)
        return Estimates(with_silence_probabilities(heard, counts, sound_of), rules, self.rules)


def pauses(units: Units, lexicon: Lexicon) -> tuple[Entry, ...]:
    """Optional silence, by the lexicon's columns if it has any, and the model's fillers."""
    entries = filler_entries(
        units,
        replace(lexicon, fillers=frozenset()),  # the units have them
        (),
        silence_probability=lexicon.silence.overall if lexicon.silence else _SILENCE_PROBABILITY,
        filler_probability=_FILLER_PROBABILITY,
        single_silence=bool(lexicon.silence) or has_silence_columns(lexicon),
    )
    return tuple(entries)


def reweighted(shards: Iterable[Shard], heard: Lexicon, units: Units) -> list[Shard]:
    """The shards, whose words have the costs and silence columns of `heard`."""
    symbols = Symbols(units)

    @cache
    def weighted(headword: str, ways: tuple[Entry, ...]) -> tuple[Entry, ...]:
        variants = symbols.likeliest(headword, heard.entries.get(headword, ()), heard.source)
        return tuple(
            way._replace(cost=-math.log(found.probability), silence=found.silence)
            if (found := variants.get(way.symbols))
            else way
            for way in ways
        )

    def spoken(old: Spoken) -> Spoken:
        return old._replace(words=tuple(map(weighted, old.headwords, old.words)))

    return [replace(shard, utterances=tuple(map(spoken, shard.utterances))) for shard in shards]
