"""`hubbub audit`."""

from typing import TYPE_CHECKING

from hubbub.errors import HubbubError
from provider.rules.formatting import count
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json

if TYPE_CHECKING:
    from provider.close.audit import AuditReport


def audit(folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """Work every quota out again, and check that spending balances."""
    from provider.close.audit import audit

    with open_trial(folder) as trial, trial.database.read() as connection:
        report = audit(connection)
    show_report(report, as_json)


def show_report(report: "AuditReport", as_json: bool) -> None:
    """Raises if the audit failed."""
    if as_json:
        print_json({"ok": report.difference is None, **vars(report)})
    for note in report.notes:
        console(as_json).print(f"Note: {note}")
    if report.difference:
        raise HubbubError(f"the audit failed in {report.difference}")
    console(as_json).print(
        f"The ledger is sound: {count(report.slots, 'slot')}, "
        f"{count(report.quotas, 'quota')} and {count(report.leases, 'lease')} checked."
    )
