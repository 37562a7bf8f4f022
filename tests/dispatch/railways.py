"""Shorthand for driving a dispatcher in tests. Times are seconds after 08:00, or clock text."""

import msgspec

from rescheduler.dispatch import Dispatcher, Facts, Settings
from rescheduler.railway.plan import Plan
from rescheduler.railway.timetable import Connection
from rescheduler.solver import Limits
from tests.builders import START, at, call, layout, scenario, train

LIMITS = Limits(work=2000)


class Desk(Dispatcher):
    """A dispatcher on the feed clock that has made its first plan, and expects no positions."""

    def __init__(self, railway, *trains, **settings):
        self.scenario = scenario(railway, *trains)
        super().__init__(self.scenario, Settings(**{"expect_positions": False} | settings))
        self.replan(LIMITS)

    def tell(self, kind, time, **fields):
        """Apply one event, and replan if it calls for that. Returns any new plan."""
        self.apply(kind(time=at(time), **fields))
        return self.wait(time)

    def wait(self, time):
        self.advance(at(time))
        return self.replan(LIMITS) if self.review() else None

    def __getitem__(self, name):
        return next(part for part in self.plan.trains if part.id == name)

    @property
    def held(self):
        return {held.id: held.reason for held in self.plan.held}

    @property
    def withdrawn(self):
        return {gone.id: gone.reason for gone in self.plan.withdrawn}


def restarted(desk, start=None):
    facts = msgspec.json.decode(msgspec.json.encode(desk.facts), type=Facts)
    plan = msgspec.json.decode(msgspec.json.encode(desk.plan), type=Plan)
    return Dispatcher(desk.scenario, desk.settings, facts=facts, plan=plan, start=start)


def after_start(time):
    return None if time is None else (time - START).total_seconds()


def locks(part, section):
    """The (from, until) of each of a part's locks on a section."""
    own = (lock for lock in part.locks if lock.section == section)
    return [(after_start(lock.since), after_start(lock.until)) for lock in own]


def sections(part):
    return [section for run in part.runs for section in run.sections]


def times(part, index):
    """The (arrival, departure) of a call."""
    return after_start(part.calls[index].arrival), after_start(part.calls[index].departure)


def flyer(name, *calls, **fields):
    """A train that enters at line speed."""
    return train(name, *calls, entry_speed_mps=20, **fields)


def fork(**fields):
    """Two lines that meet at the station Mid, and part again beyond it.

    N ─┐     ┌─ P1 ─┐     ┌─ X
       ├─ A ─┤      ├─ B ─┤
    S ─┘     └─ P2 ─┘     └─ Y
    """
    given = {"signals": "N> S> P1> P2>", "boundaries": "N S X Y", "stations": {"Mid": "P1 P2"}}
    return layout("N A P1 B X", "S A P2 B Y", **given | fields)


def changing(*connections):
    """The call of a train that waits at Mid/2 for passengers."""
    return call("Mid/2 08:04 08:05", connections=connections)


def coupled_day():
    """Splits, joins and connections, four times over."""
    trains = []
    for n in range(4):

        def t(minutes, n=n):
            return f"08:{12 * n + minutes:02}"

        waits = Connection(f"H{n}", 60, [None, 50, 5000, None][n])
        host = flyer(f"H{n}", f"N {t(1)}", f"Mid/1 {t(3)} {t(8)}", f"X {t(10)}")
        guest = (
            flyer(f"G{n}", f"S {t(3)}", f"Mid/1 {t(5)} -", joins=host.id, coupling_s=60)
            if n % 2
            else train(f"G{n}", f"Mid/1 - {t(5)}", f"Y {t(7)}", splits_from=host.id, coupling_s=60)
        )
        stop = call(f"Mid/2 {t(8)} {t(10)}", connections=(waits,))
        trains += host, guest, flyer(f"C{n}", f"S {t(6)}", stop, f"Y {t(12)}")
    return scenario(fork(), *trains)
