"""Several systems' results for a set of utterances, gathered by id for combination."""

from collections.abc import Iterable

from fstasr.core.errors import FstasrError, examples, warn
from fstasr.lattice.combine import System, combine
from fstasr.lattice.network import ConfusionNetwork


class Ballot:
    def __init__(self) -> None:
        self._systems: list[tuple[str, dict[str, System], float]] = []

    def add(self, place: str, results: Iterable[tuple[str, System]], weight: float) -> None:
        by_id: dict[str, System] = {}
        for name, result in results:
            if by_id.setdefault(name, result) is not result:
                raise FstasrError(f"{place}: holds {name!r} twice; give each system its own path")
        self._systems.append((place, by_id, weight))

    def utterances(self) -> list[str]:
        """Every id, with a warning for each system that lacks some."""
        names = list(dict.fromkeys(name for _, by_id, _ in self._systems for name in by_id))
        for place, by_id, _ in self._systems:
            if missing := [name for name in names if name not in by_id]:
                warn(
                    f"{place}: has nothing for {len(missing)} of {len(names)} utterances "
                    f"({examples(missing)}); they are combined from the other systems"
                )
        return names

    def count(self, name: str) -> ConfusionNetwork:
        present = [(by_id[name], weight) for _, by_id, weight in self._systems if name in by_id]
        return combine([result for result, _ in present], [weight for _, weight in present])
