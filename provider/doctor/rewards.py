"""Whether the trial gives anyone a reason to measure."""

from itertools import takewhile

from msgspec import structs

from provider.doctor.findings import Finding
from provider.rules import what_if
from provider.rules.allocation import Claims
from provider.rules.schemes import Scheme
from provider.settings.sections import QuotaSettings
from provider.store import ledger
from provider.trial import plugins
from provider.trial.folder import Trial

_DAY_S = 86_400
_MOST_HALVINGS = 12


def check_effort(trial: Trial) -> Finding:
    """Only slots that closed under today's rules count, so a cure ends the warning."""
    rules = trial.settings.quota
    scheme = plugins.named(rules.scheme)
    if scheme.is_own:
        return Finding("ok", "not judged for a scheme of your own")
    if scheme.serves_everyone:
        return Finding("ok", f"{scheme.name} ignores contribution by design")
    slots = trial.slots()[::-1]
    alike = takewhile(lambda slot: ledger.settings_of(slot).quota == rules, slots)
    tried = [slot for slot in alike if slot.effort_share is not None]
    if not tried or tried[0].start <= slots[0].start - _DAY_S:
        return Finding("ok", "nobody has lately both contributed and asked, under these settings")
    if share := tried[0].effort_share:
        return Finding("ok", f"twice the effort would raise the quota of {share:.0%} of people")
    *_, first = takewhile(lambda slot: not slot.effort_share, tried)
    if tried[0].end - first.start < _DAY_S:
        return Finding("ok", "it changed no quota at the last try, but that has not lasted a day")

    detail = "for a day, people have contributed and asked, but more effort would change no quota"
    if rules.total != "crowd":
        return Finding("warning", detail, "run `hubbub preset field`, and restart `hubbub serve`")
    with trial.database.read() as connection:
        claims = ledger.columns(ledger.entries(connection, tried[0].start)).claims
    return Finding("warning", detail, _what_to_lower(claims, scheme, rules))


def _what_to_lower(claims: Claims, scheme: Scheme, rules: QuotaSettings) -> str:
    """The least cut at which effort would have paid in that slot."""
    for halvings in range(1, _MOST_HALVINGS + 1):
        for name in ("per_person_s", "s_per_bit"):
            value = float(f"{getattr(rules, name) / 2**halvings:.2g}")
            if what_if.effort_share(claims, scheme, structs.replace(rules, **{name: value})):
                return f"lower quota.{name} to {value:g}, and restart `hubbub serve`"
    return "quotas are under a second or demands are tiny; see `hubbub explain` for one person"
