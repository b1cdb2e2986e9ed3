"""Training the feed-forward n-gram network."""

import importlib.util
import logging
import math
from dataclasses import replace

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, StrPath
from fstasr.lm.corpus import BOS_ID, Corpus, Text, join_corpora, read_corpus
from fstasr.lm.load import load_ngram_model
from fstasr.lm.neural.feed_forward import FeedForwardModel, Network
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import BOS
from fstasr.lm.train.ngram import train_lm

_log = logging.getLogger(__name__)

_BATCH = 256
_LEARNING_RATE = 4e-3
_WEIGHT_DECAY = 0.1
_DROPOUT = 0.25
_SETBACKS = 3
_HELD_OUT_SHARE = 0.05


def train_neural_lm(
    *texts: Text,
    held_out: "Text | None" = None,
    backoff: NgramModel | StrPath | None = None,
    order: int = 4,
    shortlist: int = 2000,
    projection: int = 64,
    hidden: int = 128,
    epochs: int = 20,
    seed: int = 0,
) -> FeedForwardModel:
    """Train on files, or on lists of sentences; the options are those of `fstasr lm neural`."""
    for name, value, least, most in (
        ("number of texts", len(texts), 1, 10**6),
        ("order", order, 2, 16),
        ("shortlist", shortlist, 1, 10**5),
        ("projection", projection, 1, 1024),
        ("hidden layer's size", hidden, 1, 4096),
        ("number of epochs", epochs, 1, 10**4),
        ("seed", seed, 0, 2**32 - 1),
    ):
        if not least <= value <= most:
            raise FstasrError(f"the {name} is {value}; give {least} to {most:,}")
    if not importlib.util.find_spec("torch"):
        raise FstasrError("training a network needs torch; run `pip install torch`")
    corpus = join_corpora([read_corpus(text) for text in texts])
    train, dev = _split(corpus, seed) if held_out is None else (corpus, read_corpus(held_out))
    lm = train_lm(corpus, order=order) if backoff is None else load_ngram_model(backoff)

    ids = lm.find_words(train.words)[train.tokens[train.tokens != BOS_ID]]
    counts = np.bincount(ids[ids >= 0], minlength=len(lm.words) + 1)
    listed = np.argsort(-counts, kind="stable")[: min(shortlist, np.count_nonzero(counts > 1))]
    # Words seen once share row 0, which thereby learns to stand for the unseen ones.
    has_row = counts > 1
    has_row[lm.word_ids[BOS]] = True
    inputs = np.where(has_row, np.cumsum(has_row, dtype=np.int64), 0)
    examples, checks = (_examples(text, lm, inputs, listed, order) for text in (train, dev))
    if not len(examples) or not len(checks):
        raise FstasrError("the training and held-out text share no repeated word; give more text")
    sizes = (int(inputs.max()) + 1, projection, hidden, len(listed))
    return FeedForwardModel(
        lm, Network(inputs, listed, *_fit(examples, checks, sizes, epochs, seed))
    )


def _split(corpus: Corpus, seed: int) -> tuple[Corpus, Corpus]:
    lengths = np.diff(corpus.bounds)
    ranks = np.random.default_rng(seed).permutation(len(lengths))
    held = np.repeat(ranks < _HELD_OUT_SHARE * len(lengths), lengths)
    train, dev = (replace(corpus, tokens=corpus.tokens[k], weights=None) for k in (~held, held))
    return train, dev


def _examples(corpus: Corpus, lm: NgramModel, inputs: Ints, listed: Ints, order: int) -> Ints:
    """int32 [shortlist words in the text, order]: the history's inputs, then the word's output."""
    ids, bounds = lm.find_words(corpus.words)[corpus.tokens], corpus.bounds
    outputs = np.full(len(inputs), -1, np.int32)
    outputs[listed] = np.arange(len(listed))
    at = np.flatnonzero(outputs[ids] >= 0)
    start, rows = np.repeat(bounds[:-1], np.diff(bounds))[at], inputs.astype(np.int32)[ids]
    history = [rows[np.maximum(at - back, start)] for back in range(order - 1, 0, -1)]
    return np.column_stack([*history, outputs[ids[at]]])


def _fit(
    examples: Ints, checks: Ints, sizes: tuple[int, int, int, int], epochs: int, seed: int
) -> list[Floats]:
    """The weights that did best on `checks`. An epoch without gain halves the learning rate."""
    import torch
    from torch import nn

    rows, width, units, outputs = sizes
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        net = nn.Sequential(
            nn.Embedding(rows, width),
            nn.Flatten(),
            nn.Dropout(_DROPOUT),
            nn.Linear((examples.shape[1] - 1) * width, units),
            nn.Tanh(),
            nn.Dropout(_DROPOUT),
            nn.Linear(units, outputs),
        )
        nn.init.normal_(net[0].weight, std=0.1)
        net[-1].bias.data = torch.tensor(np.log(np.bincount(examples[:, -1])), dtype=torch.float32)
        optimizer = torch.optim.AdamW(net.parameters(), _LEARNING_RATE, weight_decay=_WEIGHT_DECAY)
        train, dev = torch.from_numpy(examples), torch.from_numpy(checks)

        def loss(batch: torch.Tensor) -> torch.Tensor:
            return nn.functional.cross_entropy(net(batch[:, :-1]), batch[:, -1].long())

        best, least, setbacks = [], math.inf, 0
        for epoch in range(1, epochs + 1):
            net.train()
            for batch in torch.randperm(len(train)).split(_BATCH):
                optimizer.zero_grad()
                loss(train[batch]).backward()
                optimizer.step()
            net.eval()
            with torch.no_grad():
                cost = sum(float(loss(part)) * len(part) for part in dev.split(_BATCH)) / len(dev)
            _log.info(f"epoch {epoch}: held-out perplexity {math.exp(cost):.1f} in the shortlist")
            if cost < least:
                best, least = [p.detach().numpy().copy() for p in net.parameters()], cost
            elif (setbacks := setbacks + 1) == _SETBACKS:
                break
            else:
                optimizer.param_groups[0]["lr"] /= 2
    return best
