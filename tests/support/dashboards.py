"""The Grafana dashboards in deploy/, and their queries as Prometheus would get them."""

import json
from pathlib import Path

DEPLOY = Path(__file__).parents[2] / "deploy"


def dashboards():
    paths = sorted((DEPLOY / "grafana" / "dashboards").glob("*.json"))
    return [json.loads(path.read_text(encoding="utf-8")) for path in paths]


def queries():
    """(dashboard, panel title, expression), with Grafana's variables filled in."""
    return [
        (
            dashboard["title"],
            panel["title"],
            target["expr"].replace("$__rate_interval", "1m").replace("$__range", "1h"),
        )
        for dashboard in dashboards()
        for panel in dashboard["panels"]
        for target in panel["targets"]
    ]
