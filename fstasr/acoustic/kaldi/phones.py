"""Kaldi's phones, which may show their place in a word."""

from dataclasses import dataclass

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.meta import Meta
from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError
from fstasr.core.text import composed, fields

_SUFFIXES = {"_B": Position.BEGIN, "_E": Position.END, "_I": Position.INSIDE, "_S": Position.SINGLE}
_BOUNDARIES = {
    "nonword": None,
    "begin": Position.BEGIN,
    "end": Position.END,
    "internal": Position.INSIDE,
    "singleton": Position.SINGLE,
}
_MFA_SILENCES = (("sil", "sp", "spn"), ("sil", "spn"))


@dataclass(frozen=True)
class Phones:
    names: dict[int, str]
    """By phone id. Without a phones.txt, the ids themselves."""
    silence: int
    """The id of the optional silence between words."""
    boundaries: dict[int, Position | None] | None = None
    """From word_boundary.int, which tells the positions also of phones that have no names."""

    def position(self, phone: int) -> Position | None:
        if self.boundaries:
            return self.boundaries[phone]
        return _SUFFIXES.get(self.names[phone][-2:])

    def base(self, phone: int) -> str:
        name = self.names[phone]
        return name[:-2] if name[-2:] in _SUFFIXES else name


def read_phones(files: ModelFiles, meta: Meta, ids: list[int]) -> Phones:
    names = {phone: str(phone) for phone in ids}
    if table := files.in_graph("phones.txt"):
        listed = dict(_symbol(*line) for line in files.lines(table))
        if missing := [phone for phone in ids if phone not in listed]:
            raise FstasrError(
                f"{files.where(table)}: lacks phone {missing[0]}; give the model's own phones.txt"
            )
        names = {phone: listed[phone] for phone in ids}
    elif meta.phones:
        names = dict(zip(ids, _mfa_names(meta, len(ids)), strict=True))
    boundaries = _read_boundaries(files, ids)
    named = files.lines(files.in_graph("phones/optional_silence.txt"))
    numbered = files.lines(files.in_graph("phones/optional_silence.int"))
    wanted = [*(line.strip() for _, line in named + numbered), "sil", "SIL"]
    id_of = {str(phone): phone for phone in ids} | {name: phone for phone, name in names.items()}
    pause = next((phone for phone in ids if boundaries and boundaries[phone] is None), ids[0])
    return Phones(names, next((id_of[name] for name in wanted if name in id_of), pause), boundaries)


def _read_boundaries(files: ModelFiles, ids: list[int]) -> dict[int, Position | None] | None:
    if (name := files.in_graph("phones/word_boundary.int")) is None:
        return None
    boundaries = {}
    for where, line in files.lines(name):
        phone, *kind = fields(line)
        if not phone.isdecimal() or len(phone) > 9 or len(kind) != 1 or kind[0] not in _BOUNDARIES:
            raise FstasrError(
                f"{where}: found {line[:60]!r}; write a phone's id and one of "
                f"{', '.join(_BOUNDARIES)}"
            )
        boundaries[int(phone)] = _BOUNDARIES[kind[0]]
    if missing := [phone for phone in ids if phone not in boundaries]:
        raise FstasrError(f"{files.where(name)}: lacks phone {missing[0]}; give the model's own")
    return boundaries


def _symbol(where: str, line: str) -> tuple[int, str]:
    parts = fields(line)
    if len(parts) != 2 or not parts[1].isdecimal() or len(parts[1]) > 9:
        raise FstasrError(f"{where}: found {line[:60]!r}; write a phone and its id")
    return int(parts[1]), composed(parts[0])


def _mfa_names(meta: Meta, count: int) -> list[str]:
    """Older MFA models list only the speech phones, which are numbered after the silences."""
    for suffixes in (tuple(_SUFFIXES), ("",)):
        for silences in _MFA_SILENCES:
            names = [name + end for name in silences for end in dict.fromkeys(("", *suffixes))]
            names += [name + end for name in sorted(meta.phones) for end in suffixes]
            if len(names) == count:
                return [composed(name) for name in names]
    raise FstasrError(
        f"{meta.where}: its {len(meta.phones)} phones do not explain the model's {count}; "
        "put a phones.txt beside it"
    )
