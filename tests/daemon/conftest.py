import pytest

from rescheduler.dispatch import compile_kernels
from tests.brokers import mosquitto  # noqa: F401


@pytest.fixture(scope="package", autouse=True)
def _kernels():
    """Compiled once, or else a first run's daemons would each take minutes to be ready."""
    compile_kernels()
