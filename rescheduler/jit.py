"""The one way in which kernels are compiled and cached.

Numba notices an edit to a kernel's own file, but not to a function or constant that it compiles
in. So a module's cache folder is named after its source and all that it imports from its package.
"""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import UserProvidedCacheLocator

Function = TypeVar("Function", bound=Callable[..., Any])

# Parsing every file would take many times as long. A false match only makes the key cover more.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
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
    folder = _cache_folder(function.__module__)
    usual = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = folder, f"{__name__}.Locator"
    try:
        compiler = numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **options)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = usual


@functools.cache
def _cache_folder(module: str) -> str:
    """A writable folder for the module's kernels, or "" to compile them on every start."""
    key = _source_key(module)
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        folder = Path(root or Path.home() / ".cache", "rescheduler", key)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return ""
    return str(folder)


def _source_key(module: str) -> str:
    """A digest of a module and its transitive imports, wherever they are installed."""
    closure = [module]
    for name in closure:
        closure += sorted(_read(name)[1].difference(closure))
    return hashlib.sha256(b"\0".join(_read(name)[0] for name in closure)).hexdigest()[:16]


@functools.cache
def _read(module: str) -> tuple[bytes, set[str]]:
    """A module's source, if there is such a module, and what it may import from its package."""
    top, *parts = module.split(".")
    path, package = Path(sys.modules[top].__path__[0], *parts, "__init__.py"), module
    if not path.is_file():
        path, package = path.parent.with_suffix(".py"), module.rpartition(".")[0]
    source, imports = path.read_bytes() if path.is_file() else b"", set()
    for origin, names in _IMPORT.findall(source.decode()):
        origin = resolve_name(origin, package)
        imports |= {origin, *(f"{origin}.{n}".strip(".") for n in re.findall(r"[\w.]+", names))}
    return source, {name for name in imports if name.partition(".")[0] == top}
