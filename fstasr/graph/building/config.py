"""How a graph pronounces words. A graph keeps this, so that words can be added to it later."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Self

import numpy as np

from fstasr.acoustic.gmm.estimates import as_trained, estimate_files
from fstasr.acoustic.identity import units_id
from fstasr.acoustic.load import load_units
from fstasr.acoustic.units import HmmUnits, Position, Units
from fstasr.core.digest import file_digest
from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.types import Ints
from fstasr.fst.arrays import Fst
from fstasr.graph.building.builder import Builder
from fstasr.graph.building.conventions import Conventions, Folding
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.loops import garbage_fst
from fstasr.graph.building.pronouncer import Pronouncer
from fstasr.graph.building.vocabulary import filler_entries
from fstasr.graph.kaldi.files import HCL
from fstasr.graph.kaldi.lexicon import lexicon_of_hcl
from fstasr.lexicon.lexicon import SILPROB_FILE, Lexicon, Pronunciation
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import read_rules

PHONES = "<phones>"
"""As a lexicon: each of the model's phones is a word."""
_MOST_WINDOWS = 20_000_000


@dataclass(frozen=True, kw_only=True)
class LexiconConfig:
    """Files are named so that they are found from any folder, and known by their content."""

    model: str
    lexicon: str | None
    rules: str | None
    fillers: tuple[str, ...]
    silence_probability: float
    filler_probability: float
    transition_scale: float
    single_silence: bool = False
    """Whether at most one silence stands between words, and its absence has a cost too."""
    blank: int | None = None
    """Its column, if the user named it."""
    language: str | None = None
    """What chose among the model's vocabularies, if it has several."""
    tokens: Sequence[str] = ()
    """The tokens, if they came as a list and `model` names no file."""
    units_id: str | None = None
    conventions: Sequence[bool] = ()
    """The fields of `Conventions`."""
    digests: Mapping[str, str | None] = field(default_factory=dict)
    """`file_digests` when the graph was compiled."""

    @property
    def files(self) -> dict[str, str]:
        """The lexicon and the rules, without their dialect."""
        rules = self.rules and re.sub(r"(?<=..):[^:/\\]+$", "", self.rules)
        rules = self.rules if self.rules and Path(self.rules).is_file() else rules
        return {role: name for role, name in (("lexicon", self.lexicon), ("rules", rules)) if name}

    def file_digests(self) -> dict[str, str | None]:
        files = self.files.items()
        return {role: file_digest(name) for role, name in files if Path(name).is_absolute()}

    def relocated(self, find: Callable[[str, Callable[[str], bool]], str]) -> Self:
        """`find` takes a file's old name and a test of its content, and gives its new name."""
        moved = {}
        for role, name in self.files.items():
            dialect = getattr(self, role).removeprefix(name)
            moved[role] = find(name, partial(self._is_original, role)) + dialect
        return replace(self, lexicon=moved.get("lexicon"), rules=moved.get("rules"))

    def with_model(self, model: str) -> Self:
        """A lexicon or rules in the model's folder move with it."""

        def find(name: str, is_original: Callable[[str], bool]) -> str:
            if Path(self.model) not in Path(name).parents:
                return name
            ways = name, str(Path(model, Path(name).relative_to(self.model)))
            return next(filter(is_original, ways), name)

        return replace(self.relocated(find), model=model)

    @cached_property
    def units(self) -> Units:
        units = load_units(self.tokens or self.model, self.blank, self.language)[0]
        if not self.tokens and self.units_id not in (None, units_id(units)):
            raise FstasrError(
                f"{place(self.model)}: has other units than the graph was compiled for; "
                "compile a graph for this model, or put the graph's own back"
            )
        return units

    @cached_property
    def pronouncer(self) -> Pronouncer:
        return Pronouncer(
            self.units, self.lexicon_file, guess=True, lexicon=self.listed, folding=self.folding
        )

    @cached_property
    def folding(self) -> Folding | None:
        """None for an HMM."""
        units = self.units
        return (
            None if isinstance(units, HmmUnits) else Folding(units, Conventions(*self.conventions))
        )

    @property
    def is_unspaced(self) -> bool:
        return Conventions(*self.conventions).is_unspaced

    @property
    def written(self) -> Mapping[str, str]:
        """What to print for the words that are not printed as themselves."""
        return self.listed.written if self.listed else {}

    @cached_property
    def listed(self) -> Lexicon | None:
        source = self.lexicon_file
        return None if source is None else open_lexicon(source, self.units, self.model)

    @cached_property
    def lexicon_file(self) -> str | None:
        self._check_file("lexicon")
        if self.lexicon and self.has_hcl:
            return str(lexicon_of_hcl(Path(self.lexicon), self.model))
        return self.lexicon

    @property
    def has_hcl(self) -> bool:
        """Whether the lexicon is the one within the model's HCLr.fst."""
        return Path(self.lexicon or "").name == HCL

    @cached_property
    def builder(self) -> Builder:
        self._check_file("rules")
        rules = None if self.rules is None else read_rules(self.rules)
        units = self.units
        if self.lexicon == PHONES and isinstance(units, HmmUnits):
            units = _for_phones(units)
        return Builder(units, self.transition_scale, rules, is_unspaced=self.is_unspaced)

    @cached_property
    def optional_silence(self) -> list[Entry]:
        lone = self.folding.lone_prefix if self.folding else None
        return ([] if lone is None else [Entry(0, (lone,), 0.0)]) + filler_entries(
            self.units,
            self.listed,
            self.fillers,
            silence_probability=self.silence_probability,
            filler_probability=self.filler_probability,
            single_silence=self.single_silence,
        )

    def garbage(self, cost: float) -> tuple[Fst, Ints]:
        """Any phones or tokens, each at this cost, as word 1."""
        return self.builder.from_symbols(garbage_fst(self.units, 1, cost))

    def unpronounced(self, words: list[str]) -> str:
        """The message about words that have no entry."""
        return (
            f"{len(words):,} words cannot be pronounced or spelled: {examples(words)}; "
            "give their pronunciations, or write them as spoken"
        )

    def for_junctions(self) -> Self:
        """For filling a slot that has them. A finished HCL has none to offer."""
        own = replace(self, lexicon=self.lexicon_file, digests={}) if self.has_hcl else copy(self)
        vars(own)["builder"] = replace(self.builder, for_junctions=True)
        return own

    def _is_original(self, role: str, path: str) -> bool:
        found = file_digest(path)
        return found is not None and self.digests.get(role) in (None, found)

    def _check_file(self, role: str) -> None:
        if not self.digests.get(role) or self._is_original(role, name := self.files[role]):
            return
        if not Path(name).exists():
            raise FstasrError(
                f"{place(name)}: the graph's {role} file is no longer there; "
                "put it back, or beside the graph"
            )
        warn(
            f"{place(name)}: has changed since the graph was compiled, and only new words "
            "follow the change; compile the graph again"
        )


def open_lexicon(source: str, units: Units, model: str) -> Lexicon:
    """With a trained model's estimates. It is read again only if its files have changed."""
    if source == PHONES:
        return _phone_lexicon(units)
    files = Path(source), Path(source).parent / SILPROB_FILE
    estimates = _changed(estimate_files(model)) if model else []
    return _read_lexicon(source, model if estimates else "", *_changed(files), *estimates)


def _changed(files: Iterable[Path]) -> list[int]:
    return [file.stat().st_mtime_ns for file in files if file.is_file()]


def _for_phones(units: HmmUnits) -> HmmUnits:
    """Most phones lie inside a word, though here each is a word itself.

    A loop holds every window of phones. If those are too many, as with quinphones, each of a
    phone's neighbours stands for the one beyond it as well.
    """
    left, right = units.left_context, units.right_context
    if len(units.phones) ** (left + 1 + right) > _MOST_WINDOWS:
        left, right = min(left, 1), min(right, 1)
    beyond = (0, 0), (units.left_context - left, units.right_context - right)

    def tying(windows: Ints, positions: Ints) -> Ints:
        whole = np.pad(windows, beyond, mode="edge")
        shape = whole.shape if units.window_positions else len(whole)
        return units.tying(whole, np.full(shape, Position.INSIDE))

    return replace(units, tying=tying, left_context=left, right_context=right)


def _phone_lexicon(units: Units) -> Lexicon:
    if not isinstance(units, HmmUnits):
        raise FstasrError("a CTC model has no phones to loop over; give an HMM")
    noises = {units.phones[units.silence], *(p for sound in units.fillers.values() for p in sound)}
    phones = (phone for phone in units.phones if phone not in noises and phone != "<garbage>")
    return Lexicon({phone: (Pronunciation((phone,)),) for phone in phones}, "the model's phones")


@lru_cache(maxsize=2)
def _read_lexicon(source: str, model: str, *_times: int) -> Lexicon:
    lexicon = read_lexicon(source)
    return as_trained(lexicon, source, model) if model else lexicon
