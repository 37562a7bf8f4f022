"""The one way in which kernels are compiled and cached.

Numba notices an edit to a kernel's own file, but not to a kernel that it calls. So the cache
folder is named after all of a package's kernels and what they import from it, and an edit to any
of that starts a fresh one.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import UserProvidedCacheLocator

Function = TypeVar("Function", bound=Callable[..., Any])

_INNER = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function on first use, release the GIL in it, and keep its machine code."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing and returns no array, so it need not count references.

    Counting is atomic, and would otherwise take most of the time of a small function.
    """
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def inner(function: Function) -> Function:
    """A leaf that only other leaves call. With no way in from Python, it compiles much faster."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """An inner function of a hot loop. A call would copy every array of its named tuples."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


class Locator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Lets all copies of the same source share their machine code, wherever they are installed."""

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return Path(py_file).parent.name


def _compile(function: Function, **options: Any) -> Function:
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    usual = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = folder, f"{__name__}.Locator"
    try:
        compiler = numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **options)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = usual


@functools.cache
def _cache_folder(package: Path) -> str:
    """A writable folder for the package's kernels, or "" to compile them on every start."""
    digest = hashlib.sha256()
    sources = {path.stem: path.read_bytes() for path in sorted(package.glob("*.py"))}
    kernels = b"".join(source for source in sources.values() if __name__.encode() in source)
    digest.update(Path(__file__).read_bytes() + kernels)
    for name, source in sources.items():
        if f"{package.name}.{name} import".encode() in kernels:
            digest.update(source)
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        folder = Path(root or Path.home() / ".cache", "rescheduler", digest.hexdigest()[:16])
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return ""
    return str(folder)
