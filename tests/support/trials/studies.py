"""Trials with arms."""

import tomllib

from provider.people.enrolment import Roster
from provider.settings import file
from provider.settings.editing import with_values

ARMS = {"control": {"scheme": "open"}, "reward": {"scheme": "itf-ccp"}}


def arms_of(trial):
    return {row["user"]: row["arm"] for row in Roster(trial).listing()}


def enrol_by_arm(in_memory, count):
    """Enrols p0 upward, and returns each arm's names."""
    found = {arm: [] for arm in in_memory.trial.settings.arms}
    for number in range(count):
        in_memory.enrol(f"p{number}")
    for name, arm in arms_of(in_memory.trial).items():
        if arm:
            found[arm].append(name)
    return found


def rewrite(folder, **sections):
    """Changes `hubbub.toml` as a researcher would. The arms given replace those that were there."""
    path, arms = folder / file.FILE_NAME, sections.pop("arms", None)
    values = tomllib.loads(with_values(path.read_text(), sections))
    path.write_text(file.render(file.build(values if arms is None else values | {"arms": arms})))
