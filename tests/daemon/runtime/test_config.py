import re
import tomllib
from pathlib import Path

import msgspec
import pytest

from rescheduler.cli import main
from rescheduler.daemon import process
from rescheduler.daemon.runtime.config import Config, load_config
from rescheduler.railway.errors import InputError

EXAMPLE = Path(__file__).parents[3] / "deploy/rescheduler.toml"


@pytest.fixture
def load(tmp_path):
    def loaded(text="", encoding="utf-8", flags=None, **environment):
        (tmp_path / "r.toml").write_text(text, encoding=encoding)
        variables = {f"RESCHEDULER_{name}": value for name, value in environment.items()}
        return load_config(tmp_path / "r.toml", variables, **flags or {})

    return loaded


def test_flags_beat_the_environment_which_beats_the_file(load):
    config = load(
        "budget_s = 2\nimprove_s = 3\nclock = 'feed'\n[dispatch]\nhorizon_s = 600\nmin_gain_s = 7",
        flags={"budget_s": 2.5, "clock": None},
        BUDGET_S="5",
        IMPROVE_S="4",
        DISPATCH_HORIZON_S="900",
        DATA="not ours",
    )
    assert (config.budget_s, config.improve_s, config.clock) == (2.5, 4, "feed")
    settings = config.settings
    assert (settings.horizon_s, settings.min_gain_s, settings.freeze_s) == (900, 7, 3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_notepad_saves_it_with_paths_beside_it(load, tmp_path, encoding):
    assert load("# Hämeenlinna\r\nstate = 'tilä'\r\n", encoding).state == str(tmp_path / "tilä")


@pytest.mark.parametrize(
    ("text", "environment", "cause"),
    [
        ("budjet_s = 1", {}, r"r.toml: unknown field 'budjet_s' \(did you mean 'budget_s'"),
        ("budget_s = nan", {}, "r.toml: budget_s"),
        ("\nclock = wall", {}, "r.toml: not TOML.*line 2"),
        pytest.param(f"\nbudget_s = {'9' * 5000}", {}, "line 2: .* too many digits", id="long"),
        pytest.param(f"version = 0x{'f' * 5000}", {}, "line 1: .* too many digits", id="long hex"),
        pytest.param("", {"MAX_QUEUED": "9" * 5000}, "RESCHEDULER_MAX_QUEUED", id="long variable"),
        ("version = 2", {}, "version 2"),
        ("[dispatch]\nhorizon = 5", {}, "did you mean 'horizon_s'"),
        ("[dispatch]\nhorizon_s = -5", {}, "horizon_s"),
        ("[[feeds]]\nkind = 'gtfs'", {}, "unknown kind 'gtfs'.*gtfs-realtime"),
        ("[[feeds]]\nkind = 'gtfs-realtime'\ntopics = 'a/#/b'", {}, "not an MQTT topic filter"),
        ("", {"BUDGET_S": "0"}, "RESCHEDULER_BUDGET_S: .*> 0"),
        ("", {"BROKER_PASWORD": "x"}, "did you mean 'RESCHEDULER_BROKER_PASSWORD'"),
        ("", {"BROKER_URL": "localhost:1883"}, "must be mqtt://"),
        ("", {"BROKER_CA_FILE": "ca.pem"}, "must begin mqtts://"),
        ("[broker]\nurl = 'mqtts://localhost'\nca_file = 'no.pem'", {}, "no.pem: No such file"),
        ("[broker]\nusername = 'u'\npassword_file = 'no'", {}, "no: No such file"),
    ],
)
def test_a_fault_is_named(load, text, environment, cause):
    with pytest.raises(InputError, match=cause):
        load(text, **environment)


@pytest.mark.parametrize(
    "text",
    [
        "broker = 'mqtt://u:271828@localhost'",
        "[broker]\nurl = 'mqtt://u:271828@localhost:port'",
        "[broker]\nurl = 'mqtt://u:271828/x@localhost'",
        "[broker]\npassword = 271828.5",
        "[broker]\npassword = '271828",
    ],
)
def test_a_fault_does_not_show_a_secret(load, text):
    with pytest.raises(InputError) as raised:
        load(text)
    assert "271828" not in str(raised.value)


def test_settings_print_without_their_secrets(load):
    config = load(BROKER_URL="mqtt://u:a%2F271828@localhost", BROKER_KEY_PASSWORD="271828")
    assert config.broker.credentials() == ("u", "a/271828")
    assert "271828" not in repr(config)


def test_feeds_without_positions_expect_none_unless_told_to(load):
    times, positions = (f"[[feeds]]\nkind = 'digitraffic-{k}'\n" for k in ("trains", "tracking"))
    assert not load(times).dispatch.expect_positions
    assert load(times + positions).dispatch.expect_positions
    assert load(times, DISPATCH_EXPECT_POSITIONS="true").dispatch.expect_positions


def test_the_example_shows_every_setting_with_its_default():
    shown = tomllib.loads(re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", EXAMPLE.read_text()))
    msgspec.convert(shown, Config)
    defaults = msgspec.to_builtins(Config())
    assert shown.keys() == defaults.keys()
    pairs = [(shown, defaults), *((shown[t], defaults[t]) for t in ("broker", "http", "dispatch"))]
    for table, usual in pairs:
        for name, value in usual.items():
            assert value is None or isinstance(value, dict | tuple) or table[name] == value, name


@pytest.mark.parametrize(
    ("flag", "cause"),
    [("--budget=0", "--budget"), ("--clock=sun", "--clock"), ("--config=none.toml", "none.toml")],
)
def test_a_bad_flag_ends_serve_with_status_2(flag, cause, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["rescheduler", "serve", "junction", flag])
    monkeypatch.setattr(process, "serve", lambda *_: pytest.fail("the flag was taken"))
    with pytest.raises(SystemExit, match="2"):
        main()
    assert cause in capsys.readouterr().err
