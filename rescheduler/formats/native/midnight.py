"""Reads `00:10` after `23:50` as `24:10`, within a train and from one service to its next."""

from msgspec.structs import replace

from rescheduler.railway.timetable import DAY_S, Train

# A clock that goes back by more than this has passed midnight. By less, it is a slip.
STEP_BACK_S = DAY_S // 2


def past_midnight(trains: list[Train]) -> tuple[Train, ...]:
    """The trains, with every time counted from the midnight that began their service date."""
    rolled = {train.id: _rolled(train, 0) for train in trains}
    handovers = [(train.id, train.becomes) for train in trains if train.becomes in rolled]
    handovers += [(train.splits_from, train.id) for train in trains if train.splits_from in rolled]
    # Each round carries the new day at least one service further along a unit's chain.
    for _ in handovers:
        before = dict(rolled)
        for earlier, later in handovers:
            start = next(iter(_times(rolled[earlier])), 0)
            if start < 2 * DAY_S:
                rolled[later] = _rolled(rolled[later], start)
        if rolled == before:
            break
    return tuple(rolled.values())


def _times(train: Train) -> list[int]:
    pairs = ((call.arrival_s, call.departure_s) for call in train.calls)
    return [time for pair in pairs for time in pair if time is not None]


def _rolled(train: Train, latest: int) -> Train:
    def roll(time: int | None) -> int | None:
        nonlocal latest
        if time is not None:
            latest = time = time + DAY_S if time < latest - STEP_BACK_S else time
        return time

    calls = tuple(
        replace(call, arrival_s=roll(call.arrival_s), departure_s=roll(call.departure_s))
        for call in train.calls
    )
    return replace(train, calls=calls, leave_by_s=roll(train.leave_by_s))
