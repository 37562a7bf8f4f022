import os
import shutil
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from rescheduler.jit import by_reference, inner, kernel, leaf

# In a process of its own, since other tests would have compiled what the warm-up leaves out.
UNCOMPILED = """
import sys
from rescheduler.dispatch import compile_kernels
compile_kernels()
modules = [m for name, m in sys.modules.items() if name.startswith("rescheduler.")]
kernels = {k for m in modules for k in vars(m).values() if hasattr(k, "py_func")}
called_by_kernels = {name for k in kernels for name in k.py_func.__code__.co_names}
assert kernels
print(*(k.__name__ for k in kernels if not k.signatures and k.__name__ not in called_by_kernels))
"""


def test_no_kernel_is_left_to_be_compiled_in_the_time_of_an_event():
    run = subprocess.run(
        [sys.executable, "-c", UNCOMPILED], capture_output=True, text=True, check=True
    )
    assert run.stdout.split() == []


# A kernel that compiles in a constant from another folder, by way of a third module.
TINY = {
    "__init__.py": "",
    "constants.py": "VALUE = 1",
    "unrelated.py": "",
    "kernels/__init__.py": "",
    "kernels/relay.py": "from ..constants import VALUE",
    "kernels/answer.py": """
from rescheduler.jit import kernel
from tiny.kernels import (
    relay,
)

@kernel
def answer():
    return relay.VALUE
""",
}
CALL = "from tiny.kernels.answer import answer as f; print(f(), len(f.stats.cache_hits))"


@pytest.fixture
def site(tmp_path):
    for name, source in TINY.items():
        path = tmp_path / "site" / "tiny" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    return tmp_path / "site"


def start(site):
    """What the kernel returns in a new process, and whether it came from the cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(site.parent / "cache")}
    command = [sys.executable, "-B", "-c", f"import sys; sys.path.append({str(site)!r}); {CALL}"]
    value, hits = subprocess.check_output(command, env=environment).split()
    return int(value), "cached" if int(hits) else "compiled"


def test_a_kernel_is_compiled_again_only_when_source_that_it_imports_changes(site):
    assert start(site) == (1, "compiled")
    moved = shutil.move(site, site.with_name("elsewhere"))
    (moved / "tiny/unrelated.py").write_text("VALUE = 3")
    assert start(moved) == (1, "cached")
    (moved / "tiny/constants.py").write_text("VALUE = 2")
    assert start(moved) == (2, "compiled")


def test_a_damaged_cache_file_is_replaced(site):
    start(site)
    (path,) = (path for path in (site.parent / "cache").rglob("*") if path.is_file())
    whole = path.read_bytes()
    half = len(whole) // 2
    for damaged in b"", whole[:half], whole[:half] + bytes([whole[half] ^ 1]) + whole[half + 1 :]:
        path.write_bytes(damaged)
        assert start(site) == (1, "compiled")
    assert start(site) == (1, "cached")


def test_a_kernel_runs_where_no_cache_can_be_written(site):
    (site.parent / "cache").write_text("a file in the folder's place")
    assert start(site) == (1, "compiled")


@by_reference
class Account(NamedTuple):
    entries: np.ndarray
    rate: int


@by_reference
class Transfer(NamedTuple):
    source: Account
    target: Account


@inner
def _add(account, index, amount):
    account.entries[index] += account.rate * amount


def _transfer(transfer, amount):
    _add(transfer.source, 0, -amount)
    _add(transfer.target, 1, amount)


@pytest.mark.parametrize("decorator", [kernel, leaf])
def test_tuples_by_reference_are_read_afresh_in_each_call_and_then_let_go(
    decorator, monkeypatch, tmp_path
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    compiled, one, other = decorator(_transfer), np.zeros(2, np.int64), np.zeros(2, np.int64)
    references = sys.getrefcount(one)
    compiled(Transfer(Account(one, 2), Account(other, 3)), 5)
    compiled(Transfer(Account(other, 1), Account(one, 10)), 4)
    assert (one.tolist(), other.tolist()) == ([-10, 40], [-4, 15])
    assert sys.getrefcount(one) == references
    assert len(compiled.signatures) == len(_add.signatures) == 1


def test_python_cannot_call_an_inner_function():
    with pytest.raises(TypeError, match="only a kernel can call _add"):
        _add(Account(np.zeros(2, np.int64), 1), 0, 1)
