import subprocess
import sys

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
