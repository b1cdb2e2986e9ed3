"""The entries of L for a language model's words, and for optional silence."""

import logging
import math
from collections.abc import Iterable

from fstasr.acoustic.units import HmmUnits, Units
from fstasr.core.errors import FstasrError, examples, warn
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.phrases import phrase_entries
from fstasr.graph.building.pronouncer import Pronouncer, Symbols
from fstasr.lexicon.lexicon import Lexicon, SilenceProbabilities
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import BOS, EOS, JOINER, UNK
from fstasr.text.words import Caseless

_log = logging.getLogger(__name__)


def word_entries(
    lm: NgramModel, pronouncer: Pronouncer, slot_tokens: Iterable[str] = ()
) -> list[Entry]:
    """Every pronunciation of each word of the model, with a report of those that have none."""
    lexicon, unspoken = pronouncer.lexicon, {BOS, EOS, *slot_tokens}
    words = {i + 1: word for i, word in enumerate(lm.words) if word not in unspoken}
    phrases = {phrase + 1: words.pop(phrase + 1) for phrase in lm.phrases}
    entries, source = pronouncer.lookup(words), pronouncer.source
    covered = {entry.word for entry in entries}
    missing = [label for label, word in words.items() if label not in covered and word != UNK]
    if not covered and (missing or not slot_tokens):
        raise FstasrError(
            f"the composition is empty: none of the language model's words "
            f"({examples(words.values())}) is covered by {source}; give a lexicon that has them"
        )
    total = len(covered) + len(missing)
    share = math.floor(1000 * len(covered) / max(total, 1)) / 10
    _log.info(f"{len(covered):,} of the LM's {total:,} words ({share}%) are covered by {source}")
    if missing:
        missing.sort(key=lambda label: lm.trie.cost[label])  # the commonest make the best examples
        warn(
            f"{len(missing):,} of the language model's {total:,} words cannot be "
            f"{'spelled with' if lexicon is None else 'found in'} {source} and are left out: "
            f"{examples(words[label] for label in missing)}"
        )
    reduced: list[Entry] = []
    if lexicon is not None and phrases:
        underscored = {label: phrase.replace(JOINER, "_") for label, phrase in phrases.items()}
        reduced = pronouncer.whole(phrases) + pronouncer.whole(underscored)
    return entries + phrase_entries(lm, pronouncer.units, entries, reduced)


def filler_entries(
    units: Units,
    lexicon: Lexicon | None,
    fillers: Iterable[str],
    *,
    silence_probability: float,
    filler_probability: float,
    single_silence: bool = False,
) -> list[Entry]:
    """Silence and fillers, which may stand before, between and after words.

    The fillers are the model's own, those that the lexicon marks, and the words in `fillers`.
    With `single_silence`, silence does not repeat, and the lexicon's probabilities for it apply.
    """
    sounds: list[tuple[int, ...]] = []
    symbols = Symbols(units)
    if isinstance(units, HmmUnits):
        sounds += [tuple(map(units.phones.index, phones)) for phones in units.fillers.values()]
    known = Caseless(lexicon.entries if lexicon else {})
    for word in (*fillers, *sorted(lexicon.fillers if lexicon else ())):
        pronunciations = known.find(word)
        if lexicon is None or pronunciations is None:
            raise FstasrError(f"the filler {word!r} is not in the lexicon; add its pronunciation")
        sounds += [symbols.of(word, p, lexicon.source) for p in pronunciations]
    probabilities = dict.fromkeys(sounds, filler_probability)
    if isinstance(units, HmmUnits):
        probabilities[(units.silence,)] = silence_probability
    entries = {sound: Entry(0, sound, -math.log(p)) for sound, p in probabilities.items() if p > 0}
    if single_silence and isinstance(units, HmmUnits) and (own := entries.get((units.silence,))):
        usual = SilenceProbabilities(silence_probability, 1, 1)
        ends = lexicon.silence.ends if lexicon and lexicon.silence else usual
        entries[own.symbols] = own._replace(silence=ends)
    return list(entries.values())
