"""The dashboard against Grafana's published types. test_monitoring.py runs its queries."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from checkout import ROOT, run
from servers import program

DASHBOARD = (ROOT / "deploy/grafana/dashboards/forecache.json").read_text()
MISTAKES = {"rainbow": "palette-classic", "lineWidht": "lineWidth", "colourMode": "colorMode"}


@pytest.fixture(scope="module")
def type_errors(tmp_path_factory):
    """By file: the dashboard, and a copy for each mistake. One run of the compiler checks them all."""
    folder = shutil.copytree(Path(__file__).with_name("grafana_schema"), tmp_path_factory.mktemp("schema") / "check")
    run(program("npm"), "ci", "--ignore-scripts", cwd=folder)
    copies = {"dashboard": DASHBOARD} | {wrong: DASHBOARD.replace(right, wrong, 1) for wrong, right in MISTAKES.items()}
    for name, dashboard in copies.items():
        source = f'import type {{ StrictDashboard }} from "./strict";\nexport const it: StrictDashboard = {dashboard};'
        (folder / f"{name}.ts").write_text(source)
    options = ["--noEmit", "--strict", "--skipLibCheck", "--module", "preserve", "--target", "es2022"]
    command = [program("node"), "node_modules/typescript/bin/tsc", *options, *(f"{name}.ts" for name in copies)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    errors = {}
    for name, error in re.findall(r"^(\S+)\.ts\(.*?\): (.*(?:\n .*)*)", done.stdout, re.MULTILINE):
        errors[name] = errors.get(name, "") + error
    assert errors, done.stdout + done.stderr
    return errors


def test_it_type_checks(type_errors):
    assert {name: error for name, error in type_errors.items() if name not in MISTAKES} == {}


@pytest.mark.parametrize("wrong", MISTAKES)
def test_the_check_finds_a_mistake_deep_in_a_panel(type_errors, wrong):
    assert wrong in type_errors[wrong]


def test_no_two_panels_share_an_id_or_a_place():
    panels = json.loads(DASHBOARD)["panels"]
    squares = [
        (x, y)
        for place in (panel["gridPos"] for panel in panels)
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    assert len(set(squares)) == len(squares)
    assert len({panel["id"] for panel in panels}) == len(panels)
