"""The length of a train after a split, where the timetable leaves it unsaid."""

from msgspec.structs import replace

from rescheduler.railway.layout import Layout
from rescheduler.railway.timetable import Train


def shortened_by_splits(trains: tuple[Train, ...], layout: Layout) -> tuple[Train, ...]:
    """A train that is too long for a later stop loses the length of the portions that it drops.

    Other trains keep their type's length, since a type may stand for one portion or for the whole.
    """
    lengths = {kind.id: kind.length_m for kind in layout.train_types}
    room = {
        place.id: max((track.length_m or float("inf") for track in place.tracks), default=0)
        for place in layout.places
    }
    dropped: dict[tuple[str, str], dict[str, float]] = {}
    for guest in (train for train in trains if train.splits_from and train.type in lengths):
        key = guest.splits_from or "", guest.calls[0].place
        dropped.setdefault(key, {})[guest.id] = lengths[guest.type]

    def shortened(train: Train) -> Train:
        whole_m = left_m = lengths.get(train.type, 0)
        stops = (call for call in train.calls[1:] if call.stop or call is train.calls[-1])
        fits = all(room.get(call.place, whole_m) >= whole_m for call in stops)
        if fits or any(call.length_m for call in train.calls):
            return train
        calls = list(train.calls)
        for index, call in enumerate(train.calls[1:-1], start=1):
            gone_m = sum(dropped.get((train.id, call.place), {}).values())
            if call.stop and 0 < gone_m < left_m:
                left_m -= gone_m
                calls[index] = replace(call, length_m=left_m)
        return replace(train, calls=tuple(calls))

    return tuple(map(shortened, trains)) if dropped else trains
