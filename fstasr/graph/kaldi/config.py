"""Pronouncing words by a model's finished HCL, whose own words take the place of phones."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from fstasr.acoustic.units import HmmUnits
from fstasr.core.errors import examples
from fstasr.core.types import Ints
from fstasr.fst.arrays import Fst, assemble, make_arcs
from fstasr.graph.building.builder import Builder
from fstasr.graph.building.config import LexiconConfig
from fstasr.graph.building.grammar import Grammar
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.pronouncer import Pronouncer
from fstasr.graph.kaldi.composition import HclBuilder
from fstasr.graph.kaldi.hcl import Hcl, read_hcl
from fstasr.graph.kaldi.lexicon import why_no_new_words
from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lm.grammar.lists import ANY_SPEECH
from fstasr.lm.ngram.trie import UNK

_UNKNOWN_WORDS = (ANY_SPEECH, UNK, "<spoken_noise>", "<oov>")
_pronouncers = WeakKeyDictionary[Hcl, Pronouncer]()


@dataclass(frozen=True, kw_only=True)
class HclConfig(LexiconConfig):
    """HCL has its silences, pronunciation probabilities and transition costs built in."""

    @cached_property
    def hcl(self) -> Hcl:
        assert self.lexicon
        self._check_file("lexicon")
        return read_hcl(Path(self.lexicon), self.model)

    @cached_property
    def pronouncer(self) -> Pronouncer:
        if self.hcl not in _pronouncers:
            _pronouncers[self.hcl] = _pronouncer(self.hcl)
        return _pronouncers[self.hcl]

    @cached_property
    def listed(self) -> Lexicon | None:
        return self.pronouncer.lexicon

    @cached_property
    def builder(self) -> Builder:
        return HclBuilder(self.units, self.transition_scale, hcl=self.hcl)

    @cached_property
    def optional_silence(self) -> list[Entry]:
        return []

    def garbage(self, cost: float) -> tuple[Fst, Ints]:
        """The model's own unknown word, if it has one."""
        for word in _UNKNOWN_WORDS:
            if entries := self.pronouncer.whole({1: word}):
                once = assemble(0, [np.inf, 0], (0, make_arcs(1, 1, cost, [1])))
                return self.builder.from_words(entries, Grammar(once, 2))
        return super().garbage(cost)

    def unpronounced(self, words: list[str]) -> str:
        return (
            f"{len(words):,} words are not among the model's own: {examples(words)}; "
            f"none can be added, as {why_no_new_words(self.model)}, so write them in its words"
        )


def over_hcl(config: LexiconConfig) -> LexiconConfig:
    """The same for the words of its HCL, if it has one. That needs no tree, and is quick."""
    if not config.has_hcl or isinstance(config, HclConfig):
        return config
    return HclConfig(**{field.name: getattr(config, field.name) for field in fields(config)})


def _pronouncer(hcl: Hcl) -> Pronouncer:
    units: HmmUnits = replace(hcl.system.units, phones=hcl.words)
    reason = why_no_new_words(str(hcl.system.files.root))
    source = "the model's own words" + (f" (no others can be added, as {reason})" if reason else "")
    return Pronouncer(units, lexicon=Lexicon(_OwnWords(filter(None, hcl.words)), source))


class _OwnWords(Mapping[str, tuple[Pronunciation, ...]]):
    """Each is its own one phone. Written out, half a million such entries take 90 MB."""

    def __init__(self, words: Iterable[str]) -> None:
        self._words = dict.fromkeys(words)

    def __getitem__(self, word: str) -> tuple[Pronunciation, ...]:
        if word not in self._words:
            raise KeyError(word)
        return (Pronunciation((word,)),)

    def __iter__(self) -> Iterator[str]:
        return iter(self._words)

    def __len__(self) -> int:
        return len(self._words)
