import pytest

from rescheduler.formats import decode_event
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Heartbeat, Position
from rescheduler.simulation.feed.noise import Noise
from tests.builders import at


def test_noise_loses_delays_repeats_and_spoils_reports():
    noise, ids = Noise(seed=0), []
    for second in range(2000):
        position = Position(time=at(second), id=f"p{second}", train="T", section="S")
        reports = noise.corrupt([Heartbeat(time=at(second), id="beat"), position])
        ids += [report.id for report in reports if report.id != "beat"]
        for report in reports:
            if report.id:
                assert decode_event(report.payload).id == report.id
            elif b"no such" not in report.payload and b"2027" not in report.payload:
                with pytest.raises(EventError):
                    decode_event(report.payload)
    numbers = [int(name[1:]) for name in ids if name]
    assert len(set(numbers)) < 2000
    assert len(set(numbers)) < len(numbers) < len(ids)
    assert numbers != sorted(numbers)
