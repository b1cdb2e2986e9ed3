"""A model's own tokenizer, which knows how the words that it was trained on were cut."""

import importlib
import logging
from collections.abc import Callable, Collection
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from fstasr.acoustic.ctc.tokens import is_special
from fstasr.acoustic.units import CtcUnits
from fstasr.core.digest import file_digest

_log = logging.getLogger(__name__)
_LEAST_SHARED = 0.95
_LARGEST_BYTES = 1 << 26


class Tokenizer(NamedTuple):
    pieces: frozenset[str]
    cut: Callable[[list[str]], list[list[str]]]


def own_tokenizer(units: CtcUnits) -> Tokenizer | None:
    """The first of the units' files that has their pieces, and so is not another model's."""
    if not (units.tokenizers and (units.word_prefix or units.continuation)):
        return None
    tokens = _plain(units.tokens)
    for path in units.tokenizers:
        if tokenizer := _read(path, file_digest(path)):
            most = max(len(tokens), len(tokenizer.pieces))
            if len(tokens & tokenizer.pieces) >= _LEAST_SHARED * most:
                return tokenizer
    return None


def _plain(tokens: Collection[str]) -> frozenset[str]:
    return frozenset(token for token in tokens if not is_special(token))


@lru_cache(maxsize=4)
def _read(path: str, _digest: str | None) -> Tokenizer | None:
    is_json = path.endswith(".json")
    library = "tokenizers" if is_json else "sentencepiece"
    try:
        if Path(path).stat().st_size > _LARGEST_BYTES:  # a network
            return None
        module = importlib.import_module(library)
        if not is_json:
            model = module.SentencePieceProcessor(model_proto=Path(path).read_bytes())
            pieces = model.id_to_piece(list(range(len(model))))
            return Tokenizer(_plain(pieces), lambda words: model.encode(words, out_type=str))
        model = module.Tokenizer.from_file(path)
        model.no_padding()
        model.no_truncation()
        # One at a time: its threads would make it warn in any process that is forked later.
        return Tokenizer(
            _plain(model.get_vocab()),
            lambda words: [model.encode(word, add_special_tokens=False).tokens for word in words],
        )
    except ImportError:
        _log.info(f"{path}: needs `pip install {library}`; without it, word pieces are guessed")
    except Exception:  # neither library has a class of its own for them
        _log.info(f"{path}: cannot be read as a tokenizer, and is not used")
    return None
