"""A finished run as one HTML file. A long one is thinned until it fits."""

from collections.abc import Iterable
from pathlib import Path

import msgspec

from rescheduler.formats.io.text import write_text
from rescheduler.railway.network import Network
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.view.chart import chart
from rescheduler.view.document import document
from rescheduler.view.findings import Findings
from rescheduler.view.frames import Frame, advice, changed_trains, heading
from rescheduler.view.sketches import Sketcher

# Of frames before they are compressed, which is what the browser has to hold.
MOST_BYTES = 60_000_000
FIRST_INTERVAL_S = 15
ADVICE_A_THINNED_FRAME = 50


def write_report(
    path: Path,
    scenario: Scenario,
    plans: Iterable[Plan],
    findings: Findings,
    most_bytes: int = MOST_BYTES,
) -> None:
    """Reads the plans once, in order, and in bounded memory. Raises InputError."""
    network = Network(scenario.layout)
    film = _Film(Sketcher(network), most_bytes)
    for plan in plans:
        film.add(plan)
    film.flush()
    data = {
        "chart": chart(network),
        "findings": findings.abridged(),
        "frames": film.frames,
        "plans": film.plans,
        "interval_s": film.interval_s,
    }
    write_text(path, document("report", data).html)


class _Film:
    """Keeps every plan while there is room, and then the very first and each interval's last."""

    def __init__(self, sketcher: Sketcher, most_bytes: int) -> None:
        self.frames: list[Frame] = []
        self.plans = self.interval_s = 0
        self._sketcher = sketcher
        self._room = self._most_bytes = most_bytes
        self._framed: Plan | None = None
        self._waiting: Plan | None = None

    def add(self, plan: Plan) -> None:
        if self._waiting and not (self.frames and self._together(self._waiting, plan)):
            self.flush()
        self._waiting = plan
        self.plans += 1

    def flush(self) -> None:
        """Makes a frame of the plan that waits."""
        before, plan = self._framed, self._waiting
        if plan is None:
            return
        trains = {
            key: self._sketcher.sketch(train) if train else None
            for key, train in changed_trains(before, plan).items()
        }
        self.frames.append(frame := Frame(heading(plan), trains, advice(before, plan)))
        self._framed, self._waiting = plan, None
        self._room -= len(msgspec.json.encode(frame))
        while self._room < 0 and len(self.frames) > 2:
            self._thin()

    def _thin(self) -> None:
        self.interval_s = 2 * self.interval_s or FIRST_INTERVAL_S
        kept = self.frames[:2]
        for frame in self.frames[2:]:
            together = self._together(kept[-1].plan, frame.plan)
            kept.append(_merged(kept.pop(), frame) if together else frame)
        self.frames = kept
        self._room = self._most_bytes - len(msgspec.json.encode(kept))

    def _together(self, earlier: Plan, later: Plan) -> bool:
        if not self.interval_s:
            return False
        first, second = (plan.time.timestamp() // self.interval_s for plan in (earlier, later))
        return first == second


def _merged(earlier: Frame, later: Frame) -> Frame:
    said = [*earlier.advice, *later.advice]
    return Frame(later.plan, earlier.trains | later.trains, said[-ADVICE_A_THINNED_FRAME:])
