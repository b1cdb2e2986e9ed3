"""The languages that models declare: in two letters or three, by name, or as MMS's adapters."""

import re
from collections.abc import Collection
from difflib import get_close_matches

from fstasr.core.errors import FstasrError, examples

SEVERAL = "mul"
"""ISO 639's code for more than one language."""

_CODE = re.compile(r"([a-z]{2,3})(?:[-_](.+))?", re.IGNORECASE)
_FRONT_MATTER = re.compile(r"\s*---\n(.*?)\n---", re.DOTALL)
_SCRIPTS = {"hans": "simplified", "hant": "traditional", "latn": "latin", "cyrl": "cyrillic"}


def declared_language(stated: object) -> str | None:
    """The usual code for a code, an English name or a list of either; None if there is none."""
    if isinstance(stated, str):
        stated = re.split(r"\s*(?:[,;/+]|\band\b)\s*", stated.strip())
    names = stated if isinstance(stated, list) else []
    codes = {code for name in names if (code := _usual_code(str(name)))}
    return SEVERAL if len(codes) > 1 else next(iter(codes), None)


def card_language(card: str) -> str | None:
    """That in the front matter of a model card."""
    import yaml

    found = _FRONT_MATTER.match(card)
    try:  # this loader leaves Norwegian's "no" a string
        header = yaml.load(found[1], yaml.BaseLoader) if found else None
    except (yaml.YAMLError, RecursionError):
        return None
    return declared_language(header.get("language")) if isinstance(header, dict) else None


def choose_adapter(adapters: Collection[str], language: str, source: str) -> str:
    """The one that `language` names. "fr" names "fra", and "sr-Latn" "srp-script_latin"."""
    parts = _parts(language)
    if exact := [name for name in adapters if _parts(name) == parts]:
        return exact[0]
    code = _usual_code(language)
    alike = [name for name in adapters if _parts(name)[0] == parts[0]] or [
        name for name in adapters if code and _usual_code(name) == code
    ]
    if len(alike) > 1 and parts[1:]:
        wanted = {_SCRIPTS.get(part, part) for part in parts[1:]}
        alike = [name for name in alike if wanted <= set(_parts(name))] or alike
    if len(alike) == 1:
        return alike[0]
    offered = alike or get_close_matches(language, adapters) or sorted(adapters)
    raise FstasrError(
        f"{source}: has {'several vocabularies' if alike else 'no vocabulary'} for the language "
        f"{language!r}; give --language one of its own, such as {examples(offered)}"
    )


def _parts(code: str) -> list[str]:
    return re.split("[-_]", code.strip().lower())


def _usual_code(name: str) -> str | None:
    if name.lower() in ("en", "eng", "english"):  # spares importing Babel
        return "en"
    from babel import Locale
    from babel.core import get_global

    if found := _CODE.fullmatch(name):
        code = found[1].lower()
        return _parts(get_global("language_aliases").get(code, code))[0]
    if name.lower() == "multilingual":
        return SEVERAL
    names = Locale("en").languages.items()
    return next((_parts(code)[0] for code, own in names if own.lower() == name.lower()), None)
