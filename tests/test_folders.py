"""Every folder is small enough to be read as a list of subjects."""

from collections import Counter
from pathlib import Path

from tests.support.checkouts import CHECKOUT, run
from tests.test_names import PACKAGES

FILES = [
    Path(name)
    for name in run("git", "ls-files", *PACKAGES, "benchmarks", cwd=CHECKOUT).splitlines()
]
MODULES = Counter(str(file.parent) for file in FILES if file.suffix in (".py", ".js"))


def test_no_folder_but_that_of_the_commands_has_over_24_modules():
    assert [folder for folder, size in MODULES.items() if size > 24] == ["testbed/commands"]


def test_testbed_has_at_most_three_loose_modules():
    assert 0 < MODULES["testbed"] <= 3
