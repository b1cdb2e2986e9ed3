"""Hugging Face causal language models, as models of words."""

import importlib.util
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fstasr.core.errors import FstasrError, examples
from fstasr.core.huggingface import quietly
from fstasr.core.types import Bools, Floats, Ints
from fstasr.lm.corpus import MARKERS
from fstasr.lm.neural.packing import pack_weights
from fstasr.lm.neural.token_tree import ROOT, TokenTree, reads_trees
from fstasr.lm.scorer import Scorer
from fstasr.lm.state_table import StateTable

_MERGED_AFTER = 3
_MOST_STATES = 4
_SENTENCE_ENDS = (".", "?", "!", "\n")
_ANCHOR = "a"


@dataclass(frozen=True, eq=False)
class CausalModel:
    network: Any
    tokenizer: Any
    start_token: int
    end_tokens: tuple[int, ...]
    reads_trees: bool

    def knows(self, words: Sequence[str]) -> Bools:
        unknown = self.tokenizer.unk_token_id
        spelled = zip(words, self.spell(words, first=False), strict=True)
        return np.array(
            [w not in MARKERS and bool(t) and unknown not in t for w, t in spelled], bool
        )

    def scorer(self, words: Sequence[str]) -> Scorer:
        return _Scorer(self, words)

    def spell(self, words: Sequence[str], *, first: bool) -> list[list[int]]:
        """Each word's tokens, at the start of a sentence or after another word."""
        # Tokenizers mark a space in many ways, so they are shown a word before it.
        head = "" if first else f"{_ANCHOR} "
        texts = [head.strip(), *(head + (w.lower() if w.isupper() else w) for w in words)]
        anchor, *spelled = _tokenized(self.tokenizer, texts)
        return [tokens[len(anchor) :] for tokens in spelled]


class _Scorer:
    """A state is a whole history, so that every cost is exact: its node, then its last words."""

    start_state = 0
    most_states = _MOST_STATES

    def __init__(self, lm: CausalModel, words: Sequence[str]) -> None:
        self._first, self._later = lm.spell(words, first=True), lm.spell(words, first=False)
        self._ends = lm.end_tokens
        tokens = {token for word in (*self._first, *self._later, self._ends) for token in word}
        self._tree = TokenTree(lm.network, lm.start_token, sorted(tokens), cached=lm.reads_trees)
        self._states = StateTable([ROOT] + [-1] * _MERGED_AFTER)
        self._keys = StateTable([-1] * _MERGED_AFTER)

    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        rows, steps, owners = self._states.rows(states), [], []
        for i, (node, word) in enumerate(zip(rows[:, 0].tolist(), words.tolist(), strict=True)):
            for token in (self._first if node == ROOT else self._later)[word]:
                steps.append((node, token))
                owners.append(i)
                node = self._tree.child(node, token)
            rows[i, 0] = node
        costs = np.zeros(len(states))
        np.add.at(costs, np.array(owners, np.int64), self._tree.costs(steps))
        return costs, self._states.numbers(np.column_stack([rows[:, 0], rows[:, 2:], words]))

    def finish(self, states: Ints) -> Floats:
        nodes = self._states.rows(states)[:, 0].tolist()
        costs = self._tree.costs([(node, token) for node in nodes for token in self._ends])
        return np.asarray(-np.logaddexp.reduce(-costs.reshape(-1, len(self._ends)), axis=1))

    def merge_keys(self, states: Ints) -> Ints:
        """Equal for the histories that end in the same few words."""
        return self._keys.numbers(self._states.rows(states)[:, 1:])


def load_causal_model(source: str) -> CausalModel:
    """From a folder or by name. Code that comes with a model is never run."""
    if not all(map(importlib.util.find_spec, ("torch", "transformers"))):
        raise FstasrError(
            f"{source}: is no file; a Hugging Face model needs `pip install torch transformers`"
        )
    logging.getLogger(__name__).info("loading %s", source)
    import transformers

    try:
        with quietly():
            network, report = transformers.AutoModelForCausalLM.from_pretrained(
                source, trust_remote_code=False, output_loading_info=True
            )
            tokenizer = transformers.AutoTokenizer.from_pretrained(source, trust_remote_code=False)
    except Exception as error:  # each library under transformers has exceptions of its own
        cause = str(error).strip().partition("\n")[0][:200]
        raise FstasrError(
            f"{source}: no such file, nor a Hugging Face causal model that loads ({cause}); "
            "check the path or name"
        ) from None
    if missing := sorted(report["missing_keys"]):
        raise FstasrError(f"{source}: lacks {examples(missing)}; give a complete causal model")
    end = tokenizer.eos_token_id
    fits = len(tokenizer) <= network.get_input_embeddings().num_embeddings
    if end is None or not fits or not _tokenized(tokenizer, [_ANCHOR])[0]:
        raise FstasrError(
            f"{source}: has no tokenizer that fits it and can end a text; give a causal model "
            "saved with its tokenizer"
        )
    marks = [t[0] for t in _tokenized(tokenizer, _SENTENCE_ENDS) if len(t) == 1]
    ends = {end} | (set(marks) - {tokenizer.unk_token_id})
    start = end if tokenizer.bos_token_id is None else tokenizer.bos_token_id
    network = network.float().eval()
    pack_weights(network)
    with quietly():
        return CausalModel(network, tokenizer, start, tuple(sorted(ends)), reads_trees(network))


def _tokenized(tokenizer: Any, texts: Sequence[str]) -> list[list[int]]:
    encoded = tokenizer(list(texts), add_special_tokens=False, split_special_tokens=True)
    return list(encoded["input_ids"])
