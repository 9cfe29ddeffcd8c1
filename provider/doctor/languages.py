"""Whether the page can use the trial's own language files."""

from provider.doctor.findings import Finding
from provider.trial.folder import Trial
from provider.web.translations import read_translations


def check_languages(trial: Trial) -> Finding:
    languages, faults = read_translations(trial.folder)
    if not faults:
        return Finding("ok", f"the phone page is in {', '.join(sorted(languages))}")
    cause, _, cure = faults[0].rpartition("; ")
    others = f" (`hubbub serve` lists all {len(faults)} faults)" if len(faults) > 1 else ""
    return Finding("warning", cause + others, cure)
