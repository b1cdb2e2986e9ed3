"""Running one function over many items: on threads here, or on a Dask cluster."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from dataclasses import dataclass
from itertools import tee
from numbers import Integral
from typing import Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from fstasr.core.errors import FstasrError, attempt, collected_warnings, warn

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


class _OneBlasThread(ContextDecorator):
    """BLAS rounds differently on more threads, and on our small products they only spin.

    Its limit is the whole process's, so the last thread to leave puts it back.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._modules = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                if self._modules != len(sys.modules):  # finding the libraries takes milliseconds
                    self._pools = ThreadpoolController().select(user_api="blas").lib_controllers
                    self._modules = len(sys.modules)
                self._before = [pool.get_num_threads() for pool in self._pools]
                self._set([1] * len(self._pools))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._set(self._before)

    def _set(self, counts: list[int]) -> None:
        for pool, count in zip(self._pools, counts, strict=True):
            pool.set_num_threads(count)


one_blas_thread = _OneBlasThread()


def map_placed(
    executor: Executor,
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    where: Callable[[_Item], str | tuple[str, ...]],
) -> Iterator[_Result | FstasrError]:
    """`executor.map`, with each item's warnings given in its turn, once each.

    They and its error begin with its place. Of several ways to name that, the first is added.
    """

    def with_warnings(item: _Item) -> tuple[_Result, list[str]]:
        with collected_warnings() as messages:
            return function(item), messages

    def placed(message: str, names: str | tuple[str, ...]) -> str:
        names = (names,) if isinstance(names, str) else names
        is_placed = message.startswith(tuple(name + sign for name in names for sign in ":,"))
        return message if is_placed or not names[0] else f"{names[0]}: {message}"

    sent, waiting = tee(items)
    for result, item in zip(executor.map(with_warnings, sent), waiting, strict=True):
        if isinstance(result, FstasrError):
            yield FstasrError(placed(str(result), where(item)))
            continue
        for message in dict.fromkeys(result[1]):
            warn(placed(message, where(item)))
        yield result[0]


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
