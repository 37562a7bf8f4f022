"""Machine code on disk.

Numba notices an edit to a kernel's own file, but not to a function or constant that it compiles
in. So a module's cache folder is named after its source and all that it imports from its package.
"""

import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

# Parsing every file would take many times as long. A false match only makes the key cover more.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


class KernelCache(NullCache):  # type: ignore[misc]
    """One file for each signature of a kernel: a checksum, and then the machine code.

    A file that is missing, damaged or half written is compiled again. Numba's own cache would run
    it. Where nothing can be written, kernels are compiled on every start.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = Path("rescheduler", _source_key(function.__module__), function.__name__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(OSError, RuntimeError, ValueError):
            checksum, code = self._path(signature, context.codegen()).read_bytes().split(b" ", 1)
            if checksum == _digest(code).encode():
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # Such code has addresses of this process.
            code = dumps(result._reduce())
            with suppress(OSError, RuntimeError):
                path = self._path(signature, result.codegen)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(f"{_digest(code)} ".encode() + code)

    def _path(self, signature: Any, codegen: Any) -> Path:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        target = signature, codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag
        return Path(root or Path.home() / ".cache", f"{self._name}-{_digest(str(target).encode())}")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def _source_key(module: str) -> str:
    """A digest of a module and its transitive imports, wherever they are installed."""
    closure = [module]
    for name in closure:
        closure += sorted(_read(name)[1].difference(closure))
    return _digest(b"\0".join(_read(name)[0] for name in closure))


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
