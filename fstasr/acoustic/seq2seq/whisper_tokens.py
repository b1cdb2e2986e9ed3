"""Whisper's tokens: those that write text, and those that set its task."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fstasr.acoustic.ctc.languages import choose_adapter, declared_language
from fstasr.acoustic.ctc.spelling import CHARACTER_BYTES
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats

_ENGLISH_ONLY_SIZE = 51864
_NEEDED = ("endoftext", "startoftranscript", "translate", "transcribe", "notimestamps")


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The search sees the text tokens and the end, which follows them; so no timestamps."""

    tokenizer: Any
    pieces: Sequence[bytes]
    specials: Mapping[str, int]
    """By their names, without the brackets."""
    languages: Mapping[str, int]
    """Empty for a model of English alone."""
    mask: Floats
    """-inf for a suppressed token, else 0."""
    first_mask: Floats

    @property
    def end(self) -> int:
        return self.specials["endoftext"]

    @property
    def start(self) -> int:
        return self.specials["startoftranscript"]

    @property
    def no_speech(self) -> list[int]:
        return [self.specials[name] for name in ("nospeech", "nocaptions") if name in self.specials]

    def task(self, language: str) -> list[int]:
        chosen = [self.languages[language], self.specials["transcribe"]] if self.languages else []
        return [self.start, *chosen, self.specials["notimestamps"]]

    def previous_text(self, prompt: str, most: int) -> list[int]:
        """The prompt's last tokens behind their mark, at most this many in all."""
        if not prompt.strip() or "startofprev" not in self.specials:
            return []
        tokens = self.tokenizer.encode(f" {prompt.strip()}", add_special_tokens=False).ids
        return [self.specials["startofprev"], *[t for t in tokens if t < self.end][1 - most :]]

    def likeliest_language(self, probabilities: Floats) -> str:
        languages = self.languages
        return max(languages, key=lambda code: probabilities[languages[code]], default="en")

    def choose_language(self, location: str, language: str | None) -> str | None:
        """Whisper's own code for it."""
        if not language:
            return None
        name = language.strip("<|>")
        if self.languages:
            return choose_adapter(self.languages, name, location)
        if declared_language(name) != "en":
            raise FstasrError(
                f"{location}: knows only English, not {language!r}; give a multilingual Whisper"
            )
        return "en"


def read_vocabulary(location: str, tokenizer: Any, settings: Mapping[str, Any]) -> Vocabulary:
    """`settings` are those of config.json and generation_config.json."""
    numbers: dict[str, int] = tokenizer.get_vocab()
    specials = {t[2:-2]: n for t, n in numbers.items() if t.startswith("<|") and t.endswith("|>")}
    size = settings.get("vocab_size", _ENGLISH_ONLY_SIZE + 1)
    end = specials.get("endoftext", 0)
    names = [tokenizer.id_to_token(number) for number in range(end)]
    if not end or None in names or any(specials.get(name, size) >= size for name in _NEEDED):
        raise FstasrError(
            f"{location}: lacks its tokenizer, or has another model's; copy tokenizer.json from "
            "the Whisper that it was made from"
        )
    pieces = [name.translate(CHARACTER_BYTES).encode("latin-1", "replace") for name in names]
    languages = {}
    if settings.get("is_multilingual", size != _ENGLISH_ONLY_SIZE):
        between = range(specials["startoftranscript"] + 1, specials["translate"])
        languages = {code: number for code, number in specials.items() if number in between}
    mask = _mask(settings.get("suppress_tokens") or (), end + 1)
    first_mask = mask + _mask(settings.get("begin_suppress_tokens") or (), end + 1)
    return Vocabulary(tokenizer, [*pieces, b""], specials, languages, mask, first_mask)


def _mask(suppressed: Sequence[int], size: int) -> Floats:
    return np.where(np.isin(np.arange(size), suppressed), -np.inf, 0).astype(np.float32)
