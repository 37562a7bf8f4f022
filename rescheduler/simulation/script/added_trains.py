"""The trains that `train_added` events describe."""

from zoneinfo import ZoneInfo

from msgspec.structs import replace

from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import TrainAdded
from rescheduler.railway.network import Network
from rescheduler.railway.timetable import Call, Train, instant
from rescheduler.simulation.script.workings import Key, seconds


def extra_train(
    event: TrainAdded, runs: dict[Key, Train], network: Network, zone: ZoneInfo
) -> tuple[Key, Train]:
    """The added run. A copy has none of its model's turnarounds, couplings or connections."""
    models = {key.id: train for key, train in runs.items()}
    if event.like and event.like not in models:
        raise EventError(unknown("train", event.like, models))
    model = models.get(event.like or "", Train("", "", ()))
    train = Train(
        event.train,
        event.train_type or model.type,
        event.calls or tuple(_shifted(call, event.shift_s) for call in model.calls),
        event.priority or model.priority,
        model.entry_speed_mps if event.entry_speed_mps is None else event.entry_speed_mps,
    )
    if train.type not in network.train_types:
        raise EventError(unknown("train type", train.type, network.train_types))
    if len(train.calls) < 2 or (first_s := train.calls[0].departure_s) is None:
        raise EventError("it needs two calls at least, and a departure time at the first")
    for call in train.calls:
        if call.place not in network.places:
            raise EventError(unknown("place", call.place, network.places))
    days = sorted({key.date for key in runs} | {event.time.astimezone(zone).date()})
    nearest = min(days, key=lambda day: abs(instant(day, first_s, zone) - seconds(event.time)))
    key = Key(train.id, event.date or nearest)
    if key in runs:
        raise EventError(f"{train.id} already runs on {key.date}")
    return key, train


def _shifted(call: Call, shift_s: int) -> Call:
    arrival_s, departure_s = (
        None if time is None else time + shift_s for time in (call.arrival_s, call.departure_s)
    )
    return replace(call, arrival_s=arrival_s, departure_s=departure_s, connections=())
