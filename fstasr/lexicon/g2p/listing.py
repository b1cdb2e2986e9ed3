"""Guesses for a list of words, as the lines of a lexicon."""

from collections.abc import Iterable

from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.text import fields, read_lines
from fstasr.core.types import StrPath
from fstasr.lexicon.g2p.guesser import Guesser

_LEAST_PRINTED = 1e-6


def read_words(path: StrPath) -> list[str]:
    """Any number of words on a line."""
    words = [word for _, line in read_lines(path) for word in fields(line)]
    if not words:
        raise FstasrError(f"{place(path)}: lists no words; write one on each line")
    return words


def lexicon_lines(guesser: Guesser, words: Iterable[str], n: int) -> list[str]:
    """Each word once, with probabilities if `n` is above 1. Words with no guess are reported."""
    lines, failed = [], []
    for word in dict.fromkeys(words):
        guesses = guesser.guess(word, n)
        failed += [] if guesses else [word[:40]]
        for phones, probability, _ in guesses:
            column = [f"{max(probability, _LEAST_PRINTED):.6f}"] if n > 1 else []
            lines.append(" ".join([word, *column, *phones]) + "\n")
    if failed:
        message = (
            f"words with no guess: {len(failed):,} ({examples(failed)}); "
            "spell them with the lexicon's letters, or write their phones yourself"
        )
        if not lines:
            raise FstasrError(message)
        warn(message)
    return lines
