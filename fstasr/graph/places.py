"""Finding the files that a graph names, after it was copied with them."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Self

from fstasr.core.digest import file_digest
from fstasr.core.errors import place, warn
from fstasr.core.types import StrPath


@dataclass(frozen=True)
class Places:
    """Where a graph was saved. The oldest graphs do not say."""

    home: str | None = None
    relative: Mapping[str, str] = field(default_factory=dict)
    """The way from `home` to each file."""

    @classmethod
    def around(cls, graph_file: StrPath, references: Iterable[str | None]) -> Self:
        home, relative = _folder(graph_file), {}
        for reference in references:
            if reference and Path(reference).is_absolute():
                with suppress(ValueError):  # on another drive
                    relative[reference] = Path(os.path.relpath(reference, home)).as_posix()
        return cls(os.fspath(home) if relative else None, relative)

    def find(self, reference: str, graph_file: StrPath, fits: Callable[[str], bool]) -> str:
        """The first candidate that `fits`; or else the first, for its reader to complain of."""
        if not PureWindowsPath(reference).root:  # a name, and no path of any system
            return reference
        own = Path(graph_file).resolve().parent
        original = [reference] if Path(reference).exists() else []
        if original and self.home and Path(self.home).resolve() == own:
            return reference
        near = self._near(reference, [_folder(graph_file), own])
        copies = [path for path in near if not (original and Path(path).samefile(reference))]
        if original and not self.home and (not copies or copies[0] != near[0]):
            return reference
        found = copies + original if self.home else original + copies
        # A model folder's files may lie loose beside the graph.
        chosen = next(filter(fits, [*found, os.fspath(own)]), found[0] if found else reference)
        rival = next(filter(fits, copies), None) if chosen == reference and not self.home else None
        if rival and _content(Path(rival)) != _content(Path(reference)):
            warn(
                f"{place(graph_file)}: uses {reference}, though {rival} differs from it, and the "
                "graph is too old to tell which is its own; compile it again"
            )
        return chosen

    def _near(self, reference: str, folders: list[Path]) -> list[str]:
        """What exists by the stored way, or else by an end of the old path."""
        parts = PureWindowsPath(reference).parts
        ways = ["/".join(parts[start:]) for start in range(len(parts) - 1, 0, -1)]
        if reference in self.relative:
            ways.insert(0, self.relative[reference])
        else:
            folders = [*folders, folders[-1].parent]
        paths = (os.path.normpath(folder / way) for folder in folders for way in ways)
        return list(filter(os.path.exists, dict.fromkeys(paths)))


def _content(path: Path) -> list[str | None]:
    return [file_digest(file) for file in (sorted(path.iterdir()) if path.is_dir() else [path])]


def _folder(file: StrPath) -> Path:
    return Path(os.path.normpath(Path(file).absolute())).parent
