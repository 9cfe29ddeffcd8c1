"""`hubbub audit`."""

from testbed.audit_report import show_report
from testbed.console import HERE, AsJson, TrialFolder


def audit(folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """Work every slot out again from its stored inputs, and check that spending balances."""
    from provider.close.audit import audit
    from provider.trial.folder import Trial

    with Trial.open(folder) as trial, trial.database.read() as connection:
        report = audit(connection)
    show_report(report, as_json)
