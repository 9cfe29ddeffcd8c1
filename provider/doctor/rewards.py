"""Whether the trial gives anyone a reason to measure, and little reason to cheat."""

from collections.abc import Iterator
from itertools import takewhile

from msgspec import structs

from hubbub.units import DAY_S
from provider.doctor.findings import Finding
from provider.rules.rewards import what_if
from provider.rules.rewards.allocation import Claims
from provider.rules.rewards.schemes import Scheme
from provider.settings import presets
from provider.settings.arms import OUTSIDE, rules_of
from provider.settings.sections import QuotaSettings
from provider.store.ledger import slot_pages, stored_quotas, stored_slots
from provider.trial import plugins
from provider.trial.folder import Trial

_MOST_HALVINGS = 12
# Among fewer, one keen walker often holds most of the points.
_SMALLEST_CROWD = 8
_MOST_OF_THE_POINTS, _MOST_OF_THE_TIME = 0.75, 0.5


def failed_scheme(trial: Trial) -> Iterator[Finding]:
    with trial.database.read() as connection:
        newest = slot_pages.newest(connection, range(1))
    for slot in newest:
        if slot.fallback:
            what = f"a scheme failed, and ITF-CCP stood in: {slot.fallback}"
            yield Finding("failed", what, "mend it, and restart `hubbub serve`")


def check_effort(trial: Trial) -> Finding:
    """With arms, each is judged apart, and the first to have a fault gives the cure."""
    if not (arms := trial.settings.arms):
        return _check_market(trial, OUTSIDE)
    found = {arm: _check_market(trial, arm) for arm in arms}
    for arm, finding in found.items():
        if finding.status != "ok":
            return finding._replace(detail=f"in the arm {arm}, {finding.detail}")
    return Finding("ok", "; ".join(f"{arm}: {finding.detail}" for arm, finding in found.items()))


def check_bounds(trial: Trial) -> Finding:
    settings = trial.settings
    if not presets.has_field_rules(settings):
        return Finding("ok", "not judged, as the trial does not have the field rules")
    if not (lacking := presets.lacking(settings)):
        return Finding("ok", "what one account can earn and take is bounded")
    names = [(section, name) for section, table in lacking.items() for name in table]
    faults = []
    if off := [".".join(each) for each in names if each in presets.BOUNDS]:
        faults.append(f"one account can earn or take without limit ({', '.join(off)})")
    if len(off) < len(names):
        faults.append(f"amounts meant for an hour are paid every {settings.clock.slot_s} s")
    cure = "run `hubbub preset field`, which keeps your other settings, and restart `hubbub serve`"
    return Finding("warning", ", and ".join(faults), cure)


def check_shares(trial: Trial) -> Finding:
    """Whether one account holds much of its market in the open slot."""
    if not (slots := trial.slots()):
        return Finding("ok", "no slot has closed yet")
    with trial.database.read() as connection:
        in_slot = stored_slots.markets(connection, slots[-1])
        entries = stored_quotas.entries(connection, slots[-1].start)
    found = []
    for market, its in zip(in_slot, stored_quotas.entries_by_market(in_slot, entries), strict=True):
        if len(earners := [entry for entry in its if entry.contribution]) < _SMALLEST_CROWD:
            continue
        keenest = max(earners, key=lambda entry: entry.contribution)
        points = keenest.contribution / sum(entry.contribution for entry in earners)
        time = keenest.quota_s / (market.total_s or 1)
        if points > _MOST_OF_THE_POINTS or time > _MOST_OF_THE_TIME:
            where = f" in the arm {market.arm}" * bool(market.arm)
            found.append(
                f"{keenest.user} holds {points:.0%} of the points and {time:.0%} of the map time "
                f"among {len(earners)} people{where}"
            )
    if not found:
        return Finding("ok", f"nobody holds most of a market of {_SMALLEST_CROWD} or more people")
    cure = (
        "they may just be keen, so read `hubbub explain NAME`; if the walks are invented, "
        "run `hubbub user set NAME --trust 0`"
    )
    return Finding("warning", "; ".join(found), cure, "one account holds most of its market")


def _check_market(trial: Trial, arm: str) -> Finding:
    """Only slots that closed under today's rules count, so a cure ends the warning."""
    rules = rules_of(trial.settings, arm)
    scheme = plugins.named(rules.scheme)
    if scheme.is_own:
        return Finding("ok", "not judged for a scheme of your own")
    if scheme.serves_everyone:
        return Finding("ok", f"{scheme.name} ignores contribution by design")
    slots = trial.slots()[::-1]
    alike = takewhile(lambda slot: rules_of(stored_slots.settings_of(slot), arm) == rules, slots)
    with trial.database.read() as connection:
        markets = [
            stored_slots.market_of(stored_slots.markets(connection, slot), arm) for slot in alike
        ]
    tried = [market for market in markets if market.effort_share is not None]
    if not tried or tried[0].start <= slots[0].start - DAY_S:
        return Finding("ok", "nobody has lately both contributed and asked, under these settings")
    if share := tried[0].effort_share:
        return Finding("ok", f"twice the effort would raise the quota of {share:.0%} of people")
    *_, first = takewhile(lambda slot: not slot.effort_share, tried)
    if tried[0].end - first.start < DAY_S:
        return Finding("ok", "it changed no quota at the last try, but that has not lasted a day")

    detail = "for a day, people have contributed and asked, but more effort would change no quota"
    if rules.total != "crowd":
        return Finding("warning", detail, "run `hubbub preset field`, and restart `hubbub serve`")
    with trial.database.read() as connection:
        slot = next(slot for slot in slots if slot.start == tried[0].start)
        market, entries = stored_quotas.market_with_entries(connection, slot, arm)
    claims, rules = stored_quotas.columns(entries).claims, stored_slots.settings_of(market).quota
    section = f"arms.{arm}" if arm else "quota"
    return Finding("warning", detail, _what_to_lower(claims, scheme, rules, section))


def _what_to_lower(claims: Claims, scheme: Scheme, rules: QuotaSettings, section: str) -> str:
    """The least cut at which effort would have paid in that slot."""
    for halvings in range(1, _MOST_HALVINGS + 1):
        for name in ("per_person_s", "s_per_bit"):
            value = float(f"{getattr(rules, name) / 2**halvings:.2g}")
            if what_if.effort_share(claims, scheme, structs.replace(rules, **{name: value})):
                return f"lower {section}.{name} to {value:g}, and restart `hubbub serve`"
    return "quotas are under a second or demands are tiny; see `hubbub explain` for one person"
