"""The alerts and the dashboards' queries under promtool, and the page that describes them."""

import json
import re
import subprocess

import pytest
from prometheus_client import generate_latest

from provider.noisemap.layers import publish
from provider.serve.store_metrics import StoreMetrics
from tests.support.dashboards import DEPLOY, queries
from tests.support.in_memory import reading
from tests.support.servers.brokers import system_program

PAGE = (DEPLOY.parent / "docs" / "monitoring.md").read_text(encoding="utf-8")
RULES = (DEPLOY / "prometheus" / "alerts.yml").read_text(encoding="utf-8")
# These count the providers themselves, or show each apart.
ABOUT_PROVIDERS = {"Alerts firing", "Providers up", "Broker and leader", "Processor", "Memory"}


def promtool(*arguments):
    argv = [system_program("promtool", "prometheus"), *map(str, arguments)]
    done = subprocess.run(argv, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


@pytest.fixture
def scrape(in_memory):
    gauges = StoreMetrics(in_memory.trial, in_memory.registry)
    for user in ("ann", "bob", "cy"):
        in_memory.upload(user, [reading(in_memory.now)])
    in_memory.close()
    publish(in_memory.trial.database, in_memory.trial.settings, in_memory.now)
    gauges.read(in_memory.now)
    return generate_latest(in_memory.registry).decode()


def kinds_in(scrape):
    found = re.findall(r"^# TYPE (\S+) (\w+)", scrape, re.MULTILINE)
    return {name: kind for name, kind in found if not name.endswith("_created")}


def test_promtool_accepts_the_configuration():
    status, said = promtool("check", "config", DEPLOY / "prometheus" / "prometheus.yml")
    assert status == 0, said


def test_alerts_fire_when_they_should_and_not_otherwise():
    status, said = promtool("test", "rules", DEPLOY / "prometheus" / "alerts.test.yml")
    assert status == 0, said


def test_every_alert_has_a_test_and_a_runbook_entry():
    alerts = re.findall(r"alert: (\w+)", RULES)
    tests = (DEPLOY / "prometheus" / "alerts.test.yml").read_text()
    assert re.findall(r"exp_annotations: &(\w+)", tests) == alerts
    assert re.findall(r"^### (\w+)$", PAGE, re.MULTILINE) == alerts
    assert re.findall(r"docs/monitoring.md#(\w+)", RULES) == [name.lower() for name in alerts]


def test_the_page_lists_every_metric_and_alerts_use_no_other(scrape):
    names = set(kinds_in(scrape))
    assert set(re.findall(r"`(hubbub_\w+)`", PAGE)) == names
    assert set(re.findall(r"hubbub_\w+", RULES)) <= names


def differing_with_two_providers(scrape, expressions, folder):
    """What promtool says of expressions that differ when two providers split one's work."""
    kinds, series = kinds_in(scrape), []
    for number, (name, labels) in enumerate(re.findall(r"^(\w+)(?:{(.*)})? ", scrape, re.M), 1):
        if kinds.get(name) == "gauge":
            values = [f"{number}x20"] * 3
        else:
            values = [f"0+{share * number}x20" for share in (3, 2, 1)]
        providers = (("lone_", "a"), ("", "a"), ("", "b"))
        series += [
            {"series": f'{prefix}{name}{{instance="{instance}",{labels}}}', "values": its}
            for (prefix, instance), its in zip(providers, values, strict=True)
        ]
    checks = []
    for two in expressions:
        one = two.replace("hubbub_", "lone_hubbub_")
        share_alike = f"count(abs(({two}) - ({one})) < 1e-6) / count({two})"
        expected = [{"labels": "{}", "value": 1}]
        checks.append({"expr": share_alike, "eval_time": "5m", "exp_samples": expected})
    test = {"interval": "15s", "input_series": series, "promql_expr_test": checks}
    (folder / "test.yml").write_text(json.dumps({"tests": [test]}))
    status, said = promtool("test", "rules", folder / "test.yml")
    return said if status else ""


def test_two_providers_show_the_same_figures_as_one(scrape, tmp_path):
    expressions = [expr for _, title, expr in queries() if title not in ABOUT_PROVIDERS]
    assert len(expressions) > 40
    assert differing_with_two_providers(scrape, expressions, tmp_path) == ""
    wrong = ["sum(hubbub_enrolled_users)", "max(rate(hubbub_readings_total[1m]))"]
    said = differing_with_two_providers(scrape, wrong, tmp_path)
    assert all(expr in said for expr in wrong)
