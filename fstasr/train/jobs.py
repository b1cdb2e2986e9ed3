"""Running a job for each shard or speaker, and adding up what they find."""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any, TypeVar

from fstasr.core.errors import FstasrError
from fstasr.core.executor import Executor

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def each(
    executor: Executor, function: Callable[[_Item], _Result], items: Iterable[_Item]
) -> Iterator[_Result]:
    for result in executor.map(function, items):
        if isinstance(result, FstasrError):
            raise result
        yield result


def total(
    executor: Executor, function: Callable[[_Item], _Result], items: Iterable[_Item]
) -> _Result:
    """In the items' order, so that the result is the same on any executor."""
    return reduce(added, each(executor, function, items))


def added(a: Any, b: Any) -> Any:
    if isinstance(a, tuple):
        return getattr(a, "_make", tuple)(map(added, a, b))
    return a + b
