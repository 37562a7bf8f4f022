"""Follows docs/your-station.md, on the public map and feed."""

import json
import re
import shlex

from rescheduler.formats import load_scenario
from tests.cli.commands import ROOT, rescheduler

GUIDE = (ROOT / "docs" / "your-station.md").read_text("utf-8")


def test_five_commands_lead_from_a_map_to_a_revised_plan(data, tmp_path):
    (tmp_path / "weimar.osm.pbf").symlink_to(data / "osm" / "weimar.osm.pbf")
    (tmp_path / "gtfs.zip").symlink_to(data / "gtfs" / "db-long-distance-2019.zip")
    [block] = re.findall(r"```sh\n(.*?)```", GUIDE, re.DOTALL)
    commands = [shlex.split(line) for line in block.splitlines()]
    assert len(commands) == 5
    for program, *arguments in commands:
        if program == "echo":
            (tmp_path / arguments[-1]).write_text(arguments[0])
        else:
            result = rescheduler(*arguments, "--json", cwd=tmp_path)
            assert result.returncode == 0, result.stderr
    assert len(load_scenario(tmp_path / "weimar").trains) == 6
    delays = {
        train["id"]: train["delay_s"] for train in json.loads(result.stdout)["scores"][0]["trains"]
    }
    assert 400 < delays["IC 2151"] <= 600  # It makes up some time at its stop.
