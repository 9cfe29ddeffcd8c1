"""Under the field rules, time follows effort and waits for whoever earned it."""

import itertools

import h3
import pytest
from sqlalchemy import text

from hubbub import incentives
from hubbub.recordings.fields import Hints
from provider.noisemap import current, layers
from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.records.importing import import_file
from provider.review.steps import review
from provider.settings import file, presets
from provider.settings.scheme_names import NAMES
from provider.store import schema
from provider.store.people import forgetting
from tests.support.in_memory import walk
from tests.support.trials.field_trials import BOX, WEEK_S, go_for_a_walk, worked_rules
from tests.support.trials.lived_trials import audited, rows_of

HOUR = 0.5 ** (3600 / WEEK_S)


@pytest.fixture
def field(open_in_memory):
    in_memory = open_in_memory(**worked_rules(quota={"welcome_s": 0}))
    yield in_memory
    assert audited(in_memory.trial).difference is None


def close(in_memory, slots=1, reviewed=True):
    quotas = in_memory.close(slots)
    if reviewed:
        review(in_memory.trial, in_memory.now)
    in_memory.now += 1800
    return quotas


def added(in_memory, user, slots=1, reviewed=True, **walked):
    go_for_a_walk(in_memory, user, **walked)
    return close(in_memory, slots, reviewed)[user]["added"]


def time_got(in_memory, user):
    return sum(reply["charged_s"] for reply in in_memory.spend(user))


def test_time_follows_effort_and_not_the_size_of_the_demand(field):
    go_for_a_walk(field, "long", 1200)
    go_for_a_walk(field, "short", 300, north_m=3000)
    go_for_a_walk(field, "greedy", 300, north_m=3000, demand_s=3600)
    field.upload("sofa", walk(field.now - 20, 20, north_m=-900, speed=0))
    field.demand("sofa", 600)
    quotas = close(field)
    assert quotas["long"]["quota_s"] > 2 * quotas["short"]["quota_s"]
    assert quotas["short"]["quota_s"] > 3 * quotas["sofa"]["quota_s"] > 0
    assert quotas["greedy"]["quota_s"] == pytest.approx(quotas["short"]["quota_s"], rel=0.01)
    assert (quotas["greedy"]["declared_s"], field.transactions.slot.effort_share) == (3600, 1)

    names = {"demand": "demand_s", "sigma": "sigma_s"}
    inputs = {
        name: [quota[names.get(name, name)] for quota in quotas.values()]
        for name in ("demand", "sigma", "alpha", "contribution", "cost")
    }
    again = incentives.itf_ccp(**inputs, total=quotas["long"]["total_s"], qos=quotas["long"]["qos"])
    assert again.tolist() == pytest.approx([quota["quota_s"] for quota in quotas.values()])
    # The long walk brings the most that one person can, and the sofa the time for a short look.
    short_s = 50 * (quotas["short"]["added"] + quotas["greedy"]["added"])
    sofa_s = 60 * min(1, quotas["sofa"]["added"] / 0.25) / 1.77
    assert quotas["long"]["total_s"] == pytest.approx(200 + short_s + sofa_s)


def test_quota_plus_burst_stops_at_a_multiple_of_ones_share(field):
    go_for_a_walk(field, "modest", 1200, demand_s=60)
    go_for_a_walk(field, "ann", 300, north_m=3000)
    quotas = close(field)
    ann = quotas["ann"]
    share_s = ann["total_s"] * ann["added"] / (ann["added"] + quotas["modest"]["added"])
    assert ann["quota_s"] < time_got(field, "ann") == pytest.approx(1.77 * share_s)
    assert field.request("ann")["reason"] == "earned_limit"


def test_a_first_short_walk_buys_a_short_look_beside_a_keen_walker(field):
    go_for_a_walk(field, "keen", 1700, demand_s=60)
    go_for_a_walk(field, "new", 40, north_m=4000)
    new = close(field)["new"]
    assert 1.77 * new["total_s"] * new["added"] / (new["added"] + 8) < 60
    assert new["demand_s"] == 60
    assert 30 < new["quota_s"] < time_got(field, "new") == pytest.approx(60)
    assert audited(field.trial).difference is None


def test_a_slot_keeps_the_short_look_that_it_opened_with(field):
    go_for_a_walk(field, "keen", 1700, demand_s=60)
    go_for_a_walk(field, "new", 40, north_m=4000)
    close(field)
    field.trial.settings = file.build(worked_rules(quota={"welcome_s": 0, "short_look_s": 0}))
    field.restart()
    assert time_got(field, "new") == pytest.approx(60)
    quotas = close(field)
    bits = {user: quota["contribution"] for user, quota in quotas.items()}
    assert quotas["new"]["total_s"] == pytest.approx(200 + 50 * bits["new"])
    share_s = quotas["new"]["total_s"] * bits["new"] / sum(bits.values())
    assert time_got(field, "new") == pytest.approx(1.77 * share_s)


def test_points_and_cost_fade_with_the_time_passed_and_not_with_the_closes(open_in_memory):
    hourly, down, late = (open_in_memory(**worked_rules()) for _ in range(3))
    for each in (hourly, down, late):
        go_for_a_walk(each, "ann", 1500)
    first = hourly.close()["ann"]
    down.close()
    for _ in range(10):
        faded = hourly.close()["ann"]
    assert (faded["added"], faded["quota_s"]) == (0, pytest.approx(200))
    for quota in (faded, down.close(10)["ann"], late.close(11)["ann"]):
        for name in ("contribution", "cost"):
            assert quota[name] == pytest.approx(first[name] * HOUR**10)
    assert [audited(each.trial).difference for each in (hourly, down, late)] == [None] * 3


def test_a_dormant_account_stops_making_rows_and_wakes_with_a_walk(field):
    assert field.close() == {}
    field.now += 1800
    go_for_a_walk(field, "ann")
    field.demand("idle", 600, standing=True)
    assert close(field)["idle"]["quota_s"] == 0
    assert set(close(field, 24 * 8)) == {"ann"}
    assert close(field, 24 * 70) == {}
    go_for_a_walk(field, "ann")
    assert close(field)["ann"]["quota_s"] > 60


@pytest.mark.parametrize("reviewed", [True, False])
def test_a_street_pays_again_only_in_the_evening_or_as_the_map_forgets(field, reviewed):
    first = added(field, "ann", reviewed=reviewed)
    assert added(field, "ann", 7, reviewed) < 0.2 * first
    assert added(field, "ann", 24 * 7 - 7, reviewed) == pytest.approx(first)
    assert 0.35 * first < added(field, "ann", reviewed=reviewed) < 0.55 * first


def test_a_large_map_whose_review_is_behind_still_knows_ones_own_past(field, monkeypatch):
    monkeypatch.setattr(current, "MOST_VISITS", 0)
    first = added(field, "ann")
    monkeypatch.setattr(layers, "build_knowledge", None)
    other = added(field, "ann", reviewed=False, north_m=2000)
    assert added(field, "ann", reviewed=False) < 0.2 * first
    assert added(field, "ann", reviewed=False, north_m=2000) < 0.2 * other


def test_a_lone_walker_changes_nobodys_points_or_hints_until_they_are_released(open_in_memory):
    followed, alone = (open_in_memory(**worked_rules()) for _ in range(2))
    go_for_a_walk(followed, "lone", 1500)
    seen = []
    for each in (followed, alone):
        together = added(each, "ann", seconds=400)
        after = added(each, "ann", north_m=900)
        hints = each.request("ann", bbox=BOX)["hints"]
        close(each, 23)
        close(each)
        seen.append((together, after, hints, added(each, "ann", north_m=1600)))
    assert seen[0][:3] == seen[1][:3]
    assert seen[0][3] < 0.8 * seen[1][3]


def test_a_crowds_street_is_known_at_once(field):
    for user in ("ann", "bob", "cy"):
        go_for_a_walk(field, user)
    first = close(field)["ann"]["added"]
    assert added(field, "dee") < 0.4 * first


def test_a_discount_reaches_what_is_fading_once_and_the_operator_can_undo_it(field):
    first = added(field, "ann")
    for trust, hours, share in ((0.5, 1, 0.5), (0.5, 2, 0.5), (0, 3, 0), (None, 4, 1)):
        Roster(field.trial).overrule(["ann"], set_trust=trust)
        assert close(field)["ann"]["contribution"] == pytest.approx(share * first * HOUR**hours)


def test_a_cheat_that_a_review_finds_loses_those_points_for_good_and_no_others(field):
    honest = added(field, "ann", north_m=3000)
    field.upload("ann", walk(field.now - 1500, 1500))
    assert close(field)["ann"]["added"] > 2 * honest
    assert close(field)["ann"]["contribution"] == 0
    mended = added(field, "ann", north_m=5000)
    assert (mended, close(field)["ann"]["contribution"]) == (0, pytest.approx(honest * HOUR**4))


@pytest.mark.parametrize("demand_s", [600, 200])
def test_glances_never_lower_what_a_long_look_gets(open_in_memory, demand_s):
    """With small demands around her the slots are spare, and her guarantee moves to the pool."""
    got = []
    for glances in (False, True):
        in_memory = open_in_memory(**worked_rules(quota={"welcome_s": 0}))
        for north_m, user in ((0, "ann"), (2000, "bob"), (4000, "cy")):
            go_for_a_walk(in_memory, user, 900, north_m, 600 if user == "ann" else demand_s)
        for _ in range(9):
            in_memory.close()
            if glances:
                assert in_memory.request("ann")["source"] == "quota"
        got.append((in_memory.close()["ann"]["quota_s"], time_got(in_memory, "ann")))
    assert got[1][1] == pytest.approx(got[0][1])
    assert (got[1][0] < got[0][0] / 2) == (demand_s == 200)


@pytest.mark.parametrize("scheme", [*NAMES, "hubbub.incentives:itf_ccp"])
def test_every_scheme_shares_out_what_is_fading(open_in_memory, scheme):
    in_memory = open_in_memory(**worked_rules(quota={"scheme": scheme}))
    go_for_a_walk(in_memory, "ann")
    in_memory.demand("idle", 600, standing=True)
    in_memory.close()
    quotas = in_memory.close(5)
    assert quotas["ann"]["quota_s"] > 30
    assert (quotas["idle"]["quota_s"] > 0) == (scheme in ("ea", "da"))
    assert (quotas["ann"]["sigma_s"] > 0) == scheme.endswith("ccp")
    assert audited(in_memory.trial).difference is None


def test_an_empty_map_costs_nothing_and_still_gives_hints(open_in_memory):
    in_memory = open_in_memory(**worked_rules())
    free = in_memory.request("ann", bbox=BOX)
    assert (free["charged_s"], free["welcome_s"], free["reason"]) == (0, 300, "empty_map")
    assert (free["cells"], len(free["hints"]), free["retry_at"]) == ([], 5, in_memory.now + 60)
    go_for_a_walk(in_memory, "ann")
    assert in_memory.request("bob", bbox=BOX)["charged_s"] == 0
    assert in_memory.request("ann", bbox=[0, 0, 1, 1])["charged_s"] == 0
    assert in_memory.request("ann", bbox=BOX)["charged_s"] == 60


def test_hints_lie_apart_and_pay_what_they_promise(field):
    for user in ("ann", "bob", "cy"):
        go_for_a_walk(field, user, 1200, north_m=-800)
    close(field)
    reply = field.request("ann", bbox=BOX)
    cells = [hint["h3"] for hint in reply["hints"]]
    assert len(cells) == 5
    assert not set(cells) & {cell["h3"] for cell in reply["cells"]}
    assert min(h3.grid_distance(*pair) for pair in itertools.combinations(cells, 2)) == 2
    hint = reply["hints"][0]
    field.upload("ann", walk(field.now - 60, 60, speed=0, lat=hint["lat"], lon=hint["lon"]))
    assert close(field)["ann"]["added"] == pytest.approx(hint["bits"], abs=1e-3)


def test_of_hints_that_pay_the_same_a_place_never_measured_comes_first(field):
    go_for_a_walk(field, "ann", 600, north_m=-400)
    close(field, slots=8)
    reply = field.request("ann", bbox=BOX)
    assert len({hint["bits"] for hint in reply["hints"]}) == 1
    assert len(reply["cells"]) > 5
    assert not {hint["h3"] for hint in reply["hints"]} & {cell["h3"] for cell in reply["cells"]}


@pytest.mark.both_stores
def test_an_erasure_drops_priors_in_pieces_and_audits_if_cut_short(field, monkeypatch):
    for user in ("ann", "bob", "cy", "di", "ed"):
        go_for_a_walk(field, user)
    close(field)
    monkeypatch.setattr(forgetting, "_PRIORS_AT_ONCE", 2)
    with monkeypatch.context() as crash:
        crash.delattr(forgetting, "drop_slot_of")
        with pytest.raises(AttributeError):
            erase(field.trial, ["ed"])
    assert len(rows_of(field.trial)["priors"]) == 2
    assert audited(field.trial).difference is None
    erase(field.trial, ["ed"])
    assert rows_of(field.trial)["priors"] == []


@pytest.mark.both_stores
def test_it_audits_through_a_change_of_rules_an_import_an_erasure_and_retention(
    open_in_memory, tmp_path
):
    in_memory = open_in_memory(store={"retention_days": 2})
    trial = in_memory.trial
    trial.fix_resolution()
    trial.now = lambda: in_memory.now

    def live(preset, users=("ann", "bob", "cy")):
        trial.settings = file.build(presets.values_of(preset) | {"store": {"retention_days": 2}})
        in_memory.restart()
        for user in users:
            go_for_a_walk(in_memory, user)
        quota = close(in_memory)["ann"]
        in_memory.request("ann")
        assert audited(trial).difference is None
        return quota

    def remembered():
        return {user for _, user, _ in rows_of(trial)["priors"]}

    before, after = live("paper"), live("field")
    assert after["contribution"] == pytest.approx(before["contribution"] * HOUR + after["added"])
    assert after["added"] < 0.2 * before["added"]
    rows = (f"{in_memory.now - 9000 + n},45.7578,4.832,{50 + n % 9}" for n in range(50))
    (tmp_path / "a.csv").write_text("\n".join(["time,lat,lon,laeq_db", *rows]))
    assert import_file(trial, tmp_path / "a.csv", Hints()).accepted == 50
    live("field")
    assert (len(remembered()), audited(trial).notes) == (3, [])
    erase(trial, ["bob"])
    assert 2 not in remembered()
    live("field", ["ann", "cy"])
    assert close(in_memory, 72)["ann"]["quota_s"] > 0
    assert (remembered(), audited(trial).difference) == (set(), None)
    back = live("paper", ["ann"])
    assert back["contribution"] == back["added"] > 0


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("UPDATE quotas SET contribution = 9 WHERE added = 0", "ann's contribution"),
        ("UPDATE quotas SET withheld = 9", "ann's withheld"),
        ("UPDATE quotas SET battery_wh = 0 WHERE added = 0", "ann's battery_wh"),
        ("UPDATE quotas SET demand_s = declared_s", "demand_s is stored as 354"),
        ("UPDATE slots SET limit_s_per_bit = 1e6", "limit_s_per_bit"),
        (f"DELETE FROM {schema.priors.name}", "not those that were valued"),
    ],
)
def test_the_audit_finds_what_is_altered(open_in_memory, statement, named):
    in_memory = open_in_memory(**worked_rules())
    go_for_a_walk(in_memory, "ann", 1500)
    in_memory.close()
    in_memory.close()
    with in_memory.trial.database.write() as connection:
        connection.execute(text(statement))
    assert named in audited(in_memory.trial).difference
