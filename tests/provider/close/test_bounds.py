"""Under the field rules, one account can earn and take only so much."""

import numpy as np
import pytest

from provider.doctor.rewards import check_bounds, check_shares
from provider.explanation.gathering import explain
from provider.explanation.wording import sections
from provider.rules.rewards.allocation import Claims, allocate
from provider.settings import file, presets
from provider.store import schema
from provider.trial import plugins
from provider.trial.changing_over import change_over
from provider.trial.folder import Trial
from tests.support.in_memory import walk
from tests.support.trials.field_trials import field_rules, go_for_a_walk
from tests.support.trials.lived_trials import audited, noisy

NODE = '{"device": "node"}'


def told(in_memory, user):
    with in_memory.trial.database.read() as connection:
        found = explain(connection, user).explanation
    return " ".join(line for section in sections(found) for line in section.paragraphs)


def send_old_walk(in_memory, user, hours, north_m=0):
    receipt = in_memory.upload(user, noisy(walk(in_memory.now - hours * 3600, 300, north_m), [1]))
    assert receipt["accepted"] == 300


def quotas_for(bits, spread=0.25, scheme="itf-ccp", slot_s=3600):
    each = np.ones(len(bits))
    claims = Claims(slot_s * each, np.array(bits, float), 0.1 * each, spread * each)
    rules = file.build(presets.values_of("field", slot_s) | {"clock": {"slot_s": slot_s}}).quota
    return allocate(claims, plugins.named(scheme), rules, slot_s).quota_s


def test_readings_from_long_before_first_contact_earn_nothing_but_a_nodes_do(open_in_memory):
    in_memory = open_in_memory(**field_rules())
    for number, (user, hours) in enumerate({"ann": 0.7, "eve": 1.2, "node": 48}.items()):
        send_old_walk(in_memory, user, hours, 3000 * number)

    def change(name, **values):
        with in_memory.trial.database.write() as connection:
            connection.execute(
                schema.users.update().where(schema.users.c.name == name).values(**values)
            )

    change("node", profile=NODE)
    quotas = in_memory.close()
    assert quotas["eve"]["added"] == 0 < min(quotas["ann"]["added"], quotas["node"]["added"])
    assert "before eve's first contact" in told(in_memory, "eve")
    assert "first contact" not in told(in_memory, "ann")
    change("eve", profile=NODE)
    assert audited(in_memory.trial).difference is None

    in_memory.now += 5 * 3600
    send_old_walk(in_memory, "ann", 3, 500)
    assert in_memory.close()["ann"]["added"] > 0


def test_a_slot_pays_only_so_many_bits_and_says_so(open_in_memory):
    in_memory = open_in_memory(**field_rules(quota={"bits_per_slot": 1}))
    go_for_a_walk(in_memory, "eve", 900)
    go_for_a_walk(in_memory, "ann", 30, 3000)
    quotas = in_memory.close()
    assert (quotas["eve"]["added"], quotas["eve"]["at_earning_limit"]) == (1, True)
    assert not quotas["ann"]["at_earning_limit"]
    words = told(in_memory, "eve")
    assert "the most that eve can earn" in words
    assert "hubbub audit" not in words
    assert audited(in_memory.trial).difference is None


def test_quota_plus_burst_stops_at_the_take_limit_and_the_doctor_names_the_holder(open_in_memory):
    amounts = {"per_person_s": 20, "take_limit": 2, "short_look_s": 30, "welcome_s": 0}
    in_memory = open_in_memory(**field_rules(quota=amounts))
    for number in range(7):
        go_for_a_walk(in_memory, f"p{number}", 5, 3000 * (number + 1), demand_s=5)
    go_for_a_walk(in_memory, "eve", 1500, demand_s=3600)
    quotas = in_memory.close()
    assert quotas["eve"]["quota_s"] == pytest.approx(40)
    assert [name for name, quota in quotas.items() if quota["at_take_limit"]] == ["eve"]
    assert sum(reply["charged_s"] for reply in in_memory.spend("eve")) == pytest.approx(40)
    assert in_memory.request("eve")["reason"] == "take_limit"
    assert "More points would not raise that" in told(in_memory, "eve")
    assert check_shares(in_memory.trial).detail.startswith("eve holds")
    assert audited(in_memory.trial).difference is None

    go_for_a_walk(in_memory, "p0", 1500, 3000)
    in_memory.close()
    assert check_shares(in_memory.trial).status == "ok"


@pytest.mark.parametrize("scheme", ["itf-ccp", "itf", "idf", "ne"])
@pytest.mark.parametrize("spread", [0, 0.25])
def test_no_number_of_points_takes_more_than_the_limit(scheme, spread):
    assert quotas_for([*[4] * 12, 10_000], spread, scheme)[-1] <= 255


def test_points_past_the_limit_take_nothing_from_the_others():
    honest = [1, 2, 3, 4, 6, 8] * 2
    alone, with_some, with_many = (quotas_for(honest + more) for more in ([], [100], [10_000]))
    assert with_many == pytest.approx(with_some)
    assert with_many[-1] == pytest.approx(255)
    assert (with_many[:-1] >= 0.85 * alone).all()


@pytest.mark.parametrize("slot_s", [300, 86_400])
def test_points_earn_the_same_share_of_a_day_in_any_slot(slot_s):
    bits = [0.1, 1, 4, 8, 500]
    assert quotas_for(bits, slot_s=slot_s) / slot_s == pytest.approx(quotas_for(bits) / 3600, 1e-3)


def test_an_earlier_field_trial_adopts_the_bounds_and_keeps_what_was_tuned(tmp_path):
    values = field_rules(quota={"s_per_bit": 45}, clock={"slot_s": 1800})
    for section, name in presets.BOUNDS:
        del values[section][name]
    Trial.create(tmp_path, values)

    def finding():
        with Trial.open(tmp_path) as trial:
            return check_bounds(trial)

    assert "`hubbub preset field`" in finding().cure
    assert "quota.take_limit" in finding().detail
    changes = change_over(tmp_path, "field")
    assert changes["quota.take_limit"] == ("unlimited", 1.5)
    assert changes["quota.per_person_s"] == (170, 85)
    assert file.load(tmp_path).quota.s_per_bit == 45
    assert finding().status == "ok"
    assert change_over(tmp_path, "field") == {}
