"""`hubbub operator`."""

from typing import Annotated

import typer

from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json


def operator(
    new_password: Annotated[
        bool,
        typer.Option(
            "--new-password", help="Change it and end all sessions. Participants keep theirs."
        ),
    ] = False,
    folder: TrialFolder = HERE,
    as_json: AsJson = False,
) -> None:
    """Show the address and password of the page where you watch the trial."""
    from provider.web.operator.sessions import login_link, page_address

    with open_trial(folder) as trial:
        if new_password:
            trial.keys.change_operator_password()
        url, password, link = page_address(trial), trial.keys.operator_password, login_link(trial)
        exposed = url.startswith("http:") and not trial.site.is_local
        served = trial.is_served()
    if as_json:
        print_json({"url": url, "password": password, "login_url": link})
    screen = console(as_json)
    if not as_json:
        screen.print(f"Address   {url}\nPassword  {password}\nBoth      {link}")
    if exposed:
        screen.print("Without HTTPS, anyone on the way can read the password.", style="yellow")
    if not served:
        screen.print("No provider is running; the page needs `hubbub serve`.", style="yellow")
