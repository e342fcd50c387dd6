"""The decorators that every kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds and nothing else, so that NaN and inf keep their meaning.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if there is a place for that."""
    return _cached(function)


def in_place(function: Function) -> Function:
    """A kernel that cannot allocate, and so needs no reference counts on the arrays that it hands around."""
    return _cached(function, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call."""
    flags = _FLAGS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(forceinline=True, **flags)(function))


def _cached(function: Function, **flags: Any) -> Function:
    flags |= _FLAGS | {"no_cfunc_wrapper": True}
    try:
        return cast(Function, njit(cache=True, **flags)(function))
    except RuntimeError:  # a read-only install and an unwritable home
        return cast(Function, njit(**flags)(function))
