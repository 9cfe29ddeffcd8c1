"""What a participant is told of the study, and their consent to it. No arm is ever named."""

import hashlib
import json
import math

from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.rules.map.release import least_published
from provider.rules.study import study_terms
from provider.settings.arms import rules_of, schemes_of
from provider.settings.study import survey_link
from provider.store.ledger import stored_quotas
from provider.store.people import consents, notices, users
from provider.store.people.consents import Version
from provider.store.people.users import User
from provider.store.study import offers
from provider.trial import plugins
from provider.trial.folder import Trial

CHANGED = "the trial's terms have changed; keep this, agree on the phone page, and send it again"
RETRY_S = 30


def rewards_vary(connection: Connection, trial: Trial) -> bool:
    """Once true it stays so, and nobody is asked again when an offer ends."""
    return has_chance_in_settings(trial) or offers.has_had_chance(connection)


def has_chance_in_settings(trial: Trial) -> bool:
    return any(not offer.is_task for offer in trial.offers.values())


def version_in_force(connection: Connection, trial: Trial) -> Version:
    """The operator may change it while providers run, by making the first offer with a chance."""
    return consent_version(trial, varies=rewards_vary(connection, trial))


def consent_version(trial: Trial, *, varies: bool = False) -> Version:
    """A digest, so that providers agree on it and nobody can forget to raise it."""
    settings = trial.settings
    told = {
        "retention_days": settings.store.retention_days,
        "min_contributors": settings.map.min_contributors,
        "delay_s": settings.map.delay_s,
        "has_tiles": bool(settings.http.tiles_url),
    }
    ours = json.dumps(told | _if_varying(varies) | _if_publishing(trial))
    digest = hashlib.sha256(f"{ours}\n{trial.consent_text}".encode()).hexdigest()
    # With a letter in front, no spreadsheet takes it for a number.
    return Version(version=f"v{digest[:12]}", text=trial.consent_text, settings=ours)


def _if_varying(varies: bool) -> dict[str, bool]:
    """Absent otherwise, so that other trials keep the version that their people agreed to."""
    return {"rewards_vary": True} if varies else {}


def _if_publishing(trial: Trial) -> dict[str, int]:
    """How many people it takes for a cell to be published. Absent otherwise, as above."""
    settings = trial.settings
    return {"published_from": least_published(settings.map)} if settings.study.may_publish else {}


def public_terms(trial: Trial, *, varies: bool = False) -> dict[str, object]:
    """What anyone may read before joining."""
    settings = trial.settings
    schemes = [plugins.named(name) for name in schemes_of(settings)]
    days = settings.study.follow_up_days
    return {
        "consent_text": trial.consent_text,
        "consent_version": consent_version(trial, varies=varies).version,
        "starts": _if_set(study_terms.starts_at(settings)),
        "ends": _if_set(study_terms.ends_at(settings)),
        "follow_up_days": None if days == "unlimited" else days,
        "time_zone": settings.clock.time_zone,
        "has_surveys": bool(settings.study.entry_survey or settings.study.exit_survey),
        # A newcomer has no arm yet, so they are promised only what holds in every arm.
        "all_earn": not any(scheme.serves_everyone for scheme in schemes),
        "area": trial.area.polygons if trial.area else None,
        **_if_varying(varies),
        **_if_publishing(trial),
    }


def terms_of(trial: Trial, user: User) -> dict[str, object]:
    settings = trial.settings
    span = study_terms.span_of(settings, user)
    # Whoever could learn their rules and then stay away uncounted would bias the arms.
    is_counted = user.first_contact is not None
    with trial.database.read() as connection:
        current = version_in_force(connection, trial).version
        agreed = consents.agreed_by(connection, user.id)
        earlier = agreed[-1] if agreed and current not in agreed else None
        return {
            "free_map": is_counted and plugins.named(rules_of(settings, user.arm).scheme).is_free,
            "starts": _if_set(span.starts),
            "ends": _if_set(span.own_end),
            "entry_survey": survey_link(settings.study.entry_survey, user.name),
            "exit_survey": survey_link(settings.study.exit_survey, user.name),
            "notices": notices.addressed_to(connection, user),
            "consent_version": current,
            "agreed_version": current if current in agreed else earlier,
            "agreed_terms": earlier and _told(consents.wording(connection, earlier)),
            "is_node": user.profile.device == "node",
            "has_offers": bool(offers.rows(connection)),
            **(_map_time(connection, trial, user) if is_counted else {}),
        }


def _told(version: Version) -> dict[str, object]:
    return {"text": version.text, **json.loads(version.settings)}


def must_agree_again(trial: Trial, user: User) -> bool:
    with trial.database.read() as connection:
        current = version_in_force(connection, trial).version
        return bool(consents.outdated(connection, [user.id], current))


def _map_time(connection: Connection, trial: Trial, user: User) -> dict[str, object]:
    """What a map reply would tell, for a page that must know it without spending any."""
    rules, now = rules_of(trial.settings, user.arm), trial.now()
    slot_s = trial.settings.clock.slot_s
    entry = stored_quotas.entry(connection, int(now // slot_s) * slot_s, user.id)
    return {
        "earns": not plugins.named(rules.scheme).serves_everyone,
        "half_life_s": rules.half_life_s,
        "lease_s": rules.lease_s,
        "has_bursts": rules.burst_limit > 0,
        # For a phone that did not make the choice. It is null until a demand has come.
        "demand": {
            "demand_s": user.demand_s,
            "standing": user.standing,
            "chosen_at": user.demand_chosen_at,
        }
        if user.demand_at
        else None,
        "balance": {
            "now": now,
            "source": user.lease_source,
            "until": user.lease_until,
            # Unknown while the last slot is still closing.
            "remaining_s": entry.quota_s - entry.used_s if entry else None,
            "welcome_s": max(0.0, rules.welcome_s - user.welcome_used_s),
        },
    }


def agree(trial: Trial, user: User, version: str) -> None:
    """A phone that was offline may bring its agreement to an earlier version."""
    now = trial.now()
    with trial.database.write() as connection:
        consents.add_version(connection, version_in_force(connection, trial))
        if version not in consents.versions(connection):
            raise InputError("that is no version of this trial's consent text; reload the page")
        if users.is_still_enrolled(connection, user):
            consents.add(connection, user.id, version, now)


def _if_set(moment: float) -> float | None:
    return moment if math.isfinite(moment) else None
