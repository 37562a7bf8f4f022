"""One train number with several runs: on other days, or more than once in a day."""

from collections.abc import Iterable, Sequence
from itertools import combinations

from msgspec.structs import replace

from rescheduler.railway.timetable import DAY_S, Call, Train, shared_day, timed_id

# A clock that goes back by more than this has passed midnight. By less, it is a slip.
STEP_BACK_S = DAY_S // 2


def told_apart(trains: Sequence[Train]) -> list[Train]:
    """Gives an id of its own to each run of a number that runs twice on some day.

    A train that names such a number means the run that is nearest in time to their meeting.
    """
    runs: dict[str, list[Train]] = {}
    for train in trains:
        runs.setdefault(train.id, []).append(train)
    repeated = {
        name: own
        for name, own in runs.items()
        if any(a.start_s != b.start_s and shared_day(a, b) for a, b in combinations(own, 2))
    }
    return [_renamed(train, repeated) for train in trains] if repeated else list(trains)


def _renamed(train: Train, repeated: dict[str, list[Train]]) -> Train:
    def meant(name: str, call: Call, *, later: bool) -> str:
        runs = [run for run in repeated.get(name, ()) if run is not train]
        time = next((t for t in (call.arrival_s, call.departure_s) if t is not None), train.start_s)
        gaps = [
            (((theirs - time) * (1 if later else -1)) % DAY_S, timed_id(run))
            for run in runs
            if shared_day(run, train)
            for theirs in _times_at(run, call.place, leaving=later)
        ]
        return min(gaps)[1] if gaps else timed_id(runs[0]) if runs else name

    def with_feeders(call: Call) -> Call:
        leaving = replace(call, arrival_s=call.departure_s or call.arrival_s)
        feeders = (replace(c, train=meant(c.train, leaving, later=False)) for c in call.connections)
        return replace(call, connections=tuple(feeders))

    first, last = train.calls[0], train.calls[-1]
    return replace(
        train,
        id=timed_id(train) if train.id in repeated else train.id,
        calls=tuple(map(with_feeders, train.calls)),
        becomes=train.becomes and meant(train.becomes, last, later=True),
        joins=train.joins and meant(train.joins, last, later=True),
        splits_from=train.splits_from and meant(train.splits_from, first, later=False),
    )


def _times_at(train: Train, place: str, *, leaving: bool) -> list[int]:
    calls = train.calls[:-1] if leaving else train.calls[1:]
    return [
        (call.departure_s if leaving else call.arrival_s) or train.start_s
        for call in calls
        if call.place == place
    ]


def past_midnight(trains: Iterable[Train]) -> tuple[Train, ...]:
    """Reads `00:10` after `23:50` as `24:10`, within a train and from one service to its next."""
    rolled = [_rolled(train, 0) for train in trains]
    runs: dict[str | None, list[int]] = {}
    for index, train in enumerate(rolled):
        runs.setdefault(train.id, []).append(index)
    handovers = [(n, other) for n, t in enumerate(rolled) for other in runs.get(t.becomes, ())]
    handovers += [(other, n) for n, t in enumerate(rolled) for other in runs.get(t.splits_from, ())]
    handovers = [
        (a, b)
        for a, b in handovers
        if len(runs[rolled[a].id]) == len(runs[rolled[b].id]) == 1
        or shared_day(rolled[a], rolled[b])
    ]
    # Each round carries the new day at least one service further along a unit's chain.
    for _ in handovers:
        before = list(rolled)
        for earlier, later in handovers:
            start = next(iter(_times(rolled[earlier])), 0)
            if start < 2 * DAY_S:
                rolled[later] = _rolled(rolled[later], start)
        if rolled == before:
            break
    return tuple(rolled)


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
