"""How far does a delay spread? Each train is made late in turn, with and without rescheduling."""

from collections import Counter
from collections.abc import Callable
from functools import partial

from msgspec import Struct

from rescheduler.dispatch import Dependencies, Service, Unit
from rescheduler.paths import Action
from rescheduler.planning import terms
from rescheduler.planning.budget import Budget
from rescheduler.planning.encounters import Encounter, encounters
from rescheduler.planning.knock_on import KnockOn, knock_on
from rescheduler.planning.propagation import Precedences
from rescheduler.planning.study import Study
from rescheduler.planning.windows import Window, departure_s, running
from rescheduler.railway.errors import InputError
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Limits, Path, Precedence, Solver

DELAY_S = 300
# A delay is followed through the trains that start up to this long after the window.
FOLLOWED_S = 1800
# Of each trial's time, this share is for the search, and the rest for writing and checking plans.
SEARCH_SHARE = 0.5


class Trial(Struct, frozen=True):
    """The knock-on delay that one late train causes, and how many trains have a share of it.

    If it is `proved`, no rescheduling costs less.
    """

    train: str
    without_s: int
    trains_without: int
    rescheduled_s: int
    trains_rescheduled: int
    proved: bool


class Spread(Struct, frozen=True):
    """The knock-on delay that trains took on while they waited for a section, over all trials."""

    section: str
    without_s: int
    rescheduled_s: int


class Robustness(Struct, frozen=True, kw_only=True):
    """`trains` and `sections` are ranked, worst first. The budget did not reach the `untried`."""

    delay_s: int
    without_s: int
    rescheduled_s: int
    proved: bool
    trains: list[Trial]
    sections: list[Spread]
    encounters: list[Encounter]
    untried: list[str]
    left_out: list[str]


class _Bench:
    """The timetable as routed, on which each delay is tried."""

    def __init__(self, study: Study, limits: Limits, delay_s: int) -> None:
        self.study, self.delay_s = study, delay_s
        self.routing = study.solve(study.jobs, limits)
        self.paths = self.routing.paths
        self.traffic = study.driven(self.paths)
        study.plan(self.traffic)
        self.jobs = [
            terms.regulated(terms.as_routed(unit, job, path)) if path else terms.kept_out(unit, job)
            for unit, job, path in zip(study.units, study.jobs, self.paths, strict=True)
        ]
        self._precedences = Precedences(self.jobs, study.orders, self.paths, self.traffic)
        self._solver = Solver()

    def late(
        self, number: int, service: Service, limits: Callable[[], Limits]
    ) -> tuple[KnockOn, KnockOn, bool]:
        """What follows without rescheduling and with it, and whether the latter is proved best."""
        unit, job, path = self.study.units[number], self.jobs[number], self.paths[number]
        assert path is not None
        marks = terms.marks_of(unit, Action.DEPART, service.first)
        pushed = self._precedences.delayed(number, marks, self.delay_s)
        without = self._judged(pushed, service)
        if not without.trains:
            return without, without, True
        jobs = list(self.jobs)
        departure = (terms.passing(job, path, marks) or 0) + self.delay_s
        jobs[number] = terms.no_earlier(job, marks, departure)
        orders = None if service.first else self._orders(unit)
        solve = partial(self.study.solve, jobs, solver=self._solver, orders=orders)
        # The late train may keep its turn, or take the first gap that the others leave.
        kept = [pushed.get(other, usual) for other, usual in enumerate(self.paths)]
        starts = (solve(Limits(work=0), hints) for hints in (kept, self.paths))
        start = min(starts, key=lambda start: start.cost)
        routing = solve(limits(), start.paths)
        if list(map(bool, routing.paths)) != list(map(bool, kept)):
            return without, without, False
        changed = {
            other: new
            for other, (new, usual) in enumerate(zip(routing.paths, self.paths, strict=True))
            if new and usual and _steps(new) != _steps(usual)
        }
        return without, self._judged(changed, service), routing.proved

    def _orders(self, late: Unit) -> list[Precedence]:
        """A train that is late at a boundary loses its right to go before those now due first."""
        traffic = self.study.traffic.draft()
        unit = traffic.units[late.working.key]
        unit.start = unit.start._replace(queued=unit.start.queued + self.delay_s)
        standing = set(Dependencies(traffic).precedences)
        return [order for order in self.study.orders if order in standing]

    def _judged(self, changed: dict[int, Path], cause: Service) -> KnockOn:
        traffic = self.study.redriven(self.traffic, changed)
        self.study.plan(traffic)
        return knock_on(self.traffic, traffic, cause)

    def encounters(self) -> list[Encounter]:
        """A train may use all of its exit window, or be `delay_s` later than it is routed."""
        jobs = []
        for unit, job, path in zip(self.study.units, self.jobs, self.paths, strict=True):
            ends = terms.exits(unit, 0, self.study.area.zone)
            routed = terms.arrivals(unit, job, path) if path else ends
            latest = {visit: max(ends[visit], routed[visit] + self.delay_s) for visit in ends}
            jobs.append(terms.within(unit, job, latest))
        return encounters(self.study, jobs)


def robustness(
    scenario: Scenario, window: Window, budget: Budget, *, delay_s: int = DELAY_S
) -> Robustness:
    """Each train that is due to set off within the window does so `delay_s` later than routed."""
    if not any(map(window.starts, running(scenario))):
        raise InputError(f"no train sets off {window}")
    budget.progress("Building the trees")
    study = Study(scenario, Window(window.from_s - delay_s, window.until_s + delay_s + FOLLOWED_S))
    bench = _Bench(study, budget.step("Routing the timetable", 0.15), delay_s)
    waiting = [
        (number, service)
        for number, unit in enumerate(study.units)
        for service in unit.working.services
        if bench.paths[number] and window.starts(service.train)
    ]
    waiting.sort(key=lambda trial: departure_s(trial[1].train), reverse=True)
    tried = {service.id for _, service in waiting}
    budget.progress("Finding the trains that can conflict")
    pairs = [pair for pair in bench.encounters() if tried.intersection(pair.trains)]
    trials: list[Trial] = []
    spread, eased = Counter[str](), Counter[str]()
    while waiting and not budget.spent:
        number, service = waiting.pop()
        budget.progress(f"Delaying {service.id}, {len(trials) + 1} of {len(tried)}")
        limits = partial(budget.share, SEARCH_SHARE / (len(waiting) + 1))
        without, rescheduled, proved = bench.late(number, service, limits)
        trials.append(Trial(service.id, *without.totals, *rescheduled.totals, proved))
        spread += without.sections
        eased += rescheduled.sections
    sections = [Spread(name, spread[name], eased[name]) for name in spread | eased]
    return Robustness(
        delay_s=delay_s,
        without_s=sum(trial.without_s for trial in trials),
        rescheduled_s=sum(trial.rescheduled_s for trial in trials),
        proved=bench.routing.proved and not waiting and all(trial.proved for trial in trials),
        trains=sorted(trials, key=_worst_first),
        sections=sorted(sections, key=_worst_first),
        encounters=pairs,
        untried=[service.id for _, service in reversed(waiting)],
        left_out=study.left_out(bench.paths),
    )


def _steps(path: Path) -> tuple[bytes, bytes]:
    return path.moves.tobytes(), path.starts.tobytes()


def _worst_first(row: Trial | Spread) -> tuple[int, int]:
    return -row.without_s, -row.rescheduled_s
