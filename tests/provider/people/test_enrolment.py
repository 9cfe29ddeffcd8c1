from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile


def test_enrolling_again_keeps_a_password_but_never_revives_a_revoked_one(in_memory):
    roster, profiles = Roster(in_memory.trial), {"ada": Profile(), "bob": Profile()}
    ada, bob = roster.enrol(profiles)
    roster.revoke(["bob"])
    ada_again, bob_again = roster.enrol(profiles, exist_ok=True)
    assert ada_again == ada
    assert bob_again.password != bob.password
