"""Record what this checkout offers, in a file named after its commit.

    .venv/bin/python -m tests.released.surface.record

For a checkout OLD that lacks this folder, put its code first and use its Python:

    PYTHONPATH=OLD:$PWD OLD/.venv/bin/python -P -m tests.released.surface.record
"""

import json
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

import testbed
from provider.web.app import build_app
from tests.released.surface import declared, small_trial
from tests.released.surface.facts import FOLDER, json_section, keys
from tests.released.surface.running import Notebook
from tests.support.servers.postgres import Postgres
from tests.support.servers.served import Served, create_trial, hubbub_json


def record():
    checkout = Path(testbed.__file__).parents[1]
    describe = ["git", "describe", "--always"]
    release = subprocess.check_output(describe, cwd=checkout, text=True).strip()
    if subprocess.call(["git", "diff", "--quiet", "HEAD", "--", ".", ":!tests"], cwd=checkout):
        raise SystemExit(f"more than the tests differs from {release}; commit or stash it")
    # Away from any checkout, whose code a child process would take for the installed one.
    with tempfile.TemporaryDirectory() as name, chdir(name), Postgres() as postgres:
        folder = Path(name)
        facts = declared.gather(folder / "blank")
        facts |= small_trial.gather(folder, postgres.new_database())
        with Served(create_trial(folder / "fast", clock={"speed": 2400})) as served:
            facts |= _slow_commands(served)
            routes = build_app(served.trial, lambda: True).router.routes()
    if missed := sorted(_unvisited(facts, routes)):
        raise SystemExit(f"nothing is recorded of {', '.join(missed)}; use them in small_study.py")
    path = FOLDER / f"{release}.json"
    listed = {section: sorted(facts[section]) for section in sorted(facts)}
    path.write_text(json.dumps(listed, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    print(f"Wrote {sum(map(len, listed.values())):,} facts of {checkout} to {path}")


def _slow_commands(served):
    """In the suite, these commands' own tests check their keys."""
    notes = Notebook()
    notes.json("reproduce", "--rounds", 30)
    for command, *flags in (("sim", "--dir", served.folder), ("demo", "--speed", 2400)):
        document = hubbub_json(command, "--phones", 8, "--slots", 2, *flags)
        notes.facts[json_section(command)] = keys(document)
    return notes.facts


def _unvisited(facts, routes):
    yield from (
        fact for fact in facts["commands"] if fact.endswith(" --json") and not facts.get(fact)
    )
    for route in routes:
        path = route.resource.canonical
        # aiohttp lists a HEAD beside a GET even where the handler refuses one.
        promised = route.method != "HEAD" and not path.startswith("/static/")
        if promised and f"{route.method} {path}" not in facts["HTTP"]:
            yield f"{route.method} {path}"


if __name__ == "__main__":
    record()
