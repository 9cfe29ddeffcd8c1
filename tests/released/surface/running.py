"""Running `hubbub` commands in this process, and noting the keys and columns that they print."""

import csv
import io
import json
import sys
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from importlib.metadata import entry_points
from unittest import mock

from tests.released.surface.facts import json_section, keys


def run(*words):
    """What a command prints on stdout. It may report a fault, as `doctor` does on a full disk."""
    (script,) = entry_points(group="console_scripts", name="hubbub")
    out, err, status = io.StringIO(), io.StringIO(), 0
    argv = ["hubbub", *map(str, words)]
    with mock.patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            script.load()()
        except SystemExit as ended:
            status = ended.code
    assert not status or (status == 1 and out.getvalue()), f"{argv}: {err.getvalue()}"
    return out.getvalue()


def columns(text):
    return set(next(csv.reader(io.StringIO(text))))


class Notebook:
    """Facts by section, as they are seen."""

    def __init__(self):
        self.facts = defaultdict(set)

    def json(self, command, *words):
        document = json.loads(run(*command.split(), *words, "--json"))
        self.facts[json_section(command)] |= keys(document)
        return document

    def table(self, command, *words):
        self.facts[f"hubbub {command}"] |= columns(run(*command.split(), *words))
