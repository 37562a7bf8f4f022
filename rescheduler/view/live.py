"""The live page. The browser asks what has changed, so one that is slow holds nothing up."""

import asyncio
import secrets
from collections import deque
from collections.abc import Callable

import msgspec
from aiohttp import web
from msgspec import Raw, Struct

from rescheduler.railway.network import Network
from rescheduler.railway.plan import Plan, TrainPlan
from rescheduler.railway.scenario import Scenario
from rescheduler.view.advice import Adviser
from rescheduler.view.frames import Advice, Frame, TrainEncoder, changed_trains, header
from rescheduler.view.page import build_page
from rescheduler.view.track_diagram import track_diagram

# A browser that is further behind than this is sent the whole plan.
PLANS_KEPT = 32
ADVICE_KEPT = 200
HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


class Update(Struct, frozen=True):
    """The answer to `GET /view?after=SEQ`. A `whole` frame replaces all that the page has.

    `instance` is new with each start of the daemon, and with each new layout.
    """

    instance: str
    status: object
    latency_s: float | None
    frame: Frame | None
    whole: bool


class LiveView:
    """Use it from one event loop. `status` gives the daemon's status, as a struct."""

    def __init__(self, scenario: Scenario, status: Callable[[], object]) -> None:
        self._status = status
        self._advice: deque[tuple[int, Advice]] = deque(maxlen=ADVICE_KEPT)  # with its `seq`
        self._latency_s: float | None = None
        self._layout = scenario.layout
        self._draw(scenario)

    def show(self, scenario: Scenario) -> None:
        """The plans to come are of this scenario. If its layout is another, browsers start anew."""
        if scenario.layout is not self._layout and scenario.layout != self._layout:
            self._draw(scenario)
        self._layout = scenario.layout

    def _draw(self, scenario: Scenario) -> None:
        network = Network(scenario.layout)
        self._instance = secrets.token_hex(8)
        data = {"diagram": track_diagram(network, scenario.trains), "instance": self._instance}
        self._html = build_page("live", data)
        self._encoder = TrainEncoder(network)
        self._adviser = Adviser(scenario, network)
        self._encoded: dict[str, tuple[TrainPlan, Raw]] = {}
        self._plans: deque[Plan] = deque(maxlen=PLANS_KEPT)

    def published(self, plan: Plan, latency_s: float | None = None) -> None:
        """Notes the plan and its advice. Nothing is drawn or encoded until a browser asks."""
        before = self._plans[-1] if self._plans else None
        if before and before.seq == plan.seq:
            return
        self._advice += ((plan.seq, line) for line in self._adviser.advice(before, plan))
        self._plans.append(plan)
        if latency_s is not None:
            self._latency_s = latency_s

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/", self._page), web.get("/view", self._update)]

    async def _page(self, _: web.Request) -> web.Response:
        html, policy = self._html
        headers = HEADERS | {"Content-Security-Policy": policy}
        return web.Response(text=html, content_type="text/html", headers=headers)

    async def _update(self, request: web.Request) -> web.Response:
        after = request.query.get("after")
        before = next((plan for plan in self._plans if str(plan.seq) == after), None)
        behind = self._plans and before is not self._plans[-1]
        frame = await self._frame(before, self._plans[-1]) if behind else None
        update = Update(self._instance, self._status(), self._latency_s, frame, before is None)
        body = msgspec.json.encode(update)
        return web.Response(body=body, content_type="application/json", headers=HEADERS)

    async def _frame(self, before: Plan | None, plan: Plan) -> Frame:
        lines = [line for seq, line in self._advice if before is None or seq > before.seq]
        trains = {
            key: await self._encode(key, train) if train else None
            for key, train in changed_trains(before, plan).items()
        }
        present = set(map(id, plan.trains))
        self._encoded = {k: known for k, known in self._encoded.items() if id(known[0]) in present}
        return Frame(header(plan), trains, lines)

    async def _encode(self, key: str, train: TrainPlan) -> Raw:
        """Made once for all browsers. A plan that waits to be published goes first."""
        known = self._encoded.get(key)
        if known is None or known[0] is not train:
            self._encoded[key] = known = train, self._encoder.encode(train)
            await asyncio.sleep(0)
        return known[1]
