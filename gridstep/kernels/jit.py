"""The decorators that every kernel shares."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds and nothing else, so that NaN and inf keep their meaning.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_spent = threading.local()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if there is a place for that."""
    return _cached(function)


def in_place(function: Function) -> Function:
    """A kernel that cannot allocate, and so needs no reference counts on the arrays that it hands around."""
    return _cached(function, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call."""
    flags: dict[str, Any] = _FLAGS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(forceinline=True, **flags)(function))


def loading_s() -> float:
    """The seconds that this thread has spent compiling kernels, or loading them from the cache."""
    return getattr(_spent, "seconds", 0.0)


def _cached(function: Function, **flags: Any) -> Function:
    flags |= _FLAGS | {"no_cfunc_wrapper": True}
    try:
        dispatcher: Any = njit(cache=True, **flags)(function)
    except RuntimeError:  # a read-only install and an unwritable home
        dispatcher = njit(**flags)(function)
    if hasattr(dispatcher, "compile"):  # it is a plain function when the JIT is off
        dispatcher.compile = partial(_timed, dispatcher.compile)
    return cast(Function, dispatcher)


def _timed(compile_or_load: Callable[[Any], Any], signature: Any) -> Any:
    before, started = loading_s(), time.perf_counter()
    try:
        return compile_or_load(signature)
    finally:
        _spent.seconds = before + time.perf_counter() - started
