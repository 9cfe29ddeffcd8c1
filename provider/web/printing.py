"""Join links as QR codes, a poster and cards to cut. Each is as secret as its link."""

from collections.abc import Sequence

import segno

from hubbub.errors import InputError
from provider.people import invites
from provider.people.enrolment import Login
from provider.people.invites import Invitation
from provider.settings.sections import TrialSettings
from provider.system.templates import template
from provider.trial.folder import Trial
from provider.trial.site import Site

POLICY = "default-src 'none'; style-src 'unsafe-inline'"
# The blank margin that the standard asks for, in modules.
_BORDER = 4


def qr_svg(link: str) -> str:
    """An `<svg>` element that fills its box. It holds none of the link's text and no style."""
    return segno.make_qr(link, error="m").svg_inline(
        border=_BORDER, light="#fff", omitsize=True, svgclass="qr", lineclass=None, title="QR code"
    )


def qr_lines(link: str) -> list[str]:
    """Two rows of modules to a line. Blocks are the light ones, so print it white on black."""
    code = segno.make_qr(link, error="l")
    rows = [list(row) for row in code.matrix_iter(border=_BORDER)]
    rows.append([0] * len(rows))
    return [
        "".join("█▀▄ "[2 * top + bottom] for top, bottom in zip(upper, lower, strict=True))
        for upper, lower in zip(rows[::2], rows[1::2], strict=True)
    ]


def poster(trial: Trial, invite: Invitation) -> str:
    if invite.state != "open":
        raise InputError(f"invite {invite.id} is {invite.state}, so its poster would be of no use")
    terms = f"{invite.places:,} place{'s' * (invite.places != 1)}."
    if invite.ends:
        terms += f" Join by {invite.ends.day} {invite.ends:%B %Y}."
    about, warning = trial.settings.trial, invites.warning(trial)
    return _page("poster.html", about, trial.site, invite=invite, terms=terms, warning=warning)


def cards(logins: Sequence[Login], about: TrialSettings, site: Site) -> str:
    return _page("cards.html", about, site, logins=logins)


def _page(name: str, about: TrialSettings, site: Site, **values: object) -> str:
    page = template("provider.web", name)
    return page.render(values, about=about, site=site, policy=POLICY, qr_svg=qr_svg)
