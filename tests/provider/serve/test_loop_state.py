import pytest
from hypothesis import given
from hypothesis import strategies as st

from provider.serve.loop_state import RETRY_S, LoopState, Role

LINK = object()
LEADING = LoopState().connected(LINK).given_role(Role.LEADER).announced(3600).turn_worked()


@pytest.mark.parametrize(
    ("leads", "shared", "role"),
    [
        (True, False, Role.LEADER),
        (True, True, Role.LEADER),
        (False, True, Role.SHARER),
        (False, False, Role.STANDBY),
    ],
)
def test_a_provider_that_does_not_lead_shares_or_stands_by(leads, shared, role):
    assert Role.of(leads=leads, shared=shared) is role


def test_a_provider_is_not_ready_before_its_first_turn_or_once_it_is_stopping():
    assert "starting" in LoopState().connected(LINK).given_role(Role.LEADER).fault
    assert LEADING.fault == ""
    assert "stopping" in LEADING.stopping().fault


def test_a_lost_broker_is_a_fault_until_a_turn_works_over_a_new_connection():
    lost = LEADING.broker_lost("gone", 100).turn_worked()
    assert (lost.fault, lost.lacks_link, lost.reconnect_at) == ("gone", True, 100 + RETRY_S)
    assert lost.connected(LINK).fault == "gone"
    assert lost.connected(LINK).turn_worked().fault == ""


def test_a_lost_store_is_named_first_and_costs_no_connection():
    assert LEADING.store_lost("full").turn_worked() == LEADING
    both = LEADING.store_lost("full").broker_lost("gone", 0)
    assert (both.fault, both.turn_worked().fault) == ("full", "gone")


def test_a_leader_that_loses_the_lead_keeps_its_connection_only_to_share():
    assert LEADING.given_role(Role.SHARER).link is LINK
    standby = LEADING.given_role(Role.STANDBY)
    assert (standby.link, standby.lacks_link, standby.leads) == (None, False, False)
    assert standby.given_role(Role.LEADER).lacks_link


def test_a_standby_is_ready_without_a_broker():
    assert LEADING.broker_lost("gone", 0).given_role(Role.STANDBY).turn_worked().fault == ""


@given(st.lists(st.sampled_from([*Role, "lose", "connect", "announce", "full", "turn"])))
def test_an_announcement_counts_only_in_the_role_and_over_the_connection_that_made_it(events):
    state, made_in = LoopState(), None
    for event in events:
        before = state
        if isinstance(event, Role):
            state = state.given_role(event)
        elif event == "lose":
            state = state.broker_lost("gone", 0)
        elif event == "connect" and state.lacks_link:
            state = state.connected(object())
        elif event == "announce" and state.link:
            state, made_in = state.announced(3600), (state.role, state.link)
        else:
            state = state.store_lost("full") if event == "full" else state.turn_worked()
        if (before.role, before.link) != (state.role, state.link):
            made_in = None
        assert (state.announced_slot is None) == (made_in is None)
        assert not (state.role is Role.STANDBY and state.link)
