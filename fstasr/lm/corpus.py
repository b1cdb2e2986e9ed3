"""Text for language models: one sentence a line, as word ids."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import Self, TypeAlias

import numpy as np

from fstasr.core.errors import FstasrError, place
from fstasr.core.text import composed, read_blocks
from fstasr.core.types import Floats, Ints, StrPath
from fstasr.lm.ngram.trie import BOS, EOS, UNK
from fstasr.text.normalizer import Normalizer

UNK_ID, BOS_ID, EOS_ID = 0, 1, 2
MARKERS = (UNK, BOS, EOS)

Text: TypeAlias = "StrPath | Iterable[Sequence[str]] | Corpus"
"""A file, or sentences that are each a string or a list of words."""

_MOST_TOKENS = 2**31 - 1
_MARKER = re.compile(r"(?<![^ \t\n])</?s>(?![^ \t\n])", re.IGNORECASE)
_CHARACTER = re.compile(r"<unk>|[^ \t]", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Corpus:
    """Sentences as word ids. It serves wherever a text is asked for."""

    words: tuple[str, ...]
    """It begins with `MARKERS`."""
    tokens: Ints
    """int32: <s>, the words and </s> of each sentence in turn."""
    weights: Floats | None = None
    """How much each sentence counts, if not once."""

    @property
    def bounds(self) -> Ints:
        """[sentences + 1]: where each sentence's tokens begin."""
        return np.append(np.flatnonzero(self.tokens == BOS_ID), len(self.tokens))

    def sentences(self) -> Iterator[list[str]]:
        """Each sentence's words, without <s> and </s>."""
        bounds = self.bounds.tolist()
        for first, end in pairwise(bounds):
            yield [self.words[token] for token in self.tokens[first + 1 : end - 1].tolist()]

    def counts(self) -> Ints:
        """Of each word, unweighted."""
        counts = np.zeros(len(self.words), np.int64)
        for part in np.array_split(self.tokens, len(self.tokens) // 2**22 + 1):
            counts += np.bincount(part, minlength=len(counts))
        return counts

    def token_weights(self) -> Floats | None:
        """The weight of each token's sentence, if sentences have weights."""
        return None if self.weights is None else np.repeat(self.weights, np.diff(self.bounds))

    def over(self, vocabulary: Iterable[str]) -> Self:
        """The same text with another vocabulary; other words become <unk>."""
        ids = {word: i for i, word in enumerate(dict.fromkeys((*MARKERS, *vocabulary)))}
        new_id = np.array([ids.get(word, UNK_ID) for word in self.words], np.int32)
        return replace(self, words=tuple(ids), tokens=new_id[self.tokens])


def read_corpus(
    text: Text, *, characters: bool = False, normalize: bool = False, language: str = "en"
) -> Corpus:
    """Blank lines are skipped, and <s> and </s> in the text are ignored."""
    if isinstance(text, Corpus):
        return text
    name = place(text) if isinstance(text, str | os.PathLike) else "the text"
    ids: defaultdict[str, int] = defaultdict(count(len(MARKERS)).__next__)
    ids |= {UNK: UNK_ID, UNK.upper(): UNK_ID, "\n": EOS_ID, "": -1}
    parts, normalized = [], Normalizer(language, name)
    for block in _blocks(text):
        block = _MARKER.sub("", block) if "<" in block else block
        block = normalized(block) if normalize else block
        block = " ".join(_CHARACTER.findall(block)) if characters else block
        words = block.replace("\t", " ").replace("\n", " \n ").split(" ")
        parts.append(_with_markers(np.fromiter(map(ids.__getitem__, words), np.int32, len(words))))
    if not 0 < (size := sum(map(len, parts))) < _MOST_TOKENS:
        raise FstasrError(
            f"{name}: has {size:,} words; give some, a sentence a line, and under two billion"
        )
    found = (word for word, number in ids.items() if number >= len(MARKERS))
    return Corpus((*MARKERS, *found), np.concatenate(parts))


def join_corpora(corpora: Sequence[Corpus], weights: Sequence[float] | None = None) -> Corpus:
    if len(corpora) == 1:
        return corpora[0]
    words = tuple(dict.fromkeys(word for corpus in corpora for word in corpus.words))
    tokens = np.concatenate([corpus.over(words).tokens for corpus in corpora])
    if len(tokens) >= _MOST_TOKENS:
        raise FstasrError(f"the texts have {len(tokens):,} words; give up to two billion")
    if weights is None and all(corpus.weights is None for corpus in corpora):
        return Corpus(words, tokens)
    each = [
        weight * (np.ones(len(corpus.bounds) - 1) if corpus.weights is None else corpus.weights)
        for corpus, weight in zip(corpora, weights or [1.0] * len(corpora), strict=True)
    ]
    return Corpus(words, tokens, np.concatenate(each))


def _blocks(text: StrPath | Iterable[Sequence[str]]) -> Iterator[str]:
    if isinstance(text, str | os.PathLike):
        yield from (block for _, block in read_blocks(text))
    else:
        yield composed("".join(f"{s if isinstance(s, str) else ' '.join(s)}\n" for s in text))


def _with_markers(ids: Ints) -> Ints:
    """From words and line ends, with -1 for nothing, to sentences."""
    ids = ids[ids >= 0]
    follows_end = np.append(True, ids[:-1] == EOS_ID)[: len(ids)]
    is_kept = ~(follows_end & (ids == EOS_ID))
    return np.insert(ids[is_kept], np.flatnonzero(follows_end[is_kept]), BOS_ID)
