"""A reported train that the timetable lacks has its track protected, and is warned of."""

from collections.abc import Iterator

from rescheduler.verify.journey import Journeys
from rescheduler.verify.situation import Situation
from rescheduler.verify.times import seconds
from rescheduler.verify.violation import Violation


def unknown_train_violations(situation: Situation, journeys: Journeys) -> Iterator[Violation]:
    """One that is held may have had to give up its track to a newer report."""
    plan, facts = situation.plan, situation.facts
    for extra in (e for e in facts.added.values() if e.presumed) if facts else ():
        name, told = extra.train.id, situation.told(key := (extra.train.id, extra.date))
        if key in journeys and extra.named:
            yield Violation(f"{name} is still planned, though it is {extra.named[0]}", (key,))
        if key in journeys and not any(text.startswith(f"{name} ") for text in plan.warnings):
            yield Violation(f"the plan does not warn that the timetable lacks {name}", (key,))
        reported = {r.section for r in told.positions if seconds(r.time) >= situation.now}
        gone = told.left and told.positions and told.left >= told.positions[0].time
        if not reported or gone or key in situation.held:
            continue
        if key not in journeys or reported.isdisjoint(journeys[key].locks):
            yield Violation(f"{name} is reported on {min(reported)}, and does not lock it", (key,))
