"""The daemon chooses when garbage is collected."""

import gc
import weakref

import pytest

from rescheduler.daemon import garbage


class Knot:
    def __init__(self):
        self.itself = self


@pytest.mark.parametrize(
    ("every_s", "put_off_s", "busy", "collected"),
    [(0, 1000, False, True), (1000, 0, False, False), (0, 1000, True, False), (0, 0, True, True)],
)
def test_it_collects_when_due_unless_that_can_be_put_off(
    monkeypatch, every_s, put_off_s, busy, collected
):
    monkeypatch.setattr(garbage, "NEW_EVERY_S", every_s)
    monkeypatch.setattr(garbage, "LONGEST_PUT_OFF_S", put_off_s)
    with garbage.collected_on_call(lambda: busy) as collect:
        knots = [weakref.ref(Knot()) for _ in range(2000)]
        assert all(knot() for knot in knots)
        collect()
        assert (knots[0]() is None) == collected
    assert gc.isenabled()
