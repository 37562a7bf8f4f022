"""What a plan has to say that the one before did not."""

import datetime as dt
from collections.abc import Iterator, Sequence

from rescheduler.railway.network import Network
from rescheduler.railway.plan import Closure, Plan, Restriction
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.track_names import TrackNames
from rescheduler.view.frames import Advice, changed_trains, unix

Rule = Closure | Restriction


class Adviser:
    def __init__(self, scenario: Scenario, network: Network) -> None:
        self._names, self._zone = TrackNames(network, scenario.trains), scenario.zone

    def advice(self, before: Plan | None, plan: Plan) -> list[Advice]:
        """The weightiest comes last: a list is shown newest first, and cut at its oldest end.

        Holds are left out. Their times move from plan to plan, so only the present one's are shown.
        """
        known = set(_of_trains(before)) if before else set()
        ranked: list[tuple[int, str | None, str]] = [
            *((0, None, text) for text in self._of_track(before, plan)),
            *((1, key, text) for key, text in _of_trains(plan) if (key, text) not in known),
        ]
        for key, train in changed_trains(before, plan).items():
            for text in train.changes if train else ():
                what = text.removeprefix(key.partition("/")[2])
                if not what.startswith(" waits at "):
                    ranked.append((3 if what.startswith(" reaches ") else 2, key, text))
        ranked.sort(key=lambda line: line[0])
        return [Advice(unix(plan.time), key, text) for _, key, text in reversed(ranked)]

    def _of_track(self, before: Plan | None, plan: Plan) -> Iterator[str]:
        yield from self._of_rules(before.closures if before else (), plan.closures, plan.time)
        yield from self._of_rules(
            before.restrictions if before else (), plan.restrictions, plan.time
        )

    def _of_rules(self, old: Sequence[Rule], new: Sequence[Rule], now: dt.datetime) -> list[str]:
        """One that goes is not told of if another takes its place, or is still in force."""
        was, stays = set(map(_terms, old)), set(map(_terms, new))
        come = [rule for rule in new if _terms(rule) not in was]
        begun = (rule.section for rule in new if rule.since <= now)
        replaced, still = {rule.section for rule in come}, set(begun)
        gone = [r for r in old if _terms(r) not in stays and r.section not in replaced]
        return [
            *(self._told(rule, now) for rule in come),
            *(self._ended(r, now) for r in gone if r.since > now or r.section not in still),
        ]

    def _told(self, rule: Rule, now: dt.datetime) -> str:
        state = (
            "closed" if isinstance(rule, Closure) else f"restricted to {rule.max_speed_mps:g} m/s"
        )
        since = f" from {self._clock(rule.since, now)}" if rule.since > now else ""
        until = f" until {self._clock(rule.until, now)}" if rule.until else ""
        if not isinstance(rule, Closure) and rule.train_type:
            state += f" for {rule.train_type}"
        return f"{self._name(rule)} is {state}{since}{until}"

    def _ended(self, rule: Rule, now: dt.datetime) -> str:
        name, closed = self._name(rule), isinstance(rule, Closure)
        if rule.since > now:
            kind = "closure" if closed else "restriction"
            return f"the {kind} of {name} from {self._clock(rule.since, now)} is called off"
        return f"{name} is {'open again' if closed else 'no longer restricted'}"

    def _name(self, rule: Rule) -> str:
        return self._names.section(rule.section)

    def _clock(self, time: dt.datetime, now: dt.datetime) -> str:
        local = time.astimezone(self._zone)
        today = local.date() == now.astimezone(self._zone).date()
        day = "" if today else f"{local:%a} {local.day} {local:%b} "
        return day + f"{local:%H:%M:%S}".removesuffix(":00")


def _terms(rule: Rule) -> tuple[str, dt.datetime | None, object]:
    """What a rule is known by. Its start moves with the locks that were set before it."""
    limit = None if isinstance(rule, Closure) else (rule.max_speed_mps, rule.train_type)
    return rule.section, rule.until, limit


def _of_trains(plan: Plan) -> Iterator[tuple[str | None, str]]:
    yield from ((None, warning) for warning in plan.warnings)
    for short in plan.shortened:
        ends = {"starts at": short.starts_at, "ends short at": short.ends_at}
        said = " and ".join(f"{words} {place}" for words, place in ends.items() if place)
        yield f"{short.date}/{short.train}", f"{short.train} {said or 'runs in full'}"
    for change in plan.stock:
        stock = f"the stock of {change.formed_by}" if change.formed_by else "a spare unit"
        yield f"{change.date}/{change.train}", f"{change.train} is worked by {stock}"
    for held in plan.held:
        yield f"{held.date}/{held.id}", f"{held.id} is held: {held.reason}"
    for gone in plan.withdrawn:
        yield f"{gone.date}/{gone.id}", f"{gone.id} needs no plan: {gone.reason}"
