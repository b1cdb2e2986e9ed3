"""Rules from speech, in three rounds: propose them, choose among them, and count their use.

Each round has its own third of the utterances. So every utterance is scored once, no scores are
kept, and a rule is confirmed on speech that did not suggest it.
"""

import logging
import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from fstasr.acoustic.units import HmmUnits
from fstasr.align.aligner import ForcedAligner
from fstasr.align.graph import phones_after_rules
from fstasr.align.phone_graph import transcript_fst
from fstasr.core.errors import FstasrError, warn
from fstasr.core.executor import Executor
from fstasr.core.types import Scores
from fstasr.data.transcribed import Transcribed
from fstasr.graph.building.config import PHONES
from fstasr.graph.compile import PHONE_LOOP, compile_recipe
from fstasr.graph.recipe import Recipe
from fstasr.lexicon.rules.rule import Rules
from fstasr.pronunciation.learning.candidates import Candidate, Phones, as_rules, in_order, merged
from fstasr.pronunciation.learning.differences import Site, sites
from fstasr.pronunciation.learning.propose import FEWEST, phone_classes, propose
from fstasr.search.beam_search import BeamSearch
from fstasr.transcript.alignment import Alignment, alignment_counts

_log = logging.getLogger(__name__)

_Result = TypeVar("_Result")
_ROUNDS = 3
_MOST_TRIED = 70
_LEAST_PROBABILITY = 0.05
_WORDS_FOR_CLASSES = 20_000


@dataclass(frozen=True)
class Learned:
    candidates: list[Candidate]
    classes: Mapping[str, Phones]
    alignments: list[Alignment]
    """Of all rounds. The aligner's own rules have their own indexes in each."""

    def after(self, given: Rules | None) -> Rules | None:
        return as_rules(self.candidates, self.classes, given) if self.candidates else given


def learn(
    aligner: ForcedAligner, items: Sequence[Transcribed], executor: Executor, density: float
) -> Learned:
    """The rules will have at most `density` sites for each phone that was said."""
    if not isinstance(aligner.pronouncer.units, HmmUnits):
        raise FstasrError("rules are learned from a loop of an HMM's phones; give an HMM")
    if not density > 0:
        raise FstasrError(f"the rule density is {density}; give a number above 0")
    if len(items) < _ROUNDS:
        raise FstasrError(
            f"learning rules takes {_ROUNDS} utterances or more, and there are {len(items)}; "
            "cut long recordings into segments"
        )
    shuffled = random.Random(0).sample(items, len(items))
    first, second, third = (shuffled[start::_ROUNDS] for start in range(_ROUNDS))
    rounds = _Rounds(aligner, executor, _classes(aligner))

    seen = rounds.differences(first)
    tried = rounds.compilable(propose(seen, rounds.classes)[:_MOST_TRIED])
    _log.info(f"a free phone decoding of {len(first):,} utterances suggests {len(tried)} rules")
    confirmed, num_phones = rounds.confirmed(tried, second)
    chosen = rounds.compilable(merged(_within(density * num_phones, confirmed)))
    _log.info(f"aligning {len(second):,} others confirms {len(confirmed)}, kept as {len(chosen)}")
    return Learned(rounds.confirmed(chosen, third)[0], rounds.classes, rounds.alignments)


def _classes(aligner: ForcedAligner) -> dict[str, Phones]:
    pronouncer = aligner.pronouncer
    assert pronouncer.lexicon is not None
    entries = list(pronouncer.lexicon.entries.items())
    sample = entries[:: 1 + len(entries) // _WORDS_FOR_CLASSES]
    names, find = pronouncer.symbols.names, pronouncer.symbols.find
    known = {phone: find(phone) for _, ways in sample for phone in ways[0].phones}
    return phone_classes(
        [[names[known[p]] for p in ways[0].phones if known[p] >= 0] for _, ways in sample]
    )


def _within(most_sites: float, candidates: Iterable[Candidate]) -> Iterator[Candidate]:
    """Every site enlarges the graph, so those rules come first that make most use of theirs."""
    for each in sorted(candidates, key=lambda each: -each.applied / (each.sites + 20)):
        if each.sites <= most_sites:
            most_sites -= each.sites
            yield each


@dataclass(frozen=True)
class _Rounds:
    aligner: ForcedAligner
    executor: Executor
    classes: Mapping[str, Phones]
    alignments: list[Alignment] = field(default_factory=list)

    def differences(self, items: list[Transcribed]) -> list[Site]:
        model = self.aligner.scorer.reference
        assert model is not None
        graph = compile_recipe(Recipe(model=model, lexicon=PHONES, grammar=PHONE_LOOP))
        loop = BeamSearch(graph, graph.settings.override(beam=7.0, max_active=1000, min_active=20))

        def compared(alignment: Alignment, scores: Iterable[Scores]) -> list[Site]:
            with loop.run(scores) as search:
                return list(sites(alignment, search.best().words))

        # The words that differ most from the lexicon are those that an aligner would skip.
        strict = self.aligner.with_rules(self.aligner.rules, may_skip=False)
        return [site for each in self._run(strict, items, compared) for site in each]

    def confirmed(
        self, candidates: Sequence[Candidate], items: list[Transcribed]
    ) -> tuple[list[Candidate], int]:
        """Those that forced alignment uses, with their new counts; and the phones that it had."""
        candidates = in_order(candidates)
        applied, declined, num_phones = Counter[int](), Counter[int](), 0
        aligner = self.aligner.with_rules(self._rules(candidates))
        for alignment in self._run(aligner, items, lambda alignment, _: alignment):
            _, used, passed = alignment_counts(alignment)
            applied.update(used)
            declined.update(passed)
            num_phones += len(alignment.phones)
        first = len(self.aligner.rules.rules) if self.aligner.rules else 0
        counted = (
            replace(each, applied=applied[n], sites=applied[n] + declined[n])
            for n, each in enumerate(candidates, first)
        )
        kept = [c for c in counted if c.applied >= max(FEWEST, _LEAST_PROBABILITY * c.sites)]
        return kept, num_phones

    def compilable(self, ranked: list[Candidate]) -> list[Candidate]:
        """So many of the first as fit into one transducer."""
        units = self.aligner.pronouncer.units
        while ranked:
            rules = self._rules(in_order(ranked))
            try:
                phones_after_rules(transcript_fst([], (), units), units, rules, count_sites=True)
                break
            except FstasrError:
                ranked = ranked[: len(ranked) * 2 // 3]
        return ranked

    def _rules(self, candidates: list[Candidate]) -> Rules | None:
        return Learned(candidates, self.classes, []).after(self.aligner.rules)

    def _run(
        self,
        aligner: ForcedAligner,
        items: list[Transcribed],
        function: Callable[[Alignment, Iterable[Scores]], _Result],
    ) -> Iterator[_Result]:
        for result in aligner.map_aligned(
            lambda _, alignment, scores: (alignment, function(alignment, scores)),
            items,
            self.executor,
        ):
            if isinstance(result, FstasrError):
                warn(str(result))
            else:
                self.alignments.append(result[0])
                yield result[1]
