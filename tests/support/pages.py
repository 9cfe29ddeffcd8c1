"""The examples in the manual, so that tests can run them."""

import re
from pathlib import Path

_DOCS = Path(__file__).resolve().parents[2] / "docs"


def page(name):
    return (_DOCS / name).read_text(encoding="utf-8")


def code_blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
