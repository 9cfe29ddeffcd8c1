"""Accounts for simulated people, each with the handset and the data plan it was dealt."""

from collections.abc import Sequence

from phone_sim.handset import HandsetOwner
from phone_sim.person import Person
from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from provider.trial.folder import Trial


def enrol(trial: Trial, people: Sequence[Person]) -> dict[str, str]:
    """Add the accounts that are missing, and return everyone's password by name."""
    profiles = {person.name: profile_of(person) for person in people}
    logins = Roster(trial).enrol(profiles, exist_ok=True)
    return {login.user: login.password for login in logins}


def profile_of(person: Person) -> Profile:
    # A cheat has the handset and the data plan of the person it is made from.
    if model := getattr(person, "model", None):
        return profile_of(model)
    if not isinstance(person, HandsetOwner):
        return Profile(network=person.network or "cellular")
    return Profile(
        device=person.device,
        network=person.network,
        price_per_mb=person.price_per_mb,
        off_peak_price_per_mb=person.off_peak_price_per_mb,
    )
