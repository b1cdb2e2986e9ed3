"""Kaldi's phones, which may show their place in a word."""

from dataclasses import dataclass

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.meta import Meta
from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError
from fstasr.core.text import composed, fields

_SUFFIXES = {"_B": Position.BEGIN, "_E": Position.END, "_I": Position.INSIDE, "_S": Position.SINGLE}
_MFA_SILENCES = (("sil", "sp", "spn"), ("sil", "spn"))


@dataclass(frozen=True)
class Phones:
    names: dict[int, str]
    """By phone id. Without a phones.txt, the ids themselves."""
    silence: int
    """The id of the optional silence between words."""

    def position(self, phone: int) -> Position | None:
        return _SUFFIXES.get(self.names[phone][-2:])

    def base(self, phone: int) -> str:
        return self.names[phone] if self.position(phone) is None else self.names[phone][:-2]


def read_phones(files: ModelFiles, meta: Meta, ids: list[int]) -> Phones:
    graphs = sorted(folder.name for folder in files.root.glob("graph*"))
    names = {phone: str(phone) for phone in ids}
    if table := files.first("phones.txt", *(f"{graph}/phones.txt" for graph in graphs)):
        listed = dict(_symbol(*line) for line in files.lines(table))
        if missing := [phone for phone in ids if phone not in listed]:
            raise FstasrError(
                f"{files.where(table)}: lacks phone {missing[0]}; give the model's own phones.txt"
            )
        names = {phone: listed[phone] for phone in ids}
    elif meta.phones:
        names = dict(zip(ids, _mfa_names(meta, len(ids)), strict=True))
    named = files.lines(files.first(*(f"{graph}/phones/optional_silence.txt" for graph in graphs)))
    wanted = [*(line.strip() for _, line in named), "sil", "SIL"]
    id_of = {name: phone for phone, name in names.items()}
    return Phones(names, next((id_of[name] for name in wanted if name in id_of), ids[0]))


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
