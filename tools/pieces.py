"""Simulated scores of a CTC model with 500 word pieces.

The pieces are learnt by BPE from the books. wav2vec2's greedy transcript is cut into them, and each
gets a spike in the frame of its first letter; all other frames favour the blank. Gaussian noise is
added to every logit. This shows speed with a large vocabulary, and little about accuracy.
"""

import itertools
from pathlib import Path

import numpy as np
from common import Corpus

from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.acoustic.load import load_units
from fstasr.core.text import read_lines
from fstasr.core.types import Scores

_PIECES, _SPIKE, _NOISE = 500, 14.0, 2.0


def simulated_pieces(corpus: Corpus, token_list: Path) -> dict[str, Scores]:
    """Writes the token list, and returns each utterance's scores."""
    from tokenizers import Tokenizer, models, pre_tokenizers, trainers

    bpe = Tokenizer(models.BPE())
    bpe.pre_tokenizer = pre_tokenizers.Metaspace()
    trainer = trainers.BpeTrainer(vocab_size=_PIECES, special_tokens=["<pad>"], show_progress=False)
    bpe.train_from_iterator((line for n, line in read_lines(corpus.books) if n % 10 == 0), trainer)
    token_list.write_text("".join(f"{bpe.id_to_token(n)}\n" for n in range(_PIECES)))

    letters, rng, result = load_units(corpus.tokens)[0].tokens, np.random.default_rng(0), {}
    for name, scores in corpus.wav2vec2().items():
        runs = itertools.groupby(enumerate(scores.argmax(axis=1)), key=lambda pair: pair[1])
        frames, columns = zip(*(next(run) for column, run in runs if column), strict=True)
        encoded = bpe.encode("".join(letters[c] for c in columns).replace("|", " ").rstrip())
        logits = rng.normal(0, _NOISE, (len(scores), _PIECES))
        favoured = np.zeros(len(scores), int)
        favoured[[frames[start] for start, _ in encoded.offsets]] = encoded.ids
        logits[np.arange(len(scores)), favoured] += _SPIKE
        result[name] = normalize_ctc(logits)
    return result
