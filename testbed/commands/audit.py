"""`hubbub audit`."""

from hubbub.errors import HubbubError
from testbed.console import HERE, AsJson, TrialFolder, console, print_json


def audit(folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """Work every slot out again from its stored inputs, and check that spending balances."""
    from provider.audit import audit
    from provider.trial import Trial

    with Trial.open(folder) as trial, trial.database.read() as connection:
        report = audit(connection)
    if as_json:
        print_json({"ok": report.difference is None, **vars(report)})
    for note in report.notes:
        console(as_json).print(f"Note: {note}")
    if report.difference:
        raise HubbubError(f"the audit failed in {report.difference}")
    console(as_json).print(
        f"The ledger is sound: {report.slots:,} slots, {report.quotas:,} quotas "
        f"and {report.leases:,} leases checked."
    )
