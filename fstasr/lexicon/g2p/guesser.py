"""G2P: guessing how a word is pronounced from how it is spelled."""

import hashlib
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Self

import numpy as np

from fstasr.core.builtin import cache_folder, made_once
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import read_bytes
from fstasr.core.store import Stored, damaged, read_store, write_store
from fstasr.core.types import StrPath
from fstasr.fst.arrays import offsets
from fstasr.lexicon.g2p.align import Pair
from fstasr.lexicon.g2p.letters import in_alphabet, word_parts
from fstasr.lexicon.g2p.search import PairTable, best_pronunciations
from fstasr.lexicon.g2p.transducer import pair_transducer
from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lexicon.read import lexicon_file, read_lexicon
from fstasr.lm.corpus import MARKERS
from fstasr.lm.ngram.model import NgramModel

if TYPE_CHECKING:
    import pynini

_KIND = "guesser"
_FORMAT_VERSION = 1
_MOST_GUESSES = 100
_MOST_LETTERS = 200
_BEAM = 10.0
_WIDTH = 20

_Guesses = dict[tuple[str, ...], float]


class Guesser:
    """A G2P model: an n-gram over pairs of letters and phones. Make one with `train` or `load`."""

    def __init__(self, pairs: Sequence[Pair], model: NgramModel) -> None:
        self._pairs = (*[Pair("", ())] * len(MARKERS), *pairs)
        self._model = model
        alphabet = sorted({letter for pair in pairs for letter in pair.letters})
        self._letter_ids = {letter: i for i, letter in enumerate(alphabet)}
        self._table = _pair_table(self._pairs, self._letter_ids)

    @classmethod
    def train(cls, lexicon: Lexicon | StrPath, *, order: int = 8) -> Self:
        """Learn from a lexicon, its file, or "en-us". Guesses use its phones as they are."""
        from fstasr.lexicon.g2p.train import train_pairs

        read = lexicon if isinstance(lexicon, Lexicon) else read_lexicon(lexicon)
        return cls(*train_pairs(read, order))

    def guess(self, word: str, n: int = 1) -> list[Pronunciation]:
        """Up to `n` pronunciations, best first, each with its probability given the spelling.

        There is none for a word with a character that the lexicon lacks even without case and
        accents, or with more than 200. The parts of a hyphenated word are guessed one by one.
        """
        if not 1 <= n <= _MOST_GUESSES:
            raise FstasrError(f"{n} guesses were asked for; ask for 1 to {_MOST_GUESSES}")
        parts = word_parts(word) if len(word) <= _MOST_LETTERS else []
        if not parts:
            return []
        best = self._guess_part(parts[0], n)
        for part in parts[1:]:
            best = _joined(best, self._guess_part(part, n), n)
        return [Pronunciation(phones, probability) for phones, probability in best.items()]

    def to_fst(self, *, exact: bool = False) -> "pynini.Fst":
        """The transducer from lower-case letters to phones, with symbol tables and tropical costs.

        Back-off is by epsilon arcs, which allow paths cheaper than the model's. With `exact`,
        each state has an arc for each pair instead, which only a small model can afford.
        """
        return pair_transducer(self._pairs, self._model, exact=exact)

    def save(self, path: StrPath) -> None:
        """Write the model to one file."""
        meta = {"pairs": self._pairs[len(MARKERS) :]}
        write_store(path, _KIND, Stored(_FORMAT_VERSION, meta, self._model.to_arrays()))

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read what `save` wrote."""
        stored = read_store(path, _KIND, _FORMAT_VERSION)
        with suppress(ValueError, KeyError, TypeError):
            model = NgramModel.from_arrays(stored.arrays)
            pairs = [Pair(letters, tuple(phones)) for letters, phones in stored.meta["pairs"]]
            if _belong_together(pairs, model):
                return cls(pairs, model)
        raise damaged(path, _KIND)

    def _guess_part(self, part: str, n: int) -> _Guesses:
        plain = in_alphabet(part, self._letter_ids.keys())
        if plain is None:
            return {}
        letters = np.array([self._letter_ids[letter] for letter in plain], np.int64)
        model, beam, width = self._model, _BEAM + 2 * math.log(n), _WIDTH + 4 * (n - 1)
        costs, paths = best_pronunciations(
            model.trie, model.start_state, self._table, letters, beam, width
        )
        if not len(costs) or not math.isfinite(costs[0]):
            return {}
        shares = np.exp(costs[0] - costs)
        found = zip(paths[:n].tolist(), (shares[:n] / shares.sum()).tolist(), strict=True)
        return {
            tuple(phone for pair in path for phone in self._pairs[pair].phones): probability
            for path, probability in found
        }


def cached_guesser(lexicon_source: StrPath) -> Guesser:
    """The guesser for "en-us" or a lexicon file: trained once, then kept."""
    digest = hashlib.sha256(read_bytes(lexicon_file(lexicon_source))).hexdigest()[:24]
    path = cache_folder() / "guessers" / f"{digest}-{_FORMAT_VERSION}.guesser"
    return made_once(
        path,
        f"learning pronunciations from {place(lexicon_source)}",
        lambda: Guesser.train(read_lexicon(lexicon_source)),
        Guesser.save,
        Guesser.load,
    )


def _pair_table(pairs: Sequence[Pair], letter_ids: dict[str, int]) -> PairTable:
    firsts = [letter_ids.get(pair.letters[:1], -1) for pair in pairs]
    spoken = [phone for pair in pairs for phone in pair.phones]
    phone_ids = {phone: i for i, phone in enumerate(dict.fromkeys(spoken), 1)}
    return PairTable(
        np.searchsorted(firsts, np.arange(len(letter_ids) + 1)).astype(np.int64),
        np.array([letter_ids.get(pair.letters[1:], -1) for pair in pairs], np.int64),
        offsets([len(pair.phones) for pair in pairs]),
        np.array([phone_ids[phone] for phone in spoken], np.int64),
    )


def _belong_together(pairs: list[Pair], model: NgramModel) -> bool:
    return (
        model.words == (*MARKERS, *map(str, range(len(pairs))))
        and all(isinstance(text, str) for pair in pairs for text in (pair.letters, *pair.phones))
        and all(1 <= len(pair.letters) <= 2 for pair in pairs)
        and pairs == sorted(pairs)
    )


def _joined(heads: _Guesses, tails: _Guesses, n: int) -> _Guesses:
    whole = [(p * q, head + tail) for head, p in heads.items() for tail, q in tails.items()]
    best: _Guesses = {}
    for probability, phones in sorted(whole, reverse=True):
        if len(best) < n:
            best.setdefault(phones, probability)
    return best
