"""Running one function over many items: on threads here, or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Protocol, TypeVar

from fstasr.core.errors import FstasrError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_AHEAD = 8
"""Items queued for each thread, so that one long item does not leave the others idle."""


class Executor(Protocol):
    def map(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item]
    ) -> Iterator[_Result | FstasrError]:
        """Each item's result in order, or the `FstasrError` that it raised.

        A cluster's workers each get the function once, pickled with all that it refers to.
        """


@dataclass(frozen=True)
class Threads:
    """Kernels leave threads free to run. Items are drawn only a little ahead."""

    jobs: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, Integral) or self.jobs < 1:
            raise FstasrError(f"jobs is {self.jobs!r}; give a number of threads, 1 or more")

    def map(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item]
    ) -> Iterator[_Result | FstasrError]:
        if self.jobs == 1:
            yield from (attempt(function, item) for item in items)
            return
        pool = ThreadPoolExecutor(self.jobs)
        pending: deque[Future[_Result | FstasrError]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(attempt, function, item))
                if len(pending) > _AHEAD * self.jobs:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def attempt(function: Callable[[_Item], _Result], item: _Item) -> _Result | FstasrError:
    try:
        return function(item)
    except FstasrError as error:
        return error


@contextmanager
def open_executor(jobs: int = 1, cluster: str | None = None) -> Iterator[Executor]:
    """`cluster` is a Dask scheduler's address or its scheduler file."""
    threads = Threads(jobs)  # checks `jobs`, also with a cluster
    if cluster is None:
        yield threads
        return
    from fstasr.core.cluster import connect

    with connect(cluster) as executor:
        yield executor
