"""Words and how they are pronounced."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.files import write_text
from fstasr.core.text import fields, parse_number, read_lines
from fstasr.core.types import StrPath

SILPROB_FILE = "silprob.txt"
SILPROB_KEYS = ("<s>", "</s>_s", "</s>_n", "overall")


class SilenceProbabilities(NamedTuple):
    """The columns of Kaldi's `lexiconp_silprob.txt`. As in MFA, a word's 0 means "not known"."""

    after: float
    """The probability of silence after the word."""
    silence_before: float
    """A factor on the word's probability where silence precedes it."""
    no_silence_before: float
    """The factor where none does."""


class UtteranceSilence(NamedTuple):
    """Kaldi's `silprob.txt`."""

    ends: SilenceProbabilities
    """Those after `<s>`, and before `</s>`."""
    overall: float
    """The probability of silence after a word that has none of its own."""

    def text(self) -> str:
        values = zip(SILPROB_KEYS, (*self.ends, self.overall), strict=True)
        return "".join(f"{key} {float(value)!r}\n" for key, value in values)


class Pronunciation(NamedTuple):
    """One variant of a word."""

    phones: tuple[str, ...]
    """As the lexicon writes them."""
    probability: float = 1.0
    """At most 1. A word's variants need not sum to 1."""
    line: int = 0
    """The line in the lexicon's source, for messages; 0 if there is none."""

    @property
    def silence(self) -> SilenceProbabilities | None:
        """Its silence columns: `after`, `silence_before` and `no_silence_before`."""
        return None


class _WithSilence(Pronunciation):
    """The columns are no field of the tuple, which users unpack as three."""

    columns: SilenceProbabilities

    @property
    def silence(self) -> SilenceProbabilities:
        return self.columns

    def _replace(self, **changes: Any) -> Pronunciation:  # type: ignore[override]
        return with_silence(Pronunciation(*self)._replace(**changes), self.columns)


def with_silence(variant: Pronunciation, silence: SilenceProbabilities) -> Pronunciation:
    extended = _WithSilence(*variant)
    extended.columns = silence
    return extended


@dataclass(frozen=True)
class Lexicon:
    """Each word's distinct pronunciations, with words and phones as their source writes them."""

    entries: Mapping[str, tuple[Pronunciation, ...]]
    """By word."""
    source: str
    """The file or name that it came from, for messages."""
    fillers: frozenset[str] = frozenset()
    """The words of `entries` that are spoken but never printed."""
    written: Mapping[str, str] = field(default_factory=dict)
    """What to print for the words that are not printed as themselves."""
    silence: UtteranceSilence | None = None
    """Kaldi's `silprob.txt`: the silence columns of an utterance's `ends`, and `overall`."""

    def lines(self) -> Iterator[str]:
        """The lines of a lexicon file, with probabilities unless all are 1."""
        weighted = has_probabilities(self) or has_silence_columns(self)
        return lexicon_lines(self, lambda probability: f" {probability!r}" if weighted else "")

    def save(self, path: StrPath) -> None:
        """Write `lines()` to a file, and any `silence` to `silprob.txt` beside it."""
        write_text(path, "".join(self.lines()))
        save_silprob(self, path)


def has_probabilities(lexicon: Lexicon) -> bool:
    return any(v.probability < 1 for variants in lexicon.entries.values() for v in variants)


def has_silence_columns(lexicon: Lexicon) -> bool:
    return any(v.silence for variants in lexicon.entries.values() for v in variants)


def save_silprob(lexicon: Lexicon, beside: StrPath | None) -> None:
    """Put `silprob.txt` beside a lexicon file. One already there stays: it may be another's."""
    if lexicon.silence is None:
        return
    if beside is None or not Path(beside).is_file():
        warn(f"the lexicon goes with the {SILPROB_FILE} beside {lexicon.source}; copy that too")
    elif not (path := Path(beside).with_name(SILPROB_FILE)).exists():
        write_text(path, lexicon.silence.text())
    elif read_silprob(path) != lexicon.silence:
        warn(f"{place(path)}: differs from that of {lexicon.source}, and is left as it is")


def read_silprob(path: StrPath) -> UtteranceSilence:
    values: dict[str, float] = {}
    remedy = f"write a line with a number for each of {', '.join(SILPROB_KEYS)}"
    for line, text in read_lines(path):
        (key, *rest), where = fields(text), place(path, line)
        if key not in SILPROB_KEYS or len(rest) != 1:
            raise FstasrError(f"{where}: found {text[:60]!r}; {remedy}")
        value = parse_number(rest[0], key, where)
        if values.setdefault(key, value) != value:
            raise FstasrError(f"{where}: {key} has another value above; keep one of them")
        is_factor = key.startswith("</s>")
        if value <= 0 or (value > 1 and not is_factor):
            limit = "" if is_factor else " and at most 1"
            raise FstasrError(f"{where}: {key} is {rest[0][:40]}; write a number above 0{limit}")
    if missing := [key for key in SILPROB_KEYS if key not in values]:
        raise FstasrError(f"{place(path)}: lacks {missing[0]}; {remedy}")
    *ends, overall = (values[key] for key in SILPROB_KEYS)
    return UtteranceSilence(SilenceProbabilities(*ends), overall)


def lexicon_lines(lexicon: Lexicon, weight: Callable[[float], str]) -> Iterator[str]:
    """`weight` writes a probability, with the space before it."""
    for word, variants in lexicon.entries.items():
        printed = "" if word in lexicon.fillers else lexicon.written.get(word)
        head = word if printed is None else f"{word} [{printed}]"
        for variant in variants:
            columns = "".join(f" {float(value)!r}" for value in variant.silence or ())
            yield f"{head}{weight(variant.probability)}{columns} {' '.join(variant.phones)}\n"


def distinct_variants(variants: Iterable[Pronunciation]) -> tuple[Pronunciation, ...]:
    """A repeated pronunciation keeps its first line, and the numbers of its likeliest."""
    best: dict[tuple[str, ...], Pronunciation] = {}
    for variant in variants:
        if variant.probability > (known := best.setdefault(variant.phones, variant)).probability:
            best[variant.phones] = variant._replace(line=known.line)
    return tuple(best.values())


def unstressed(phone: str) -> str:
    return phone[:-1] if len(phone) > 1 and phone[-1] in "012" else phone
