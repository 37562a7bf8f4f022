"""The property test, with hand-overs. For the long mode:

python -m tests.dispatch.hand_over.random_neighbours FIRST_SEED COUNT
"""

import random
from datetime import timedelta

import msgspec
from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher, Link, Neighbour
from rescheduler.dispatch.state.times import stamp
from rescheduler.formats import load_scenario
from rescheduler.formats.native.events import decode_event
from rescheduler.railway import events
from rescheduler.railway.plan import INTERNAL_FAULT
from rescheduler.simulation.runs.linked_soak import MOST_ROUNDS
from tests.dispatch.random_traffic import RandomTraffic
from tests.dispatch.sequences import TICKS, Sequence, play_many


def told(link, dispatcher):
    """What a link has to say, as it is received. It has each exit of the plan, and says it once."""
    news, plan, boundary = link.update(dispatcher), dispatcher.plan, link.neighbour.boundary
    assert link.update(dispatcher) is None
    exits = {(train.train, train.date): train for train in link.sent.exits}
    for part in plan.trains:
        if part.calls[-1].place == boundary and (leaves := part.calls[-1].arrival):
            train = exits[part.id, part.date]
            off_s = abs((train.time - leaves).total_seconds())
            assert train.state == "running" and off_s <= dispatcher.settings.tolerance_s, train
    return news and decode_event(msgspec.json.encode(news))


class Neighboured(Sequence):
    """Beyond each boundary is a neighbour that says whatever it likes."""

    def __init__(self, seed):
        super().__init__(seed)
        self.boundaries = [place for place in self.scenario.layout.places if place.boundary]
        self.links = [Link(Neighbour("beyond", place.id, "B")) for place in self.boundaries]

    def replan(self):
        super().replan()
        for link in self.links:
            told(link, self.dispatcher)

    def restart(self):
        super().restart()
        self.links = [Link(link.neighbour, link.sent) for link in self.links]

    def mishaps(self, now):
        yield from super().mishaps(now)
        chance, day, zone = self.random, self.scenario.start.date(), self.scenario.zone
        if chance.random() > 0.4:
            return
        place, exits, holds = chance.choice(self.boundaries), [], []
        for train in self.scenario.trains:
            due = stamp(train.instant(day, train.start_s, zone))
            soon = now + timedelta(seconds=chance.randrange(-60, 900))
            if train.calls[0].place == place.id and chance.random() < 0.7:
                track = chance.choice([None, "other", chance.choice(place.tracks).id])
                state = chance.choice([*["running"] * 4, "held", "cancelled"])
                time = chance.choice([due, soon])
                exits.append(events.Exit(train.id, day, due, time, track, state))
            if chance.random() < (0.5 if train.calls[-1].place == place.id else 0.05):
                holds.append(events.Hold(train.id, day, now, soon))
        time = now - timedelta(seconds=chance.choice([0, 0, 0, 60]))
        yield events.HandOver(
            time=time, area="beyond", boundary=place.id, exits=tuple(exits), holds=tuple(holds)
        )


class Side(RandomTraffic):
    """One of the built-in pair, with mishaps of its own."""

    def __init__(self, name, neighbour, seed):
        super().__init__(load_scenario(name), f"{name} {seed}", wildness=0.3)
        self.settings = replace(self.settings, horizon_s=600)
        self.dispatcher = Dispatcher(self.scenario, self.settings)
        self.link, self.restart_chance = Link(neighbour), 0.04

    def restart(self):
        super().restart()
        self.link = Link(self.link.neighbour, self.link.sent)


class RandomPair:
    """Whatever befalls two real neighbours, each takes the other's word, and they fall silent."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.west = Side("west", Neighbour("east", "East", "West"), seed)
        self.east = Side("east", Neighbour("west", "West", "East"), seed)

    def play(self):
        for _ in range(TICKS):
            self.west.steps_s = self.east.steps_s = [self.random.choice([5, 20, 60])]
            self.west.run(1)
            self.east.run(1)
            rounds = (self.exchange() for _ in range(MOST_ROUNDS))
            assert not all(rounds), "the hand-overs echo"

    def exchange(self):
        sent = False
        for side, other in (self.west, self.east), (self.east, self.west):
            side.replan()
            assert INTERNAL_FAULT not in str(side.dispatcher.plan.warnings)
            if news := told(side.link, side.dispatcher):
                other.dispatcher.apply(news, other.dispatcher.now)
                sent = True
        return sent


if __name__ == "__main__":
    play_many(Neighboured, RandomPair)
