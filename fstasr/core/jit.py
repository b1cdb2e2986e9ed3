"""The numba settings that all kernels share.

There is no `fastmath`: costs may be infinite.
"""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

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
    dispatcher = _dispatcher(function, no_cpython_wrapper=True, forceinline=True, _nrt=False)
    return cast(_Function, dispatcher)


class _MendingCache(FunctionCache):  # type: ignore[misc]
    """Takes a file that a crash left empty or cut off for a missing one."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)  # and not the compiler, which is slow to import
            return self._load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # saving reads the index first
            self.flush()
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches only a kernel's own file, though callees and constants are compiled in."""
        parts = repr(list(_ingredients(self._py_func.__code__, self._py_func.__globals__, set())))
        return super()._index_key(signature, codegen), hashlib.sha256(parts.encode()).digest()


def _ingredients(code: CodeType, names: dict[str, Any], seen: set[CodeType]) -> Iterator[object]:
    """A function's code and constants, and those of the kernels and intrinsics that it names."""
    if code in seen:
        return
    seen.add(code)
    yield code.co_code, code.co_names
    for value in *code.co_consts, *map(names.get, code.co_names):
        if isinstance(value, CodeType):
            yield from _ingredients(value, names, seen)
        elif isinstance(callee := getattr(value, "__wrapped__", None), FunctionType):
            yield from _ingredients(callee.__code__, callee.__globals__, seen)
        elif isinstance(value, int | float | str | tuple | np.generic | np.dtype):
            yield value


def _compiled(function: _Function, **options: bool) -> _Function:
    """numba caches beside the source, or if that is read-only in the user's cache folder."""
    dispatcher = _dispatcher(function, nogil=True, **options)
    for is_beside in True, False:
        if not is_beside:  # neither can be written
            numba.config.CACHE_DIR = os.fspath(cache_folder() / "kernels")
        with suppress(RuntimeError):
            dispatcher._cache = _MendingCache(function)  # noqa: SLF001 (as `cache=True` does)
            break
    return cast(_Function, dispatcher)


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    """A call with a constant, or with a counter that starts as one, shares the plain signature."""
    dispatcher = numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(numba.types.unliteral, given)), named
    )
    return dispatcher
