"""Pages to print, which load nothing: the poster, and what join cards share with it."""

from html import escape

from hubbub.errors import InputError
from provider.people import invites
from provider.people.invites import Invitation
from provider.trial.folder import Trial
from provider.trial.site import Site
from provider.web.qr import qr_svg

POLICY = "default-src 'none'; style-src 'unsafe-inline'"

_STYLE = """
@page { margin: 12mm }
body { font: 10.5pt/1.35 system-ui, sans-serif; color: #000; background: #fff;
       max-width: 186mm; margin: auto; overflow-wrap: anywhere }
.qr { shape-rendering: crispEdges }
header { margin: 4mm 0 }
@media print { header { display: none } }
"""
# 250 mm fits both A4 and Letter. The code gives way to a long title or contact.
_POSTER_STYLE = """
article { display: flex; flex-direction: column; align-items: center; gap: 4mm; height: 250mm;
          font-size: 15pt; text-align: center }
h1, p, ol { margin: 0 }
h1 { font-size: 40pt; line-height: 1.1 }
h1.long { font-size: 24pt }
.lead { font-size: 21pt }
.qr { flex: 1 1 0; min-height: 60mm; width: 100% }
ol { text-align: left }
code, small { font-size: 12pt }
.test { border: 1mm solid; padding: 2mm 5mm; font-weight: bold }
"""
_LONG_TITLE = 40


def document(*, title: str, style: str, advice: str, body: str) -> str:
    """`body` is HTML. The advice shows on a screen alone."""
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta name="referrer" content="no-referrer">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<style>{_STYLE}{style}</style>
<title>{escape(title)}</title>
<header>{escape(advice)}</header>
{body}</html>
"""


def joining_steps(site: Site) -> str:
    steps = ["Point your phone's camera at the code, and open the link."]
    if site.pin:
        steps = [
            "Join the trial's Wi-Fi, and scan the code with your phone's camera.",
            "The browser warns about the certificate. Choose Advanced, or Show Details, and go on.",
        ]
    steps.append("Read what is sent. If you agree, start measuring. No audio leaves your phone.")
    return f"<ol>{''.join(f'<li>{step}</li>' for step in steps)}</ol>"


def poster(trial: Trial, invite: Invitation) -> str:
    if invite.state != "open":
        raise InputError(f"invite {invite.id} is {invite.state}, so its poster would be of no use")
    about = trial.settings.trial
    terms = f"{invite.places:,} place{'s' * (invite.places != 1)}."
    if invite.ends:
        terms += f" Join by {invite.ends.day} {invite.ends:%B %Y}."
    test = '<p class="test">For testing only: these accounts are left out of the study.</p>'
    contact = f"<p><small>Questions: {escape(about.contact)}</small></p>"
    body = f"""<article>
{test if invite.test else ""}
<h1{' class="long"' * (len(about.title) > _LONG_TITLE)}>{escape(about.title)}</h1>
<p class="lead">Help map the noise around you, with your phone.</p>
{qr_svg(invite.url)}
<p class="lead"><strong>{terms}</strong></p>
{joining_steps(trial.site)}
<p>There is no app to install, and you give no name.<br>
To come back, scan the code again with the same phone.</p>
<p><code>{escape(invite.url)}</code></p>
{contact if about.contact else ""}
</article>
"""
    advice = f"Print this. Anyone who sees it can take a place. {invites.warning(trial)}"
    return document(title=f"{about.title}: poster", style=_POSTER_STYLE, advice=advice, body=body)
