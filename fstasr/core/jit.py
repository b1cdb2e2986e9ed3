"""The numba settings that all kernels share.

There is no `fastmath`: costs may be infinite.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from fstasr.core.builtin import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and run without the GIL."""
    return _compiled(function)


def leaf_kernel(function: _Function) -> _Function:
    """A `kernel` that neither allocates nor returns arrays, and so counts no references.

    Counting would cost two atomic operations for each array in each call.
    """
    return _compiled(function, _nrt=False)


def inner(function: _Function) -> _Function:
    """A part of a `leaf_kernel`, which only kernels call. It is inlined, and has no cache.

    Its way in from Python would take longer to compile than it does itself.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(_Function, numba.njit(function, error_model="numpy", _nrt=False, **options))


class _MendingCache(FunctionCache):  # type: ignore[misc]
    """Takes a file that a crash left empty or cut off for a missing one."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # saving reads the index first
            self.flush()
            super().save_overload(signature, compiled)


def _compiled(function: _Function, **options: bool) -> _Function:
    """numba caches beside the source, or if that is read-only in the user's cache folder."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", **options)
    for is_beside in True, False:
        if not is_beside:  # neither can be written
            numba.config.CACHE_DIR = os.fspath(cache_folder() / "kernels")
        with suppress(RuntimeError):
            dispatcher._cache = _MendingCache(function)  # noqa: SLF001 (as `cache=True` does)
            break
    return cast(_Function, dispatcher)
