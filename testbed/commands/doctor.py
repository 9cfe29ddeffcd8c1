"""`hubbub doctor`."""

from hubbub.errors import HubbubError
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, print_json

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "bold red", "skipped": "dim"}


def doctor(folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """Check that the trial works, and say what to mend.

    It looks at the settings, store, clock, disk, certificate, rewards and broker.
    """
    from provider.doctor.examination import examine

    findings = examine(folder)
    failed = [name for name, finding in findings.items() if finding.status == "failed"]
    if as_json:
        checks = [
            {"check": name, "status": each.status, "detail": each.detail, "cure": each.cure}
            for name, each in findings.items()
        ]
        print_json({"ok": not failed, "checks": checks})
    out = console(as_json)
    for name, finding in findings.items():
        out.print(f"{finding.status:8}", style=_COLOURS[finding.status], end="")
        out.print(f"{name:14}{finding.detail}")
        if finding.cure:
            out.print(f"{'':22}Cure: {finding.cure}")
    if failed:
        raise HubbubError(f"the doctor found a fault in: {', '.join(failed)}")
