"""The LM of a model that has none of its own, when the user names none either."""

import os
import re
from dataclasses import replace

from fstasr.acoustic.load import model_language
from fstasr.acoustic.units import CtcUnits, LabelUnits, Units
from fstasr.core.builtin import BUILTIN
from fstasr.core.errors import examples, warn
from fstasr.graph.building.conventions import token_texts
from fstasr.graph.recipe import NO_LM, Recipe

_ENGLISH = re.compile(r"(?i)(en|eng|english)([-_].*)?")
_STRAY_TOKENS = 0.01


def with_default_lm(recipe: Recipe, units: Units) -> Recipe:
    """The built-in LM is English, so a CTC model of another language does better with none."""
    if recipe.lm is not None or recipe.grammar is not None:
        return recipe
    if isinstance(units, LabelUnits):  # which has one within
        return replace(recipe, lm=NO_LM)
    if not (reason := _why_not_english(recipe, units)):
        return replace(recipe, lm=BUILTIN)
    if isinstance(units, CtcUnits):
        warn(
            f"{reason}, and the built-in LM is English, so no LM is used; compile a graph with "
            "--lm, or for English speech give --language en"
        )
        return replace(recipe, lm=NO_LM)
    warn(f"{reason}, but the built-in LM is English; compile a graph with --lm or --grammar")
    return replace(recipe, lm=BUILTIN)


def _why_not_english(recipe: Recipe, units: Units) -> str | None:
    """The user's word counts first, then the model's, and then its letters."""
    if recipe.language and recipe.language != "und":  # ISO 639's "undetermined"
        return None if _ENGLISH.fullmatch(recipe.language) else f"the language is {recipe.language}"
    is_named = isinstance(recipe.model, str | os.PathLike)
    if is_named and (language := model_language(str(recipe.model))):
        if language == "mul":
            return "the model has several languages"
        return None if _ENGLISH.fullmatch(language) else f"the model's language is {language}"
    if not isinstance(units, CtcUnits) or recipe.lexicon:  # a lexicon's tokens may be phones
        return None
    texts = [text for text in token_texts(units) if any(map(str.isalpha, text))]
    foreign = [letters for text in texts if (letters := _not_english(text))]
    if len(foreign) <= _STRAY_TOKENS * len(texts):
        return None
    return (
        f"the model writes letters that English lacks ({examples(dict.fromkeys(''.join(foreign)))})"
    )


def _not_english(text: str) -> str:
    """English keeps the accent of "café"."""
    return "".join(c for c in text if c.isalpha() and not c.isascii() and c not in "éÉ")
