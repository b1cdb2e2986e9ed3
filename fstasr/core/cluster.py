"""The executor for a Dask cluster, whose workers see the same files under the same paths."""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from fstasr.core.errors import FstasrError, attempt, collected_warnings, warn

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_CONNECT_SECONDS = 15
_LEAST_AHEAD, _AHEAD = 32, 4
"""Items in flight: in all, and for each thread of the cluster."""
_KEPT_FUNCTIONS = 2

_opened: dict[str, Callable[[Any], Any]] = {}
"""On a worker: the functions of the latest batches, unpickled."""
_opening = threading.Lock()


@dataclass(frozen=True)
class Cluster:
    client: Any

    def map(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item]
    ) -> Iterator[_Result | FstasrError]:
        import cloudpickle

        batch, pending = uuid.uuid4().hex, deque[Any]()
        # A task, unlike scattered data, is made again if the worker that holds it dies.
        pickled = self.client.submit(bytes, cloudpickle.dumps(function), key=f"function-{batch}")
        ahead = _LEAST_AHEAD
        try:
            for number, item in enumerate(items):
                task = (_run, batch, pickled, cloudpickle.dumps(item))
                pending.append(
                    self.client.submit(*task, key=(f"fstasr-{batch}", number), priority=-number)
                )
                if number % _LEAST_AHEAD == 0:  # workers come and go
                    ahead = max(_LEAST_AHEAD, _AHEAD * sum(self.client.nthreads().values()))
                while len(pending) > ahead:
                    yield _result(pending.popleft())
            while pending:
                yield _result(pending.popleft())
        finally:
            for future in pending:
                future.release()


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise FstasrError("a cluster needs Dask; run `pip install dask distributed`") from None
    where = {"scheduler_file": address} if Path(address).is_file() else {"address": address}
    try:
        client = Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FstasrError(
            f"{address}: no Dask scheduler answers ({str(error).splitlines()[0]}); "
            "give its address, such as tcp://host:8786"
        ) from None
    with client:
        yield Cluster(client)


def _run(batch: str, pickled: bytes, item: bytes) -> tuple[Any, list[str]]:
    """On a worker: the result or error, and the warnings, which belong on the client."""
    import cloudpickle

    with _opening, collected_warnings():  # the client has given those of opening
        if batch not in _opened:
            while len(_opened) >= _KEPT_FUNCTIONS:
                del _opened[next(iter(_opened))]
            _opened[batch] = cloudpickle.loads(pickled)
            threadpool_limits(1)
        function = _opened[batch]
    with collected_warnings() as messages:
        return attempt(function, cloudpickle.loads(item)), messages


def _result(future: Any) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        result, messages = future.result()
    except KilledWorker:
        return FstasrError("every worker that took this died; give the workers more memory")
    except CancelledError:
        raise FstasrError("the cluster has gone; start it, and run the command again") from None
    except FstasrError as error:
        raise FstasrError(f"on a worker, {error}; workers need the same files") from None
    for message in messages:
        warn(message)
    return result
