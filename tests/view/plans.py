"""Real plans for two trains that pass at Mid.

W ── A ─┬─ P1 ─┬─ B ── E
        └─ P2 ─┘
"""

from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.railway.events import Delay, SectionClosed, SectionReopened
from rescheduler.solver import Limits
from rescheduler.view import Findings
from tests.builders import at, loop, scenario, train

AREA = scenario(
    loop(),
    train("T1", "W 08:10", "Mid/1 08:12 08:13", "E 08:15"),
    train("T2", "E 08:30", "Mid/2 08:32 08:33", "W 08:35"),
)
FINDINGS = Findings(simulated=True, start=at("08:00"), end=at("09:00"))
DISRUPTION = (
    Delay(time=at("08:01"), train="T1", delay_s=300),
    SectionClosed(time=at("08:02"), section="P1"),
    SectionReopened(time=at("08:25"), section="P1"),
)


def plans_for(area=AREA, events=DISRUPTION):
    """The first plan, and one for each event."""
    dispatcher = Dispatcher(area, Settings(expect_positions=False))
    plans = [dispatcher.replan(Limits(work=200))]
    for event in events:
        dispatcher.apply(event)
        plans.append(dispatcher.replan(Limits(work=200)))
    return plans


def slide(page, clock):
    """Moves a report to a time."""
    page.locator("#slider").fill(str(int(at(clock).timestamp())))
