import re
from typing import get_args

import yaml

from checkout import ROOT, run
from forecache.control.views.health import Kind
from servers import program

FOLDER = ROOT / "deploy/prometheus"


def test_promtool_accepts_the_configuration_and_passes_the_rules_tests():
    assert "SUCCESS" in run(program("promtool"), "check", "config", "prometheus.yml", cwd=FOLDER)
    assert "SUCCESS" in run(program("promtool"), "test", "rules", "alerts.test.yml", cwd=FOLDER)


def test_each_alert_is_seen_to_fire_and_has_advice():
    (group,) = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
    tests = yaml.safe_load((FOLDER / "alerts.test.yml").read_text())["tests"]
    fired = {case["alertname"] for test in tests for case in test["alert_rule_test"] if case["exp_alerts"]}
    advised = set(re.findall(r"^### (\w+)$", (ROOT / "docs/monitoring.md").read_text(), re.MULTILINE))
    assert {rule["alert"] for rule in group["rules"]} == fired == advised


def test_each_fault_has_an_alert_but_a_failed_fill():
    watched = set(re.findall(r'fault="(\w+)"', (FOLDER / "alerts.yml").read_text()))
    assert watched == set(get_args(Kind)) - {"fills_failing", "read_ahead_stopped"}
