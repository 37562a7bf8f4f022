"""The one way in which kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.types.misc import unliteral

from rescheduler.jit.cache import KernelCache
from rescheduler.jit.linking import InnerCompiler, KernelCompiler
from rescheduler.jit.references import by_reference

__all__ = ["by_reference", "inlined", "inner", "kernel", "leaf"]

Function = TypeVar("Function", bound=Callable[..., Any])

_ALL = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {"no_cpython_wrapper": True, "_nrt": False, **_ALL}


def kernel(function: Function) -> Function:
    """Compile a function on first use, release the GIL in it, and keep its machine code."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing and returns no array, so it need not count references.

    Counting is atomic, and would otherwise take most of the time of a small function.
    """
    return _compile(function, _nrt=False)


def inner(function: Function) -> Function:
    """A leaf that only kernels call. It gets no machine code but as a part of theirs."""
    return _inner(function)


def inlined(function: Function) -> Function:
    """An inner function of a hot loop."""
    return _inner(function, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_ALL, **options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, _without_literals(compiled))


def _inner(function: Function, **options: Any) -> Function:
    compiled = numba.njit(pipeline_class=InnerCompiler, **_INNER, **options)(function)
    compiled._insert = lambda *_: None  # That is Python's way in, and there is none.
    return cast(Function, _without_literals(compiled))


def _without_literals(compiled: Any) -> Any:
    """Numba would compile a function again for each constant that a kernel calls it with."""
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda types, names: resolve(tuple(map(unliteral, types)), names)
    return compiled
