"""The read-only HTTP server. To add a page, add a handler to `routes`."""

import contextlib
import errno
import socket
from collections.abc import AsyncIterator
from typing import Protocol

import msgspec
import structlog
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from rescheduler.daemon.flow.outbox import EncodedPlan
from rescheduler.daemon.http.metrics import Metrics
from rescheduler.daemon.mqtt.messages import Status
from rescheduler.daemon.runtime.config import Http
from rescheduler.railway.errors import InputError
from rescheduler.view.live import HEADERS, LiveView

USUAL_PORT = 8642
CLOSING_S = 1.0
OK, UNAVAILABLE = 200, 503

log = structlog.get_logger()


class DaemonView(Protocol):
    """What a handler can see, as `request.app[DAEMON]`."""

    metrics: Metrics
    view: LiveView

    @property
    def published(self) -> EncodedPlan | None: ...

    def status(self) -> Status: ...

    def needs_restart(self) -> str | None: ...


DAEMON: web.AppKey[DaemonView] = web.AppKey("daemon")
routes = web.RouteTableDef()


@routes.get("/healthz")
async def health(request: web.Request) -> web.Response:
    """Fails only when a restart may help."""
    if cause := request.app[DAEMON].needs_restart():
        return web.Response(text=f"{cause}\n", status=UNAVAILABLE)
    return web.Response(text="alive\n")


@routes.get("/readyz")
async def readiness(request: web.Request) -> web.Response:
    status = request.app[DAEMON].status()
    return _json(msgspec.json.encode(status), OK if status.state == "ready" else UNAVAILABLE)


@routes.get("/status")
async def status(request: web.Request) -> web.Response:
    return _json(msgspec.json.encode(request.app[DAEMON].status()))


@routes.get("/plan")
async def plan(request: web.Request) -> web.Response:
    encoded = request.app[DAEMON].published
    return _json(encoded.payload) if encoded else _json(b"null", UNAVAILABLE)


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.Response:
    text = generate_latest(request.app[DAEMON].metrics.registry)
    return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_LATEST})


@contextlib.asynccontextmanager
async def serving(daemon: DaemonView, http: Http) -> AsyncIterator[str | None]:
    """Serve the routes, and give their address."""
    if not http.enabled:
        yield None
        return
    app = web.Application()
    app[DAEMON] = daemon
    app.add_routes([*routes, *daemon.view.routes()])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=CLOSING_S)
    with _listen(http) as listener:
        await runner.setup()
        try:
            site = web.SockSite(runner, listener)
            await site.start()
            yield site.name
        finally:
            await runner.cleanup()


def _listen(http: Http) -> socket.socket:
    port = USUAL_PORT if http.port is None else http.port
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        return socket.create_server((http.host, port), family=family)
    except OSError as error:
        if http.port is not None or error.errno != errno.EADDRINUSE:
            raise InputError(f"http: cannot listen on {http.host}:{port}: {error}") from None
    log.warning("the usual HTTP port is busy, so another is taken", port=port)
    return _listen(Http(host=http.host, port=0))


def _json(body: bytes, code: int = OK) -> web.Response:
    return web.Response(body=body, status=code, content_type="application/json", headers=HEADERS)
