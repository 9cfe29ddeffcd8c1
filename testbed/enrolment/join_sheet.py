"""Join links for people: a QR code in the terminal, a sheet of cards to cut, and a poster."""

import os
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console

from hubbub.errors import InputError, os_errors_as
from provider.people.enrolment import Login
from provider.people.invites import Invitation
from provider.settings.sections import TrialSettings
from provider.system.private_files import write_private
from provider.trial.folder import Trial
from provider.trial.site import Site
from provider.web.printing import cards, poster, qr_lines


def print_code(console: Console, link: str) -> None:
    lines = qr_lines(link)
    if console.is_terminal and console.width < len(lines[0]):
        console.print(f"  The QR code needs a terminal {len(lines[0])} columns wide.")
    elif not console.encoding.startswith("utf"):
        console.print("  The QR code needs a terminal that shows UTF-8.")
    else:
        for line in lines:
            # Fixed colours, since many cameras cannot read a code that a light theme has inverted.
            console.print(line, style="color(231) on color(16)")


def check_sheet_path(path: Path, flag: str = "--sheet") -> None:
    """Call before any login changes. The suffix also keeps a slip from replacing the database."""
    if path.suffix.lower() not in (".html", ".htm") or os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{flag} must name an .html file, got {path}")
    if not os.access(f"{path.parent}/.", os.W_OK):
        raise InputError(f"{flag} must be in a folder that exists and is writable, got {path}")


def write_sheet(path: Path, logins: Sequence[Login], about: TrialSettings, site: Site) -> None:
    cure = "the logins are stored, so run `hubbub user show` with another --sheet"
    with os_errors_as(InputError, f"cannot write {path}", cure):
        write_private(path, cards(logins, about, site))


def write_poster(path: Path, trial: Trial, invite: Invitation) -> None:
    cure = f"the invite is stored, so run `hubbub invite show {invite.id}` with another --poster"
    with os_errors_as(InputError, f"cannot write {path}", cure):
        write_private(path, poster(trial, invite))
