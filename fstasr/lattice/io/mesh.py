"""SRILM's word meshes, as wlat-format(5) describes them."""

import re
from collections.abc import Iterator
from pathlib import Path

from fstasr.core.errors import FstasrError, attempt, place
from fstasr.core.text import fields, parse_number, read_lines
from fstasr.lattice.confusion import network_from_slots
from fstasr.lattice.data import Alternative, ConfusionData
from fstasr.lattice.io.stored import Item, one_field, parse_index

_DELETE = "*DELETE*"
_NO_WORDS = (_DELETE, "<s>", "</s>", "-pau-")
_IGNORED = ("reference", "hyps", "time")
_ROUNDING = 1e-3


def read(path: Path) -> Iterator[Item | FstasrError]:
    lines: list[tuple[str, str]] = []
    has_count = False
    for number, line in read_lines(path):
        kind = fields(line)[0]
        if has_count and kind in ("name", "numaligns"):
            yield attempt(_parse, lines)
            lines, has_count = [], False
        has_count |= kind == "numaligns"
        lines.append((place(path, number), line))
    yield attempt(_parse, lines)


def encode(name: str, network: ConfusionData) -> str:
    name = re.sub(r"\s", "_", name, flags=re.ASCII)
    lines = [f"name {name}", f"numaligns {len(network.slots)}", "posterior 1"]
    for number, slot in enumerate(network.slots):
        choices = (f"{one_field(a.word or _DELETE, 'a mesh')} {a.posterior:.9g}" for a in slot)
        lines.append(f"align {number} {' '.join(choices)}")
        lines += [
            f"info {number} {a.word} {a.start} {round(a.end - a.start, 5)} 0 0 : :"
            for a in slot
            if a.word and a.end
        ]
    return "\n".join(lines) + "\n"


def _parse(lines: list[tuple[str, str]]) -> Item:
    name, count, total = "", None, 1.0
    slots: dict[int, dict[str | None, float]] = {}
    spans: dict[tuple[int, str | None], tuple[float, float]] = {}
    for where, line in lines:
        kind, *rest = fields(line)
        if kind == "name":
            name = " ".join(rest)
        elif kind == "numaligns" and len(rest) == 1:
            count = parse_index(rest[0], "numaligns", where)
        elif kind == "posterior" and len(rest) == 1:
            total = parse_number(rest[0], "the posterior", where)
        elif kind == "align" and len(rest) % 2:
            slots[parse_index(rest[0], "the position", where)] = _slot(rest[1:], total, where)
        elif kind == "info" and len(rest) >= 4:
            start, length = (parse_number(x, "a time", where) for x in rest[2:4])
            key = parse_index(rest[0], "the position", where), rest[1]
            spans[key] = start, start + max(length, 0)
        elif kind not in _IGNORED and not kind.startswith("#"):
            raise FstasrError(f"{where}: found {line[:60]!r}; write `align N WORD POSTERIOR ...`")
    if count != len(slots):
        raise FstasrError(
            f"{lines[0][0]}: the mesh has {len(slots)} positions but announces {count}; "
            "copy it again"
        )
    rows, end = [], 0.0
    for number, slot in sorted(slots.items()):
        known = [spans[number, word] for word in slot if (number, word) in spans] or [(end, end)]
        start, end = min(span[0] for span in known), max(span[1] for span in known)
        rows.append(
            [Alternative(w, p, *spans.get((number, w), (start, end))) for w, p in slot.items()]
        )
    return name, network_from_slots(rows)


def _slot(pairs: list[str], total: float, where: str) -> dict[str | None, float]:
    """Posteriors that sum to one. What pruning took from the total goes to "no word"."""
    slot: dict[str | None, float] = {}
    for word, field in zip(pairs[::2], pairs[1::2], strict=True):
        posterior = parse_number(field, f"the posterior of {word!r}", where)
        if posterior < 0 or total <= 0:
            raise FstasrError(f"{where}: a posterior is negative, or the total 0; mend the mesh")
        key = None if word in _NO_WORDS else word
        slot[key] = slot.get(key, 0) + posterior
    if (missing := total - sum(slot.values())) > _ROUNDING * total:
        slot[None] = slot.get(None, 0) + missing
    mass = sum(slot.values())
    return {word: posterior / mass for word, posterior in slot.items()}
