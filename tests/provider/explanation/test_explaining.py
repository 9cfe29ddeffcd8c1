"""Explanations of trials that a real provider has closed."""

import pytest

from hubbub.errors import HubbubError, InputError
from provider.explanation.gathering import explain
from provider.explanation.wording import sections
from provider.people.enrolment import Roster
from provider.rules.devices.standing import Discount, Offset, Standing
from provider.rules.rewards.schemes import BUILT_IN
from provider.store import schema
from provider.store.devices import device_corrections
from provider.store.people import users
from tests.support.in_memory import NOON, reading

SCARCE = {"capacity_s": 1500, "qos_target_bits": 8}
SPARE = {"capacity_s": 36000, "total": "fixed"}


def play(in_memory, demand_s=3000, cells=1, price=40):
    """Ann's cost is her data alone, and each cell that she stands in is hers alone."""
    in_memory.enrol("ann", device="node", price_per_mb=price)
    size = 400  # Padded, so that a second cell costs her no more bytes.
    batch = [reading(NOON + 600 * i, 1000 * i, duration_s=60) for i in range(cells)]
    in_memory.upload("ann", batch, pad="x" * (size - len(str(batch))))
    in_memory.upload(
        "bo", [reading(NOON + 600 * i, 5000 + 500 * i, duration_s=99) for i in range(3)]
    )
    for name in ("cy", "giver"):
        in_memory.upload(name, [reading(NOON, 9000, duration_s=300)])
    for name, seconds in {"ann": demand_s, "bo": 600, "cy": 900, "taker": 500}.items():
        in_memory.demand(name, seconds)
    return in_memory.close()


def explained(in_memory, name, time=None):
    with in_memory.trial.database.read() as connection:
        explanation = explain(connection, name, time).explanation
    lines = [line for s in sections(explanation) for line in (s.heading, *s.paragraphs)]
    return explanation.account, "\n".join(lines)


@pytest.mark.parametrize("scheme", BUILT_IN)
def test_acting_on_the_advice_gives_the_stated_quota(open_in_memory, scheme):
    quota = {"scheme": scheme, **SCARCE}
    play(in_memory := open_in_memory(quota=quota))
    advice = {other.change: other for other in explained(in_memory, "ann")[0].alternatives}
    acts = {"contribution": {"cells": 2}, "cost": {"price": 20}}
    if scheme in ("da", "idf", "itf", "itf-ccp"):
        acts["best_demand"] = {"demand_s": advice["best_demand"].demand_s}
    for change, act in acts.items():
        granted = play(open_in_memory(quota=quota), **act)["ann"]
        assert granted["quota_s"] == pytest.approx(advice[change].quota_s), change


@pytest.mark.parametrize(
    ("scheme", "supply", "user", "phrase"),
    [
        ("ea", SCARCE, "ann", "less than ann asked for"),
        ("da", SCARCE, "taker", "of their demand"),
        ("idf", SCARCE, "ann", "Each bit earned"),
        ("itf", SCARCE, "bo", "above bo's ice"),
        ("itf", {**SCARCE, "capacity_s": 4000}, "bo", "bo's tank was full"),
        ("itf", SPARE, "ann", "ann got their whole demand, 3,000 s"),
        ("itf-ccp", SPARE, "ann", "capped at 1,766 s of the 3,000 s"),
        ("itf-ccp", {"capacity_s": 0}, "ann", "nothing to share"),
        ("itf-ccp", {**SCARCE, "capacity_s": 500}, "ann", "none reached them"),
        ("ne", SCARCE, "giver", "That gives giver"),
    ],
)
def test_each_outcome_has_its_reason(open_in_memory, scheme, supply, user, phrase):
    granted = play(in_memory := open_in_memory(quota={"scheme": scheme, **supply}))
    assert phrase in explained(in_memory, user)[1]
    for name, quota in granted.items():
        account, text = explained(in_memory, name)
        assert account.share.quota_s == quota["quota_s"]
        assert sum(c.bits for c in account.worth.cells) == pytest.approx(quota["contribution"])
        assert ("contributed nothing" in text) == (name == "taker" and scheme not in ("ea", "da"))
        assert ("asked for no map time" in text) == (name == "giver" and scheme != "ne")


def test_a_plug_in_is_run_again_unless_it_failed_or_is_gone(open_in_memory):
    trials = {}
    for name, body in {"sound": "demand / 8", "broken": "1 / 0"}.items():
        in_memory = open_in_memory(quota={"scheme": f"explained_{name}:share", **SPARE})
        source = f"def share(demand):\n    return {body}\n"
        (in_memory.trial.folder / f"explained_{name}.py").write_text(source)
        play(in_memory)
        trials[name] = in_memory
    assert "Asking for 1,500 s: 188 s" in explained(trials["sound"], "ann")[1]
    account, text = explained(trials["broken"], "ann")
    assert "ITF-CCP stood in" in text
    assert "ZeroDivisionError" in text
    assert account.alternatives

    with trials["sound"].trial.database.write() as connection:
        connection.execute(schema.slots.update().values(scheme="explained_gone:share"))
    assert "cannot be worked out: cannot load" in explained(trials["sound"], "ann")[1]


def test_discounts_and_rulings_are_those_of_the_close(in_memory, monkeypatch):
    for name in ("ann", "bo", "cy"):
        in_memory.enrol(name)
    stuck = (Discount("stuck", 0.2, "The level never changes."),)
    with in_memory.trial.database.read() as connection:
        ids = {user.name: user.id for user in users.everyone(connection)}
    then = {
        ids["ann"]: Standing(learned=Offset(1, 4, False, 3), discounts=stuck),
        ids["bo"]: Standing(known_offset_db=3, set_trust=1, discounts=stuck),
    }
    with monkeypatch.context() as patch:
        patch.setattr(device_corrections, "everyone", lambda _: then)
        play(in_memory)
    ann, bo, cy = (explained(in_memory, name)[1] for name in ("ann", "bo", "cy"))
    assert "carried 20%" in ann
    assert "stuck, weight x 0.2: The level never changes." in ann
    assert "overruled" not in ann
    assert "partly calibrated, with an error of 4 dB" in ann
    assert "overruled" in bo
    assert "counted as calibrated" in bo
    assert "counted as uncalibrated" in cy
    assert "No discount" in cy


def test_lateness_is_priced_and_a_redacted_slot_uses_the_ledger(in_memory):
    in_memory.upload("ann", [reading(NOON - 7200, duration_s=60)])
    bits = in_memory.close()["ann"]["contribution"]
    assert f"Late uploads lost {bits:.3g} bits" in explained(in_memory, "ann")[1]
    with in_memory.trial.database.write() as connection:
        connection.execute(schema.visits.delete())
        slots = schema.slots
        connection.execute(slots.update().where(slots.c.start == NOON).values(redacted=True))
    account, text = explained(in_memory, "ann")
    assert (account.worth.cells, account.worth.bits) == (None, bits)
    assert "cannot be worked out again" in text


def test_missing_things_get_plain_answers(in_memory):
    in_memory.enrol("idle")
    with pytest.raises(HubbubError, match="no slot has closed yet"):
        explained(in_memory, "idle")
    in_memory.upload("gone", [reading(NOON)])
    Roster(in_memory.trial).revoke(["gone"])
    play(in_memory)
    in_memory.close(slots=3)
    for name, time, error in [
        ("nobody", None, "no user is named"),
        ("ann", NOON - 1, "slots run from 2026-12-21T12:00:00Z"),
        ("ann", float("nan"), "slots run from"),
        ("ann", NOON + 7200, "was not running"),
    ]:
        with pytest.raises(InputError, match=error):
            explained(in_memory, name, time)
    assert "first slot" in explained(in_memory, "ann", NOON)[1]
    assert "in the slot from 2026-12-21T13:00:00Z" in explained(in_memory, "ann")[1]
    assert "no entry in any slot" in explained(in_memory, "idle")[1]
    assert "revoked before the close" in explained(in_memory, "gone", NOON + 7199.9)[1]
