"""Blocks of scores that can be read more than once, without a long recording's filling memory."""

from collections.abc import Callable, Iterable, Iterator

from fstasr.core.types import Scores


class Replay:
    """They are kept if they take no more than `kept_bytes`, and else computed `again`."""

    def __init__(
        self,
        blocks: Iterable[Scores],
        again: Callable[[], Iterable[Scores]],
        kept_bytes: int = 1 << 28,
    ) -> None:
        self._blocks: Iterable[Scores] | None = blocks
        self._again, self._kept_bytes = again, kept_bytes

    def __iter__(self) -> Iterator[Scores]:
        blocks, self._blocks = self._again() if self._blocks is None else self._blocks, None
        kept, size = [], 0
        for block in blocks:
            kept.append(block)
            if (size := size + block.nbytes) > self._kept_bytes:
                kept.clear()
            yield block
        if size <= self._kept_bytes:
            self._blocks = kept
