"""fstasr's own form: a JSON object on each line."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from xxhash import xxh3_64_hexdigest

from fstasr.core.errors import FstasrError, attempt, place
from fstasr.core.text import composed, read_lines
from fstasr.core.types import Records
from fstasr.fst.symbols import EPSILON
from fstasr.lattice.dag import LINK, TIMING, Alignments, NoPathError, make_dag
from fstasr.lattice.data import ENTRY, ConfusionData, LatticeData
from fstasr.lattice.io.stored import (
    Item,
    Stored,
    parse_calibration,
    parse_posterior_scale,
    posterior_scale_of,
)
from fstasr.lattice.rescore import with_lm_costs
from fstasr.transcript.slot import Slot

VERSION_KEY = "fstasr_lattice"
_VERSION = 1
_OPTIONAL = {"delay", "timing", "unit", "first_unit", "end_unit"}


def read(path: Path) -> Iterator[Item | FstasrError]:
    for number, text in _objects(path):
        yield attempt(_parse, text, place(path, number))


def encode(name: str, stored: Stored) -> str:
    record = {VERSION_KEY: _VERSION, "id": name, "reached_final": bool(stored.reached_final)}
    record["calibration"] = stored.calibration
    if isinstance(stored, LatticeData):
        lattice = with_lm_costs(stored)
        record |= {
            "acoustic_scale": float(lattice.acoustic_scale),
            "word_penalty": float(lattice.word_penalty),
            "beam": None if lattice.beam in (None, math.inf) else lattice.beam,
            **posterior_scale_of(lattice),
            "determinized": lattice.is_determinized,
            "lm_costs": lattice.has_lm_costs,
            "slots": lattice.slots,
            "times": lattice.dag.times.tolist(),
            "links": _columns(lattice.dag.links, lattice.words),
        }
        if lattice.alignments is not None:
            rows, units = lattice.alignments
            record["alignments"] = {"rows": _columns(rows, ()), "units": units.tolist()}
    else:
        record |= {"cost": stored.cost, "entries": _columns(stored.entries, stored.words)}
    return json.dumps(record | {"checksum": _checksum(record)}, separators=(",", ":")) + "\n"


def _objects(path: Path) -> Iterator[tuple[int, str]]:
    """Each object's first line and text. Another tool may have indented it over many lines."""
    first, held = 0, list[str]()
    for number, line in read_lines(path):
        if held and held[-1].endswith("}") and line.startswith("{"):
            yield first, "".join(held)
            held = []
        if held:
            held.append(line)
        elif line == "{":
            first, held = number, [line]
        else:
            yield number, line
    if held:
        yield first, "".join(held)


def _checksum(record: dict[str, Any]) -> str:
    """Of the values, so that it survives reformatting."""
    text = json.dumps(_canonical(record), sort_keys=True, ensure_ascii=False)
    return xxh3_64_hexdigest(composed(text).encode(errors="surrogatepass"))


def _canonical(value: Any) -> Any:
    """Numbers become a hash of their doubles: tools write 1.0 as 1, and -0.0 as 0."""
    if isinstance(value, dict):
        return {key: _canonical(inner) for key, inner in value.items()}
    is_list = isinstance(value, list | tuple)
    types = set(map(type, value if is_list else [value]))
    if types <= {str, type(None)}:
        return value
    if all(issubclass(each, int | float) for each in types):
        return xxh3_64_hexdigest((np.array(value, float) + 0.0).astype("<f8").tobytes())
    return [_canonical(inner) for inner in value]


def _columns(records: Records, words: Sequence[str]) -> dict[str, list[Any]]:
    """Those that may be missing are left out if all 0."""
    names = (x for x in records.dtype.names or () if x not in _OPTIONAL or records[x].any())
    columns = {name: records[name].tolist() for name in names}
    if words:
        columns["word"] = [words[label] if label else None for label in columns["word"]]
    return columns


def _table(columns: dict[str, Any], dtype: np.dtype[Any]) -> Records:
    names = [x for x in dtype.names or () if x in columns or x not in _OPTIONAL]
    rows = list(zip(*(columns[name] for name in names), strict=True))
    records = np.zeros(len(rows), dtype)
    records[names] = np.array(rows, [(name, dtype[name]) for name in names])
    _require(all(np.isfinite(records[name]).all() for name in names), "a number is not finite")
    return records


def _records(columns: dict[str, Any], dtype: np.dtype[Any]) -> tuple[Records, tuple[str, ...]]:
    labels: dict[Any, int] = {None: 0}
    columns = columns | {"word": [labels.setdefault(w, len(labels)) for w in columns["word"]]}
    words = (EPSILON, *list(labels)[1:])
    _require(all(isinstance(word, str) and word.encode() for word in words), "a bad word")
    return _table(columns, dtype), words


def _alignments(stored: dict[str, Any], links: Records, num_slots: int) -> Alignments:
    rows, units = _table(stored["rows"], TIMING), np.array(stored["units"], np.int32)
    is_sound = len(rows) > 0 and 0 <= links["timing"].min() <= links["timing"].max() <= len(rows)
    is_sound = is_sound and rows["previous"].min() >= 0 and units.ndim == 1
    is_sound = is_sound and np.abs(rows["role"].astype(np.int64)).max() <= num_slots
    _require(is_sound, "an alignment is missing")
    return Alignments(rows, units)


def _parse(line: str, where: str) -> Item:
    try:
        record = json.loads(line)
        version, name = record[VERSION_KEY], str(record.get("id", ""))
        is_intact = "checksum" not in record or record.pop("checksum") == _checksum(record)
        if is_intact and version == _VERSION:
            stored = _lattice(record) if "links" in record else _network(record)
            calibration = parse_calibration(record["calibration"])
            reached_final = bool(record["reached_final"])
            return name, replace(stored, reached_final=reached_final, calibration=calibration)
    except NoPathError as error:
        raise FstasrError(f"{where}: the lattice {error}; check what wrote it") from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else str(error)[:80]
        raise FstasrError(f"{where}: the lattice is damaged ({cause}); write it again") from None
    if not is_intact:
        raise FstasrError(
            f"{where}: the lattice is damaged (its checksum differs); write it again, or remove "
            '"checksum" if you edited it'
        )
    raise FstasrError(f"{where}: has format version {version!r}, not {_VERSION}; upgrade fstasr")


def _lattice(record: dict[str, Any]) -> LatticeData:
    links, words = _records(record["links"], LINK)
    times = np.array([float(time) for time in record["times"]])
    nodes = np.concatenate([links["source"], links["target"]])
    if not len(links):
        raise NoPathError("is empty")
    _require(nodes.min() >= 0 and nodes.max() < len(times), "a link leads to no node")
    _require(np.isfinite(times).all(), "a time is not finite")
    slots = tuple(Slot(str(name), str(token), float(cost)) for name, token, cost in record["slots"])
    _require(np.abs(links["role"].astype(np.int64)).max() <= len(slots), "a slot is missing")
    stored = record.get("alignments")
    lattice = LatticeData(
        alignments=_alignments(stored, links, len(slots)) if stored else None,
        slots=slots,
        words=words,
        dag=make_dag(times, links, 0, len(times) - 1),
        posterior_scale=parse_posterior_scale(record),
        is_determinized=bool(record["determinized"]),
        has_lm_costs=bool(record["lm_costs"]),
    ).scaled(float(record["acoustic_scale"]), float(record["word_penalty"]))
    return replace(lattice, beam=None if record["beam"] is None else float(record["beam"]))


def _network(record: dict[str, Any]) -> ConfusionData:
    entries, words = _records(record["entries"], ENTRY)
    entries = entries[np.lexsort((-entries["posterior"], entries["slot"]))]
    slots = np.unique(entries["slot"])
    _require((slots == np.arange(len(slots))).all(), "a slot is missing")
    sums = np.bincount(entries["slot"], entries["posterior"])
    is_normal = (entries["posterior"] >= 0).all() and np.allclose(sums, 1, atol=1e-3)
    _require(is_normal, "a slot's posteriors do not sum to 1")
    cost = None if record["cost"] is None else float(record["cost"])
    return ConfusionData(words=words, entries=entries, cost=cost)


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
