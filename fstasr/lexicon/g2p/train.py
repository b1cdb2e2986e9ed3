"""From a lexicon to pairs, and an n-gram over them."""

import numpy as np

from fstasr.core.errors import FstasrError, collected_warnings
from fstasr.fst.arrays import offsets
from fstasr.lexicon.g2p.align import LONGEST, MOST_PHONES, Pair, align
from fstasr.lexicon.g2p.letters import word_parts
from fstasr.lexicon.lexicon import Lexicon
from fstasr.lm.corpus import BOS_ID, EOS_ID, MARKERS, Corpus
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.train.ngram import train_lm

_MARKS = ("<", "[", "{", "++", "!SIL", "!sil")
"""How the names of silences and noises begin."""


def train_pairs(lexicon: Lexicon, order: int) -> tuple[list[Pair], NgramModel]:
    """Pair i is the n-gram's word i + len(MARKERS)."""
    pairs, paths, lengths = align(_entries(lexicon))
    ends = offsets(lengths[lengths > 0])
    places = np.column_stack([ends[:-1], ends[1:]]).ravel()
    tokens = np.insert(paths + len(MARKERS), places, np.tile([BOS_ID, EOS_ID], len(ends) - 1))
    corpus = Corpus((*MARKERS, *map(str, range(len(pairs)))), tokens)
    with collected_warnings():  # a small lexicon gets fixed discounts, as it should
        return pairs, train_lm(corpus, order=order)


def _entries(lexicon: Lexicon) -> list[Pair]:
    entries: dict[Pair, None] = {}
    for word, pronunciations in lexicon.entries.items():
        if word not in lexicon.fillers and not word.startswith(_MARKS):
            letters = "".join(word_parts(word))
            most = min(MOST_PHONES * len(letters), LONGEST) if len(letters) <= LONGEST else 0
            for pronunciation in pronunciations:
                if 0 < len(pronunciation.phones) <= most:
                    entries[Pair(letters, pronunciation.phones)] = None
    if not entries:
        raise FstasrError(
            f"{lexicon.source}: has no word to learn spelling from; give words of up to "
            f"{LONGEST} letters, with up to {MOST_PHONES} phones for a letter"
        )
    return list(entries)
