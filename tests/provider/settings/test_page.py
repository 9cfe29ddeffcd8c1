import re
import tomllib
from pathlib import Path

import msgspec

from provider.settings.sections import Settings

PAGE = Path(__file__).parents[3] / "docs" / "settings.md"


def test_the_page_gives_every_setting_with_its_default():
    shown = {}
    for part in PAGE.read_text().split("\n## `[")[1:]:
        rows = re.findall(r"^\| `(\w+)` \| `(.*?)` \|", part, re.MULTILINE)
        shown[part.partition("]")[0]] = tomllib.loads("\n".join(map(" = ".join, rows)))
    assert shown == msgspec.to_builtins(Settings())
