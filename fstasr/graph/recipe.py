"""Recipes: what goes into a graph, as a TOML file."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from fstasr.acoustic.units import HmmUnits, Units
from fstasr.core.builtin import BUILTIN, shipped_files
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.text import read_text
from fstasr.core.types import Seconds, StrPath
from fstasr.graph.data.settings import CALIBRATION_SIZES, NUM_FEATURES, SearchSettings
from fstasr.lexicon.lexicon import Lexicon, has_silence_columns
from fstasr.text.spoken import check_language

NO_LM = "none"
_SOURCES = ("model", "lexicon", "rules")


class HmmWeights(NamedTuple):
    """As the fields of `LexiconConfig`."""

    silence_probability: float
    single_silence: bool
    transition_scale: float


@dataclass(frozen=True, kw_only=True)
class Recipe:
    model: StrPath | Sequence[str] = BUILTIN
    blank: int | str | None = None
    lexicon: StrPath | None = None
    rules: StrPath | None = None
    lm: Any = None
    grammar: Any = None
    rule: str | None = None
    slots: Mapping[str, Any] = field(default_factory=dict)
    garbage: float | None = None
    language: str | None = None
    open_vocabulary: bool | None = None
    unknown_cost: float | None = None
    static: bool | None = None
    max_ngrams: int | None = None
    fillers: Sequence[str] = ()
    silence_probability: float | None = None
    filler_probability: float = 0.001
    transition_scale: float | None = None
    frame_shift: Seconds | None = None
    calibration: Sequence[float] | None = None
    search: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        is_listed = isinstance(self.model, list | tuple)
        for name in _SOURCES[is_listed:]:
            source = getattr(self, name)
            self._require(name, "a path or a name", isinstance(source, str | os.PathLike | None))
        if self.lm is not None and self.grammar is not None:
            raise FstasrError("a graph has a language model or a grammar; give only one")
        if self.grammar is None and (self.rule is not None or self.garbage is not None):
            raise FstasrError("`rule` and `garbage` belong to a grammar; give one")
        self._require("slots", "a table of names and fillings", isinstance(self.slots, Mapping))
        self._require("language", "a code such as en", isinstance(self.language, str | None))
        if self.language is not None:
            check_language(self.language)
        for name in ("open_vocabulary", "static"):
            self._require(name, "true or false", isinstance(getattr(self, name), bool | None))
        for name in ("garbage", "unknown_cost"):
            cost = getattr(self, name)
            self._require(
                name, "a cost, 0 or more", cost is None or (_is_number(cost) and 0 <= cost < 1e6)
            )
        size = self.max_ngrams
        self._require(
            "max_ngrams", "a count above 0", size is None or (_is_number(size) and size >= 1)
        )
        is_list = isinstance(self.fillers, list | tuple)
        self._require(
            "fillers", "a list of words", is_list and all(isinstance(w, str) for w in self.fillers)
        )
        for name in ("silence_probability", "filler_probability", "transition_scale"):
            value = getattr(self, name)
            self._require(
                name,
                "a number from 0 to 1",
                value is None or (_is_number(value) and 0 <= value <= 1),
            )
        shift = self.frame_shift
        self._require(
            "frame_shift", "seconds", shift is None or (_is_number(shift) and 0 < shift < 10)
        )
        weights = self.calibration
        fits = isinstance(weights, list | tuple) and len(weights) in CALIBRATION_SIZES
        is_sound = weights is None or (fits and all(map(_is_number, weights)))
        self._require("calibration", f"a list of {NUM_FEATURES} or 5 numbers", is_sound)
        self._require("search", "a table of settings", isinstance(self.search, Mapping))
        _refuse_unknown(self.search, SearchSettings)
        SearchSettings(**self.search)

    def override(self, **options: Any) -> Self:
        """This recipe, with each option given that is not None."""
        given = {name: x for name, x in options.items() if x is not None}
        if given.keys() & {"lm", "grammar"}:  # either replaces the recipe's language
            given = {"lm": None, "grammar": None} | given
        given["slots"] = {**self.slots, **given.get("slots", {})}
        return replace(self, **given)

    @property
    def changes_hcl(self) -> bool:
        """Whether it asks for what a model's finished HCL has built in."""
        weights = (self.silence_probability, self.transition_scale)
        return bool(self.lexicon or self.rules or self.fillers) or weights != (None, None)

    def hmm_weights(self, units: Units, lexicon: Lexicon | None) -> HmmWeights:
        """What the recipe leaves open comes from the lexicon, or else from the kind of model."""
        usual = HmmWeights(0.3, False, 0.1)
        if isinstance(units, HmmUnits):
            if units.transition_model:  # those of Kaldi's prepare_lang.sh and mkgraph.sh
                usual = HmmWeights(0.5, True, units.transition_model.self_loop_scale)
            if lexicon and (lexicon.silence or has_silence_columns(lexicon)):
                overall = lexicon.silence.overall if lexicon.silence else usual.silence_probability
                usual = HmmWeights(overall, True, usual.transition_scale)
        silence, scale = self.silence_probability, self.transition_scale
        return HmmWeights(
            usual.silence_probability if silence is None else silence,
            usual.single_silence,
            usual.transition_scale if scale is None else scale,
        )

    def _require(self, name: str, expected: str, holds: bool) -> None:
        if not holds:
            raise FstasrError(f"{name} is {getattr(self, name)!r}; give {expected}")


def read_recipe(source: StrPath) -> Recipe:
    """Read a file, or a shipped recipe by name. Its paths are relative to its own folder."""
    path = Path(source)
    if not path.is_file():
        path = shipped_files(".toml").get(os.fspath(source), path)
    text = read_text(path)
    if comma := re.search(r"(?m)^[ \t]*[\w.]+[ \t]*=[ \t]*(-?\d+,\d+)", text):
        where = place(path, text.count("\n", 0, comma.start()) + 1)
        raise FstasrError(f"{where}: found {comma[1][:40]!r}; use a decimal point")
    try:
        options = tomllib.loads(text)
        _refuse_unknown(options, Recipe)
        if isinstance(slots := options.get("slots"), dict):
            options["slots"] = {
                n: path.parent / x if isinstance(x, str) else x for n, x in slots.items()
            }
        for name in (*_SOURCES, "lm", "grammar"):
            value = options.get(name)
            if isinstance(value, str) and value != BUILTIN and (name, value) != ("lm", NO_LM):
                beside = path.parent / Path(value).expanduser()
                # What is not there may be a name on the Hugging Face hub, or a shipped rule set.
                options[name] = (
                    beside if beside.exists() or name not in ("model", "rules") else value
                )
        return Recipe(**options)
    except tomllib.TOMLDecodeError as error:
        raise FstasrError(f"{place(path)}: {error}; write the recipe in TOML") from None
    except FstasrError as error:
        raise FstasrError(f"{place(path)}: {error}") from None


def shipped_calibration(model: StrPath | Sequence[str]) -> tuple[float, ...]:
    """The confidence weights of a shipped recipe for this model, if there is one."""
    recipes = map(read_recipe, shipped_files(".toml").values())
    return next((tuple(r.calibration) for r in recipes if r.model == model and r.calibration), ())


def _refuse_unknown(options: Mapping[str, Any], record: type) -> None:
    known = [f.name for f in fields(record)]
    if unknown := [name for name in options if name not in known]:
        raise FstasrError(f"{unknown[0]!r} is no option; use {examples(known, len(known))}")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
