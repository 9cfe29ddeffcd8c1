"""Our own language files, held to each other and to the page that uses them."""

import re
from typing import get_args

from provider.people.invites import Refusal
from provider.rules.devices.side_by_side import ADVICE
from provider.rules.rewards.leases import REFUSALS
from provider.web.pages import STATIC
from provider.web.translations import built_in, checked

ENGLISH = built_in("en")
GROUPS = {key.split(".")[0] for key in ENGLISH}
PAGE = "\n".join(
    path.read_text() for path in (STATIC / "phone").rglob("*") if path.suffix in (".js", ".html")
)


def keys_used():
    called = re.findall(r'(?:\bt\(|data-t=|data-label=)"([\w.]+)"', PAGE)
    quoted = re.findall(rf'"((?:{"|".join(GROUPS)})\.(?!(?:js|json|csv|ics)")\w+)"', PAGE)
    return {*called, *quoted, *(f"problem.{n}" for n in re.findall(r"PROBLEMS\.(\w+)", PAGE))}


def test_french_has_the_keys_and_placeholders_of_english():
    french = built_in("fr")
    assert french.keys() == ENGLISH.keys()
    for lines in (ENGLISH, french):
        assert {key: checked(key, line) for key, line in lines.items()} == lines


def test_every_key_that_the_page_uses_exists():
    reasons = {f"denial.{reason}" for reason in REFUSALS}
    reasons |= {f"joinRefusal.{reason}" for reason in get_args(Refusal)}
    reasons |= {f"take.{reason}" for reason in ADVICE if reason != "nothing"}
    assert len(keys_used()) > 100
    assert (keys_used() | reasons) - ENGLISH.keys() == set()


def test_the_html_holds_no_words_of_its_own():
    html = re.sub(r"(?s)<noscript>.*</noscript>", "", (STATIC / "phone/index.html").read_text())
    assert set(re.sub(r"<[^>]*>", " ", html).split()) <= {"Hubbub", "dB(A)", "dB", "–", "★"}
    assert not re.findall(r'(?:aria-label|title|placeholder|alt)="[^"]', html)
