"""Which words of a hypothesis are correct, substituted, deleted and inserted."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools
from fstasr.scoring.chain_path import cheapest_chain_path
from fstasr.scoring.edit_path import (
    EMPTY_BRANCH_COST,
    GAP_COST,
    NONE,
    OPTIONAL_GAP_COST,
    Network,
    cheapest_path,
)
from fstasr.scoring.markup import Item, Token
from fstasr.text.words import plain, typed

_MOST_CELLS = 2**33  # 2 GiB of moves
_MOST_CHAIN_CELLS = 2**38


class Edit(StrEnum):
    correct = "correct"
    substitution = "substitution"
    deletion = "deletion"
    insertion = "insertion"


@dataclass(frozen=True, slots=True)
class Pair:
    """One column of an alignment. A side with no word is None; `confidence` is the hypothesis's."""

    edit: Edit
    reference: str | None
    hypothesis: str | None
    confidence: float | None = None


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What is counted and what is equal; `score` describes each."""

    case_sensitive: bool = False
    characters: bool = False
    keep_ascii_words: bool = False
    optional_words: bool = False
    fragments: bool = False


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[Pair, ...]:
    """Align plain words, compared exactly, at sclite's costs: 4 a substitution and 3 a gap."""
    said, heard = [Token(word) for word in reference], [Token(word) for word in hypothesis]
    return align(said, heard, Rules(case_sensitive=True), "the utterance")


def align(
    reference: Sequence[Item], hypothesis: Sequence[Item], rules: Rules, where: str
) -> tuple[Pair, ...]:
    numbers: dict[str, int] = {}
    said, heard = _Side(reference, rules, numbers), _Side(hypothesis, rules, numbers)
    also_equal = _fragment_matches(list(numbers) if rules.fragments else [])
    rows, columns = said.network(), heard.network()
    are_chains = not also_equal.size and NONE not in rows.word[1:] and NONE not in columns.word[1:]
    if len(said.tokens) * len(heard.tokens) > (_MOST_CHAIN_CELLS if are_chains else _MOST_CELLS):
        raise FstasrError(
            f"{where}: {len(said.tokens):,} by {len(heard.tokens):,} tokens are too many "
            "to align at once; split it into shorter utterances"
        )
    path: Sequence[Sequence[int]] = (
        cheapest_chain_path(rows, columns)
        if are_chains
        else cheapest_path(rows, columns, also_equal)
    )
    pairs = []
    for i, j in path:
        ours, theirs = said.tokens.get(i), heard.tokens.get(j)
        if ours and theirs:
            a, b = rows.word[i], columns.word[j]
            same = a == b or (also_equal.size > 0 and also_equal[a, b])
            edit = Edit.correct if same else Edit.substitution
            pairs.append(Pair(edit, ours.text, theirs.text, theirs.confidence))
        elif ours:
            pairs.append(Pair(Edit.correct if ours.optional else Edit.deletion, ours.text, None))
        elif theirs:
            edit = Edit.correct if theirs.optional else Edit.insertion
            pairs.append(Pair(edit, None, theirs.text, theirs.confidence))
    return tuple(pairs)


class _Side:
    """A transcript laid out as a network, with the token that each state reads."""

    def __init__(self, items: Sequence[Item], rules: Rules, numbers: dict[str, int]) -> None:
        self.tokens: dict[int, Token] = {}
        self._rules, self._numbers = rules, numbers
        self._states = [(NONE, NONE, NONE, 0.0)]
        self._extend(0, items)

    def network(self) -> Network:
        previous, other, word, gap_cost = zip(*self._states, strict=True)
        return Network(
            np.array(previous, np.int32),
            np.array(other, np.int32),
            np.array(word, np.int32),
            np.array(gap_cost, np.float32),
        )

    def _extend(self, state: int, items: Sequence[Item]) -> int:
        for item in items:
            if isinstance(item, Token):
                for token in _units(item, self._rules):
                    state = self._read(state, token)
            else:
                fork, state = state, self._branch(state, item.branches[0])
                for branch in item.branches[1:]:
                    state = self._add(state, other=self._branch(fork, branch))
        return state

    def _branch(self, fork: int, items: Sequence[Item]) -> int:
        end = self._extend(fork, items)
        return self._add(fork, gap_cost=EMPTY_BRANCH_COST) if end == fork else end

    def _read(self, state: int, token: Token) -> int:
        key = token.text[1:-1] if token.optional else token.text
        # Not casefold, which would equate German "Maße" and "Masse".
        key = typed(key) if self._rules.case_sensitive else plain(key).replace("ς", "σ")
        word = self._numbers.setdefault(key, len(self._numbers))
        self.tokens[len(self._states)] = token
        return self._add(
            state, word=word, gap_cost=OPTIONAL_GAP_COST if token.optional else GAP_COST
        )

    def _add(
        self, previous: int, *, other: int = NONE, word: int = NONE, gap_cost: float = 0.0
    ) -> int:
        self._states.append((previous, other, word, gap_cost))
        return len(self._states) - 1


def _units(word: Token, rules: Rules) -> Iterator[Token]:
    """The word, or its characters, optional only if the rules honour that."""
    if word.optional and not rules.optional_words:
        word = replace(word, optional=False)
    if not rules.characters:
        yield word
        return
    text = word.text[1:-1] if word.optional else word.text
    for piece in re.findall(r"[!-~]+|\S" if rules.keep_ascii_words else r"\S", text):
        yield Token(
            f"({piece})" if word.optional else piece, word.confidence, word.span, word.optional
        )


def _fragment_matches(words: list[str]) -> Bools:
    """Which words match because one is a fragment. Of two fragments, the reference's decides."""
    fragments = [n for n, word in enumerate(words) if len(word) > 1 and "-" in (word[0], word[-1])]
    matches = np.zeros((len(words), len(words)) if fragments else (0, 0), np.bool_)
    completions = {n: [_completes(word, words[n]) for word in words] for n in fragments}
    for n, found in completions.items():
        matches[:, n] = found
    for n, found in completions.items():
        matches[n] = found
    return matches


def _completes(word: str, fragment: str) -> bool:
    return word.endswith(fragment[1:]) if fragment[0] == "-" else word.startswith(fragment[:-1])
