"""Seeded streams of events: trains that roughly follow the plan, and every kind of mishap."""

import random
from datetime import timedelta
from itertools import pairwise

import msgspec

from rescheduler.dispatch import Dispatcher, Facts, Settings
from rescheduler.railway import events
from rescheduler.railway.errors import EventError
from rescheduler.railway.plan import Plan
from rescheduler.solver import Limits

LIMITS = Limits(work=60)


def whereabouts(part, time, lengths):
    """Roughly the section, offset and speed that a part gives its train, or None off the track."""
    for run in part.runs:
        for point, onward in pairwise((*run.points, run.points[-1])):
            if point.arrival <= time and (point.departure is None or time <= point.departure):
                distance, speed = point.distance_m, point.speed_mps
            elif point.departure and point.departure < time < onward.arrival:
                share = (time - point.departure) / (onward.arrival - point.departure)
                distance = point.distance_m + share * (onward.distance_m - point.distance_m)
                speed = max(1, point.speed_mps + share * (onward.speed_mps - point.speed_mps))
            else:
                continue
            for section in run.sections:
                if distance <= lengths[section] + 0.01:
                    return section, max(0, distance), speed
                distance -= lengths[section]
    return None


class RandomTraffic:
    """Plays events into a dispatcher. `wildness` is the chance of a mishap at each tick.

    `unknown` is that of news of a train that the timetable lacks.
    """

    def __init__(self, scenario, seed, start=None, wildness=0.2, unknown=0):
        self.random = random.Random(seed)
        self.scenario, self.wildness, self.unknown = scenario, wildness, unknown
        self.settings = Settings(
            expect_positions=self.random.random() < 0.7,
            freeze_s=self.random.choice([0, 1, 1, 3]),
            horizon_s=self.random.choice([600, 1800]),
            silence_s=self.random.choice([300, 1800]),
        )
        self.dispatcher = Dispatcher(scenario, self.settings, start=start)
        self.lengths = {section.id: section.length_m for section in scenario.layout.sections}
        self.steps_s, self.restart_chance = [1, 5, 10, 10, 25], 0.01
        self.restricted_types = []
        self.lasting = []
        self.log = []
        self.plans = []

    def run(self, ticks):
        self.replan()
        for _ in range(ticks):
            now = self.dispatcher.now + timedelta(seconds=self.random.choice(self.steps_s))
            self.dispatcher.advance(now)
            for event in (*self.reports(now), *self.mishaps(now), *self.unknown_trains(now)):
                self.tell(event, now)
            if self.random.random() < self.restart_chance:
                self.restart()
            self.replan()
        return self.plans

    def tell(self, event, now):
        self.log.append(event)
        try:
            self.dispatcher.apply(event, now)
        except EventError as error:
            self.log.append(str(error))

    def replan(self):
        if self.dispatcher.review():
            plan = self.dispatcher.replan(LIMITS)
            assert not self.dispatcher.review()
        else:
            plan = self.dispatcher.improve(LIMITS) if self.random.random() < 0.1 else None
        self.plans += [plan] if plan else []

    def restart(self):
        old = self.dispatcher
        facts = msgspec.json.decode(msgspec.json.encode(old.facts), type=Facts)
        plan = msgspec.json.decode(msgspec.json.encode(old.plan), type=Plan)
        self.log.append("restart")
        self.dispatcher = Dispatcher(self.scenario, self.settings, facts=facts, plan=plan)

    def position(self, part, now, lag_s=0):
        if found := whereabouts(part, now - timedelta(seconds=lag_s), self.lengths):
            section, offset_m, speed_mps = found
            details = self.random.choice(
                [{}, *[{"offset_m": offset_m, "speed_mps": speed_mps}] * 3]
            )
            yield events.Position(
                time=now, train=part.id, date=part.date, section=section, **details
            )

    def reports(self, now):
        for part in self.dispatcher.plan.trains:
            if sum(part.id.encode()) % 11 and self.random.random() < 0.8:
                yield from self.position(part, now)
        for train in self.dispatcher.plan.held:
            if self.random.random() < 0.02:
                yield events.TrainLeft(time=now, train=train.id, date=train.date)
        if self.lasting and self.random.random() < 0.1:
            yield msgspec.structs.replace(self.lasting.pop(0), time=now)

    def unknown_trains(self, now):
        chance, parts = self.random, self.dispatcher.plan.trains
        if not (self.unknown and parts and chance.random() < self.unknown):
            return
        train, other = {"time": now, "train": f"U{chance.randrange(4)}"}, chance.choice(parts).id
        seen = events.Position(**train, section=chance.choice([*self.lengths]))
        named = events.TrainNamed(**train, name=other), events.TrainAdded(**train, like=other)
        yield chance.choice([seen, seen, seen, events.TrainLeft(**train), *named])

    def mishaps(self, now):
        chance, parts = self.random, self.dispatcher.plan.trains
        near = [
            part
            for part in parts
            if part.locks and part.locks[0].since < now + timedelta(minutes=3)
        ]
        if not parts or chance.random() > self.wildness:
            return
        part = chance.choice(near if near and chance.random() < 0.8 else parts)
        train = {"time": now, "train": part.id, "date": part.date}
        section = chance.choice([lock.section for lock in part.locks] or [*self.lengths])
        anywhere = chance.choice([*self.lengths])
        call, name = chance.choice(part.calls), f"{len(self.log)}"
        soon = now + timedelta(seconds=chance.randrange(1, 400))
        match chance.randrange(21):
            case 0:
                figures = [None, None, 0, -60, 45, 400]
                calls = (events.CallDelay(c.place, chance.choice(figures)) for c in part.calls)
                yield events.Delay(**train, delay_s=chance.randrange(300), calls=tuple(calls))
            case 1:
                place = chance.choice([None, call.place])
                yield events.Delay(**train, delay_s=chance.randrange(-100, 600), place=place)
            case 2 | 3 | 4:
                yield from self.position(part, now, chance.randrange(-40, 120))
            case 5:
                speed = chance.choice([None, 0, 5, 60])
                yield events.Position(
                    **train, section=chance.choice([section, anywhere]), speed_mps=speed
                )
            case 6 | 7:
                yield events.SectionClosed(
                    time=now, section=section, until=chance.choice([None, soon])
                )
                self.lasting.append(events.SectionReopened(time=now, section=section))
            case 8:
                kind = chance.choice(self.restricted_types) if self.restricted_types else None
                where = {"time": now, "section": section, "train_type": kind}
                yield events.SpeedRestriction(**where, max_speed_mps=chance.choice([2, 8]))
                self.lasting.append(events.SpeedRestriction(**where, max_speed_mps=None))
            case 9:
                yield chance.choice([events.TrainCancelled, events.TrainLeft])(**train)
            case 10:
                yield events.TrainAdded(
                    time=now, train=f"X{name}", like=part.id, shift_s=chance.randrange(900)
                )
            case 11:
                yield events.StopSkipped(**train, place=call.place)
                self.lasting.append(events.StopReinstated(**train, place=call.place))
            case 12:
                span = {"start": soon, "until": chance.choice([None, soon + (soon - now)])}
                yield events.SectionClosed(time=now, section=section, **span)
                self.lasting.append(events.SectionReopened(time=now, section=section, start=soon))
            case 13:
                span = {"start": chance.choice([None, soon]), "until": soon + (soon - now)}
                yield events.SpeedRestriction(time=now, section=section, max_speed_mps=5, **span)
            case 14:
                end = chance.choice(["ends_at", "starts_at"])
                yield events.TrainShortened(**train, **{end: call.place})
                self.lasting.append(events.TrainShortened(**train))
            case 15:
                yield events.StockChanged(
                    **train, formed_by=chance.choice([None, chance.choice(parts).id])
                )
            case 16:
                yield events.TrainCancelled(**train)
                self.lasting.append(events.TrainReinstated(**train))
            case _:
                place = next(p for p in self.scenario.layout.places if p.id == call.place)
                orders = [
                    {"platform": chance.choice(place.tracks).id},
                    {"via": (chance.choice([section, anywhere]),)},
                    {"hold_until": soon},
                    {"before": chance.choice(parts).id},
                ]
                where = chance.choice([None, call.place])
                yield events.Pin(**train, pin=name, place=where, **chance.choice(orders))
                self.lasting.append(events.PinLifted(time=now, pin=name))
