"""Finding the files that a graph names, after it was copied with them."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Self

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
        written = PureWindowsPath(reference)  # which takes the paths of every system
        if not written.root:  # a name
            return reference
        own = Path(graph_file).resolve().parent
        original = [reference] if Path(reference).exists() else []
        if original and self.home and Path(self.home).resolve() == own:
            return reference
        folders = [_folder(graph_file), own]
        ways = [self.relative[reference]] if reference in self.relative else []
        if not (ways or original):
            folders.append(own.parent)
        ways += ["/".join(written.parts[n:]) for n in range(len(written.parts) - 1, 0, -1)]
        near = (os.path.normpath(folder / way) for folder in folders for way in ways)
        copies = [
            path
            for path in dict.fromkeys(near)
            if os.path.exists(path) and not (original and Path(path).samefile(reference))  # noqa: PTH110
        ]
        if not self.home and original and not copies:
            return reference
        found = copies + original if self.home else original + copies
        # A model folder's files may lie loose beside the graph.
        return next(filter(fits, [*found, os.fspath(own)]), found[0] if found else reference)


def _folder(file: StrPath) -> Path:
    return Path(os.path.normpath(Path(file).absolute())).parent
