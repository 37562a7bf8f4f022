"""The files of deploy/, and passwords and certificates, on real Mosquitto and systemd."""

import asyncio
import getpass
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

from rescheduler.daemon.mqtt.client import BrokerError, connect
from rescheduler.daemon.mqtt.endpoint import Endpoint
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.simulation.live.brokers import Mosquitto
from tests.brokers import listen, need
from tests.daemon.running import AREA, delay, plan_for, process, running, send, state, until
from tests.daemon.test_neighbours import area, crosses

DEPLOY = Path(__file__).parents[2] / "deploy"
JUNCTION = msgspec.structs.replace(
    AREA, layout=msgspec.structs.replace(AREA.layout, area="junction")
)
SECRET = "s3cret-271828"


def run(*command, folder=None):
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)


def passwords(folder, *users):
    (folder / "passwords").write_text("".join(f"{user}:{SECRET}\n" for user in users))
    run(need("mosquitto_passwd"), "-U", folder / "passwords")


@pytest.fixture(params=["", "use_username_as_clientid true"])
def deployed(tmp_path, request):
    """The shipped configuration, with only its folders, port and user changed."""
    need("mosquitto")
    broker = Mosquitto(tmp_path)
    shutil.copytree(DEPLOY / "mosquitto", tmp_path, dirs_exist_ok=True)
    for file in tmp_path.rglob("*.conf"):
        text = file.read_text().replace("listener 1883", f"listener {broker.port}")
        for folder in ("/etc/mosquitto", "/var/lib/mosquitto"):
            text = text.replace(folder, str(tmp_path))
        file.write_text(text)
    shipped = broker.settings.read_text()
    broker.settings.write_text(f"user {getpass.getuser()}\n{request.param}\n{shipped}")
    roles = "rescheduler", "feed", "dispatcher", "viewer"
    pair = "rescheduler-west", "rescheduler-east", "feed-west"
    passwords(tmp_path, "relay", *pair, *(f"{role}-junction" for role in roles))
    with broker:
        yield lambda role, area="junction": Endpoint(broker.url, f"{role}-{area}", SECRET)


async def test_feeds_write_only_events_and_only_the_daemon_writes_plans(deployed):
    topics = Topics("junction")
    async with listen(deployed("dispatcher"), f"{topics.root}/#") as listener:
        async with running(deployed("rescheduler"), JUNCTION):
            await state(listener, "ready", topics)
        async with connect(deployed("feed")) as feed, connect(deployed("viewer")) as viewer:
            for client in (feed, viewer, listener.client):
                for topic in (topics.plan, topics.status, topics.train("T1"), topics.rejected):
                    await client.publish(topic, b'"forged"', retain=True)
            await viewer.publish(topics.events, delay("viewer's", train="a/#+"))
            await feed.publish(topics.events, delay("feed's"))
            async with running(deployed("rescheduler"), JUNCTION):
                assert (await plan_for(listener, "feed's", JUNCTION))["cause"] == ["feed's"]
                await listener.client.publish(topics.what_if, b'{"id": "q", "events": []}')
                assert (await listener.next(topics.reply("q")))["error"] is None
            assert await feed.retained(topics.plan) == {}
            assert topics.plan in await viewer.retained(topics.plan)
    assert "forged" not in listener.all("#")
    with pytest.raises(BrokerError, match="Not authorized"):
        async with connect(deployed("feed").url):
            pass


async def test_the_pair_hands_over_under_the_shipped_acl(deployed):
    async with (
        area(deployed("rescheduler", "west"), "west") as west,
        area(deployed("rescheduler", "east"), "east") as east,
        connect(deployed("feed", "west")) as feed,
    ):
        await feed.publish(Topics("west").events, delay("late", 420, "08:00", "X1"))
        await crosses(east, "08:12")
        await until(lambda: west.status().counts.accepted > 1)


async def test_the_manuals_line_for_a_feed_reaches_the_daemons_user(deployed):
    manual = (DEPLOY.parent / "docs/feeds.md").read_text()
    flags = re.search(r"\| mosquitto_pub (.*)", manual)[1].replace("$PASSWORD", SECRET)
    host, port = deployed("feed").address()
    async with listen(deployed("rescheduler"), "gtfs-realtime/#") as listener:
        command = need("mosquitto_pub"), "-h", host, "-p", str(port), *shlex.split(flags)
        await asyncio.to_thread(subprocess.run, command, input=b'"trips"', check=True)
        assert await listener.next("gtfs-realtime/#") == "trips"


@pytest.fixture
def secured(tmp_path):
    """A broker that wants TLS, a client certificate and a password, and the settings to give."""
    need("mosquitto")
    new = f"{need('openssl')} req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 1"
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for name, more in (
        ("ca", "-nodes -addext keyUsage=keyCertSign"),
        ("broker", f"-nodes {signed} -addext subjectAltName=IP:127.0.0.1"),
        ("client", f"-passout pass:{SECRET} {signed}"),
    ):
        files = f"-subj /CN={name} -keyout {name}.key -out {name}.pem"
        run(*f"{new} {files} {more}".split(), folder=tmp_path)
    passwords(tmp_path, "daemon")
    example = (DEPLOY / "mosquitto/site/tls.conf.example").read_text()
    tls = example.replace("listener 8883", "").replace("/etc/mosquitto/certs", str(tmp_path))
    with Mosquitto(tmp_path, f"{tls}password_file {tmp_path}/passwords") as broker:
        yield Endpoint(
            f"mqtts://127.0.0.1:{broker.port}",
            "daemon",
            SECRET,
            ca_file=str(tmp_path / "ca.pem"),
            cert_file=str(tmp_path / "client.pem"),
            key_file=str(tmp_path / "client.key"),
            key_password=SECRET,
        )


async def test_tls_certificates_and_passwords_work_and_stay_out_of_the_log(secured, tmp_path):
    (tmp_path / "r.toml").write_text(
        "[broker]\nusername = 'daemon'\npassword_file = 'password'\n"
        "ca_file = 'ca.pem'\ncert_file = 'client.pem'\nkey_file = 'client.key'"
    )
    (tmp_path / "password").write_text(f"wrong-{SECRET}\n")
    flags = "--config", str(tmp_path / "r.toml")
    settings = {"broker_key_password": SECRET, "log_level": "debug"}
    with process(secured.url, tmp_path, *flags, **settings) as daemon:
        await until(lambda: "Not authorized" in daemon.log.read_text())
        (tmp_path / "password").write_text(f"{SECRET}\n")
        async with listen(secured) as listener:
            await state(listener, "ready")
            await send(listener, delay("e1"))
    assert SECRET not in daemon.log.read_text()


async def test_a_broker_whose_certificate_is_not_trusted_is_refused(secured):
    with pytest.raises(BrokerError, match="CERTIFICATE_VERIFY_FAILED"):
        async with connect(msgspec.structs.replace(secured, ca_file=None)):
            pass


def test_the_unit_is_sound_and_hardened(tmp_path):
    unit = tmp_path / "rescheduler@junction.service"
    shipped = (DEPLOY / "rescheduler@.service").read_text()
    unit.write_text(shipped.replace("/opt/rescheduler/bin/rescheduler", sys.executable))
    assert unit.name not in run(need("systemd-analyze"), "verify", unit).stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
