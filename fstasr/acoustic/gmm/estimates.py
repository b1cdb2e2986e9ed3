"""The pronunciation, silence and rule probabilities that a trained model keeps in its folder.

Only the words that training heard are listed. Their numbers are laid over whichever lexicon the
model is used with, since that is seldom just the one it was trained on.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

from fstasr.acoustic.gmm.trained import is_trained_model, own_lexicon
from fstasr.core.digest import file_digest
from fstasr.core.files import write_text
from fstasr.core.types import StrPath
from fstasr.lexicon.lexicon import (
    SILPROB_FILE,
    Lexicon,
    Pronunciation,
    has_probabilities,
    has_silence_columns,
    with_silence,
)
from fstasr.lexicon.probabilities import rounded_lines
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import Rules, read_rules, rules_file

NO_RULES = "none"
"""As rules: not even the model's own."""
_FOLDER, _LEXICON = "pronunciations", "lexiconp_silprob.txt"
_RULES, _GIVEN_RULES = "rules.txt", "given-rules.txt"


class Estimates(NamedTuple):
    heard: Lexicon | None
    """With silence columns, and its `silence`."""
    rules: Rules | None
    given_rules: Rules | None
    """With the probabilities that training began with."""

    @classmethod
    def load(cls, model: StrPath) -> Self:
        paths = _own(model, _RULES), _own(model, _GIVEN_RULES)
        return cls(_heard(model), *(None if path is None else read_rules(path) for path in paths))

    def save(self, model: StrPath) -> None:
        for stale in estimate_files(model):
            stale.unlink()
        folder = Path(model, _FOLDER)
        if self.heard and self.heard.silence:
            write_text(folder / SILPROB_FILE, self.heard.silence.text())
            write_text(folder / _LEXICON, "".join(rounded_lines(self.heard)))
        for name, rules in (_RULES, self.rules), (_GIVEN_RULES, self.given_rules):
            if rules:
                rules.write(folder / name)


def estimate_files(model: StrPath) -> Iterator[Path]:
    paths = (Path(model, _FOLDER, name) for name in (_LEXICON, SILPROB_FILE, _RULES, _GIVEN_RULES))
    return filter(Path.is_file, paths)


def rules_for(model: StrPath, given: StrPath | None) -> StrPath | None:
    """The model's own, if none are given or the very ones that its training began with."""
    if given == NO_RULES:
        return None
    own, original = _own(model, _RULES), _own(model, _GIVEN_RULES)
    if given is None:
        return own
    if own and original and rules_file(given)[0].is_file():  # a pipe can be read only once
        return own if _content(read_rules(given)) == _content(read_rules(original)) else given
    return given


def as_trained(lexicon: Lexicon, source: StrPath, model: StrPath) -> Lexicon:
    """With the model's estimates. A lexicon's own numbers stand, unless training began there."""
    if (heard := _heard(model)) is None:
        return lexicon
    is_own = (own := own_lexicon(model)) is not None and file_digest(own) == file_digest(source)
    takes_variants = is_own or not has_probabilities(lexicon)
    takes_silence = is_own or not has_silence_columns(lexicon)

    def weighted(variants: tuple[Pronunciation, ...], word: str) -> Iterator[Pronunciation]:
        known = {variant.phones: variant for variant in heard.entries[word]}
        likeliest = max(known.get(variant.phones, variant).probability for variant in variants)
        for variant in variants:
            found = known.get(variant.phones, variant)
            new = variant
            if takes_variants:
                new = variant._replace(probability=found.probability / likeliest)
            yield with_silence(new, found.silence) if takes_silence and found.silence else new

    entries = dict(lexicon.entries)
    for word in heard.entries:
        for form in {word} | {word.lower(), word.upper()} - heard.entries.keys():
            if form in entries:
                entries[form] = tuple(weighted(entries[form], word))
    silence = heard.silence if takes_silence else lexicon.silence
    return replace(lexicon, entries=entries, silence=silence)


def _content(rules: Rules) -> object:
    return rules.classes, [(rule.name, rule.text, rule.probability) for rule in rules.rules]


def _heard(model: StrPath) -> Lexicon | None:
    path = _own(model, _LEXICON)
    return None if path is None else read_lexicon(path)


def _own(model: StrPath, name: str) -> Path | None:
    path = Path(model, _FOLDER, name)
    return path if model and is_trained_model(model) and path.is_file() else None
