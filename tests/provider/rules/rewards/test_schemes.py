"""A researcher's own scheme in a running provider."""

import math
import sys
import tomllib

import numpy as np
import pytest

from hubbub import incentives
from hubbub.errors import InputError
from provider.close.audit import audit
from provider.explanation import alternatives, gathering, wording
from provider.rules.formatting import seconds
from provider.rules.rewards import schemes
from provider.settings.scheme_names import NAMES
from provider.store import schema
from provider.trial import plugins
from tests.support.in_memory import walk
from tests.support.pages import code_blocks, page
from tests.support.trials.field_trials import field_rules, go_for_a_walk

RULES = {"total": "fixed", "capacity_s": 500}


@pytest.fixture(autouse=True)
def forget_plug_ins(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    forget()


def forget():
    plugins._function.cache_clear()
    for name in ("own", "gentle", "rivals"):
        sys.modules.pop(name, None)


@pytest.fixture
def with_scheme(open_in_memory):
    def make(source, name="own:share"):
        in_memory = open_in_memory(quota={"scheme": name, **RULES})
        (in_memory.trial.folder / f"{name.partition(':')[0]}.py").write_text(source)
        return in_memory

    return make


def one_slot(in_memory):
    for index, (user, demand_s) in enumerate({"ann": 900, "bo": 600}.items()):
        in_memory.upload(user, walk(in_memory.now - 400, 100 + 300 * index, index * 1000))
        in_memory.demand(user, demand_s)
    quotas = in_memory.close()
    return {name: [quota[name] for quota in quotas.values()] for name in quotas["ann"]}


def audited(in_memory):
    with in_memory.trial.database.read() as connection:
        return audit(connection)


def assert_fell_back(in_memory, sent, why):
    expected = incentives.itf_ccp(
        demand=sent["demand_s"],
        sigma=sent["sigma_s"],
        alpha=sent["alpha"],
        contribution=sent["contribution"],
        cost=sent["cost"],
        total=500,
        qos=sent["qos"][0],
    )
    assert sent["quota_s"] == pytest.approx(expected.tolist())
    assert sent["demand_s"] == [900, 600]
    slot = in_memory.trial.slots()[-1]
    assert {slot.scheme, *sent["scheme"]} == {"itf-ccp"}
    assert slot.fallback.startswith(f"own:share {why}")
    assert in_memory.metric("scheme_fallback") == in_memory.metric("scheme_fallbacks_total") == 1
    assert audited(in_memory).difference is None


def keen_slot(open_in_memory, source):
    """Ann's demand reaches the take limit, which cuts it differently for each scheme."""
    in_memory = open_in_memory(**field_rules(quota={"scheme": "own:share"}))
    (in_memory.trial.folder / "own.py").write_text(source)
    go_for_a_walk(in_memory, "ann", 1800, demand_s=3600)
    go_for_a_walk(in_memory, "bo", 900, north_m=5000, demand_s=10)
    return in_memory, in_memory.close()["ann"]


def test_a_fallback_under_a_take_limit_is_audited_and_explained_as_itf_ccp(open_in_memory):
    in_memory, quota = keen_slot(open_in_memory, "def share(*, demand): return demand + 1")
    assert quota["demand_s"] > 255
    report = audited(in_memory)
    assert report.difference is None
    assert report.notes == ["own:share failed in one slot or more, and ITF-CCP stood in"]
    assert explained(in_memory, "ann")[0].alternatives


def test_a_scheme_that_is_gone_passes_the_audit_under_a_take_limit(open_in_memory):
    in_memory, quota = keen_slot(open_in_memory, "def share(*, demand): return demand / 2")
    assert quota["demand_s"] == 255
    (in_memory.trial.folder / "own.py").unlink()
    forget()
    report = audited(in_memory)
    assert report.difference is None
    assert "only its bounds were checked" in report.notes[0]


def test_the_example_in_the_manual_gives_the_quotas_and_passes_the_audit(with_scheme):
    text = page("incentives.md")
    [source, _], [settings] = code_blocks(text, "python"), code_blocks(text, "toml")
    in_memory = with_scheme(source, tomllib.loads(settings)["quota"]["scheme"])
    sent = one_slot(in_memory)
    weights = np.array([900, 600]) * np.sqrt(sent["contribution"])
    assert sent["quota_s"] == pytest.approx(500 * weights / weights.sum())
    assert sent["scheme"] == ["gentle:share"] * 2
    assert in_memory.metric("scheme_fallback") == in_memory.metric("scheme_fallbacks_total") == 0
    report = audited(in_memory)
    assert (report.difference, report.notes, report.quotas) == (None, [], 2)


@pytest.fixture
def lottery(with_scheme):
    return with_scheme(code_blocks(page("incentives.md"), "python")[1], "rivals:lottery")


def explained(in_memory, user):
    with in_memory.trial.database.read() as connection:
        facts = gathering.explain(connection, user).explanation
    return facts.account, " ".join(p for each in wording.sections(facts) for p in each.paragraphs)


def test_the_lottery_is_won_in_proportion_to_contribution(lottery):
    ones, scheme = np.ones(4), plugins.loaded("rivals:lottery")
    inputs = schemes.SchemeInputs(ones, ones, ones, np.array([0.0, 1, 3, 6]), ones, total=1, qos=1)
    occasions = (schemes.Occasion(start, "seed", ones) for start in range(1000))
    won = np.mean([scheme.quotas(each.added_to(inputs)) for each in occasions], axis=0)
    assert won[0] == 0
    assert won[1:] == pytest.approx([0.1, 0.3, 0.6], abs=0.04)


def test_the_lottery_passes_the_audit(lottery):
    for _ in range(6):
        assert sorted(one_slot(lottery)["quota_s"]) == [0, 500]
    report = audited(lottery)
    assert (report.difference, report.notes, report.quotas) == (None, [], 12)
    assert len({slot.seed for slot in lottery.trial.slots()[1:]}) == 6


def test_a_lottery_is_explained_by_its_average(lottery, monkeypatch):
    ann, bo = one_slot(lottery)["contribution"]
    account, text = explained(lottery, "ann")
    assert account.luck.mean_s == pytest.approx(500 * ann / (ann + bo), abs=50)
    [twice] = [each for each in account.alternatives if each.change == "contribution"]
    assert twice.quota_s == pytest.approx(500 * 2 * ann / (2 * ann + bo), abs=50)
    assert "partly luck" in text
    assert f"(+{seconds(twice.quota_s - account.luck.mean_s)})" in text
    monkeypatch.setattr(alternatives, "_DRAWING_S", 0)
    account, text = explained(lottery, "ann")
    assert not account.alternatives
    assert "partly luck, and it is too slow" in text


def test_a_scheme_is_told_the_slot_and_the_quotas_before_it(with_scheme):
    in_memory = with_scheme(
        "def share(demand, last_quota, slot_start):\n"
        "    return last_quota + demand / 100 + slot_start % 7\n"
    )
    first, second = one_slot(in_memory), one_slot(in_memory)
    more = np.array([9, 6]) + second["slot_start"][0] % 7
    assert second["quota_s"] == pytest.approx(first["quota_s"] + more)
    assert audited(in_memory).difference is None
    account, _ = explained(in_memory, "bo")
    assert account.alternatives
    assert account.luck is None


def test_each_arm_and_slot_has_its_own_stream_and_the_audit_needs_the_seed(open_in_memory):
    arms = {"one": {"weight": 1}, "two": {"weight": 1}}
    # This seed puts the two people into different arms.
    in_memory = open_in_memory(quota={"scheme": "own:share", **RULES}, arms=arms, study={"seed": 4})
    (in_memory.trial.folder / "own.py").write_text(
        "drawn = []\n"
        "def share(demand, rng):\n"
        "    drawn.append(rng.random())\n"
        "    return 0 * demand + drawn[-1]\n"
    )
    one_slot(in_memory), one_slot(in_memory)
    assert len(set(sys.modules["own"].drawn)) == 4
    assert audited(in_memory).difference is None
    with in_memory.trial.database.write() as connection:
        connection.execute(schema.slots.update().values(seed="another"))
    assert "quota_s is stored as" in audited(in_memory).difference


def test_a_slot_stored_without_a_seed_is_audited_with_the_schemes_own_defaults(with_scheme):
    in_memory = with_scheme("def share(demand, rng=None):\n    return demand / 10\n")
    one_slot(in_memory)
    with in_memory.trial.database.write() as connection:
        connection.execute(schema.slots.update().values(seed=None))
    (in_memory.trial.folder / "own.py").write_text(
        "def share(demand, rng=10):\n    return demand / rng\n"
    )
    forget()
    report = audited(in_memory)
    assert (report.difference, report.notes) == (None, [])


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ("return 1 / 0", "raised ZeroDivisionError"),
        ("raise SystemExit(3)", "raised SystemExit: 3"),
        ("demand *= 0; raise ValueError('two\\nlines')", "raised ValueError: two lines"),
        ("return demand", "gave out 1500 in all, above the total of 500"),
        ("return [0, 601]", "gave 601 at index 1, not from 0 to the demand of 600"),
        ("return [-1, 0]", "gave -1 at index 0"),
        ("return [0, float('nan')]", "gave nan at index 1"),
        ("return [1]", "returned an array of shape (1,) for 2 users"),
        ("pass", "returned an array of shape ()"),
    ],
)
def test_a_failing_scheme_falls_back_and_says_so(with_scheme, body, why):
    in_memory = with_scheme(f"def share(demand):\n    {body}\n")
    assert_fell_back(in_memory, one_slot(in_memory), why)


def test_a_slow_scheme_falls_back_and_is_tried_again_at_the_next_close(with_scheme, monkeypatch):
    in_memory = with_scheme(
        "import threading\n"
        "go = threading.Event()\n"
        "def share(demand):\n"
        "    go.wait()\n"
        "    return demand / 10\n"
    )
    with monkeypatch.context() as hurried:
        hurried.setattr(plugins, "PATIENCE_S", 0.05)
        assert_fell_back(in_memory, one_slot(in_memory), "gave no answer in 0.05 s")
    sys.modules["own"].go.set()
    assert one_slot(in_memory)["quota_s"] == [90, 60]
    assert in_memory.metric("scheme_fallback") == 0


def test_an_excess_that_is_only_rounding_is_trimmed(with_scheme):
    in_memory = with_scheme("def share(**terms):\n    return [terms['total'] / 2 + 1e-8] * 2\n")
    sent = one_slot(in_memory)
    assert sent["scheme"][0] == "own:share"
    assert 499.999 < math.fsum(sent["quota_s"]) <= 500


def test_the_audit_notes_a_scheme_that_is_gone_and_fails_one_that_changed(with_scheme):
    in_memory = with_scheme("def share(demand):\n    return demand / 10\n")
    one_slot(in_memory)
    module = in_memory.trial.folder / "own.py"
    module.write_text("def share(demand):\n    return demand / 100\n")
    forget()
    assert "ann's quota_s is stored as 90, but works out as 9" in audited(in_memory).difference
    module.unlink()
    forget()
    report = audited(in_memory)
    assert report.difference is None
    assert "only its bounds were checked" in report.notes[0]


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("itf_ccp", "", "did you mean itf-ccp"),
        ("absent:share", "", "No module named 'absent'"),
        ("own:share", "", "has no attribute 'share'"),
        ("own:share", "def share(:", "SyntaxError"),
        ("own:share", "def share(psi): pass", "it needs 'psi', but gets only demand"),
    ],
)
def test_a_scheme_that_cannot_load_is_named_with_the_cause(tmp_path, name, source, message):
    (tmp_path / "own.py").write_text(source)
    plugins.look_also_in(tmp_path)
    with pytest.raises(InputError, match=message):
        plugins.loaded(name)


def test_the_settings_allow_just_the_built_in_names():
    assert tuple(schemes.BUILT_IN) == NAMES
