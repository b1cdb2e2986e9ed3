"""Working on many utterances, where one that fails does not stop the rest."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import TypeVar

from threadpoolctl import threadpool_limits

from fstasr.core.errors import FstasrError, place
from fstasr.core.executor import Executor, Threads, map_placed, one_blas_thread
from fstasr.data.data_folder import Recording
from fstasr.data.matrices import StoredMatrix

_Utterance = TypeVar("_Utterance", bound=Recording | StoredMatrix)
_Result = TypeVar("_Result")


def map_utterances(
    function: Callable[[_Utterance], _Result], utterances: Sequence[_Utterance], executor: Executor
) -> Iterator[_Result | FstasrError]:
    """Each one's result in order. Errors and warnings name it, as code that sees scores cannot."""
    if not isinstance(executor, Threads):
        utterances = [replace(each, path=each.path.absolute()) for each in utterances]
    # A lone job leaves a network its own threads.
    shared = nullcontext() if executor == Threads(1) else threadpool_limits(1, "openmp")
    with one_blas_thread, shared:
        yield from map_placed(executor, function, utterances, lambda u: (u.where, place(u.path)))
