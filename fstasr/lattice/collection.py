"""Work on the lattices of many utterances, each with its id, as the lattice commands do it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.executor import Threads, map_placed
from fstasr.core.formats import InputFormat
from fstasr.lattice.combine import combine
from fstasr.lattice.confusion import consensus
from fstasr.lattice.data import ConfusionData, LatticeData
from fstasr.lattice.determinize import MAX_LINKS
from fstasr.lattice.io.stored import Stored, as_lattice
from fstasr.lattice.lattice import Lattice, lattice_data, public_lattice
from fstasr.scoring.align import Edit, Rules, align
from fstasr.scoring.formats import read_transcripts
from fstasr.scoring.markup import Token
from fstasr.scoring.pairing import entries_by_id
from fstasr.scoring.score import transcript_file
from fstasr.transcript.hypothesis import Hypothesis, Transcript

_Input = TypeVar("_Input")
_Result = TypeVar("_Result")
_System: TypeAlias = ConfusionData | Hypothesis


def map_named(
    work: Callable[[str, _Input], _Result], items: Iterable[tuple[str, _Input] | FstasrError]
) -> Iterator[tuple[str, _Result] | FstasrError]:
    """Each id with its result. The id goes before errors and warnings; a reader's errors pass."""

    def named(item: tuple[str, _Input] | FstasrError) -> tuple[str, _Result]:
        if isinstance(item, FstasrError):
            raise item
        return item[0], work(*item)

    return map_placed(Threads(), named, items, lambda x: x[0] if isinstance(x, tuple) else "")


def lattice_of(stored: Stored) -> Lattice:
    return public_lattice(as_lattice(stored))


def best_transcript(name: str, stored: Stored) -> Transcript:
    """A lattice's best path, or a network's consensus."""
    if isinstance(stored, ConfusionData):
        return Transcript(name, consensus(stored), None)
    return Transcript(name, public_lattice(stored).best(), stored.duration)


def summary(name: str, stored: Stored) -> dict[str, Any]:
    lattice = lattice_of(stored)
    return {
        "id": name,
        "kind": "lattice" if isinstance(stored, LatticeData) else "network",
        "nodes": lattice.num_nodes,
        "links": lattice.num_links,
        "words": len(lattice.best().words),
        "duration": lattice.duration,
        "density": lattice.density(),
        "beam": lattice.beam,
    }


def shrink(
    stored: Stored,
    beam: float | None,
    posterior: float | None = None,
    determinize: bool = False,
    max_links: int | None = None,
    reduce: bool = False,
) -> LatticeData:
    """Prune, determinize and reduce, in that order, as far as each is asked for."""
    lattice = lattice_of(stored)
    if beam is not None or posterior is not None:
        lattice = lattice.prune(beam=beam, posterior=posterior)
    if determinize or max_links:
        widest = min((x for x in (beam, lattice.beam) if x is not None), default=math.inf)
        lattice = lattice.determinize(beam=widest, max_links=max_links or MAX_LINKS)
        if lattice.beam is not None and lattice.beam < widest:
            warn(f"the beam narrowed to {lattice.beam:.2f}; raise --max-links to keep more")
    return lattice_data(lattice.reduce() if reduce else lattice)


class Reference:
    """Transcripts to count lattices' errors against, paired by id."""

    def __init__(self, path: Path) -> None:
        file = read_transcripts(transcript_file(path), None, is_reference=True)
        if file.format is InputFormat.stm:
            raise FstasrError(
                f"{file.name}: is an STM, which is paired by time; give Kaldi text or TRN"
            )
        self._name, self._entries = file.name, entries_by_id(file)
        self._by_lower_id = {name.lower(): entry for name, entry in self._entries.items()}

    def other_than(self, names: Iterable[str]) -> list[str]:
        found = {name.lower() for name in names}
        return [name for name in self._entries if name.lower() not in found]

    def measure(self, name: str, stored: Stored) -> dict[str, int]:
        """Counts that can be summed. Of an alternation, the branch nearest the best path counts."""
        if not (entry := self._entries.get(name) or self._by_lower_id.get(name.lower())):
            raise FstasrError(f"is not in {self._name}; use the reference's ids")
        lattice = lattice_of(stored)
        best = [Token(word.text) for word in lattice.best().words]
        pairs = align(entry.items, best, Rules(), entry.where)
        expected = [pair.reference for pair in pairs if pair.reference is not None]
        return {
            "words": len(expected),
            "word_links": int((lattice_data(lattice).dag.links["word"] != 0).sum()),
            "best_errors": sum(pair.edit is not Edit.correct for pair in pairs),
            "oracle_errors": lattice.oracle(expected)[1],
        }


def error_rates(counts: Mapping[str, int]) -> dict[str, Any]:
    """From the counts of `Reference.measure`, or their sums."""
    words = counts["words"]
    return {
        "words": words,
        "oracle_errors": counts["oracle_errors"],
        "oracle_wer": 100 * counts["oracle_errors"] / words if words else None,
        "best_errors": counts["best_errors"],
        "best_wer": 100 * counts["best_errors"] / words if words else None,
        "density": counts["word_links"] / words if words else None,
    }


class Ballot:
    """Several systems' results, gathered by id for combination."""

    def __init__(self) -> None:
        self._systems: list[tuple[str, dict[str, _System], float]] = []

    def add(self, place: str, results: Iterable[tuple[str, _System]], weight: float) -> None:
        by_id: dict[str, _System] = {}
        for name, result in results:
            if by_id.setdefault(name, result) is not result:
                raise FstasrError(f"{place}: holds {name!r} twice; give each system its own path")
        self._systems.append((place, by_id, weight))

    def count(self) -> Iterator[tuple[str, ConfusionData] | FstasrError]:
        """Each id with its merged network, after a warning for each system that lacks some."""
        names = list(dict.fromkeys(name for _, by_id, _ in self._systems for name in by_id))
        for place, by_id, _ in self._systems:
            if missing := [name for name in names if name not in by_id]:
                warn(
                    f"{place}: has nothing for {len(missing)} of {len(names)} utterances "
                    f"({examples(missing)}); they are combined from the other systems"
                )
        return map_named(self._combined, ((name, None) for name in names))

    def _combined(self, name: str, _: None) -> ConfusionData:
        present = [(by_id[name], weight) for _, by_id, weight in self._systems if name in by_id]
        return combine([result for result, _ in present], [weight for _, weight in present])
