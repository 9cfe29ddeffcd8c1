"""The public API, as a researcher uses it."""

import re
import traceback

import numpy as np
import pandas as pd
import pytest

from hubbub.errors import InputError
from provider.settings import file
from provider.settings.presets import values_of
from testbed.simulation import (
    ModelError,
    PhonePage,
    Responder,
    Tables,
    Trip,
    Volunteers,
    simulate,
)
from tests.support.pages import code_blocks, page

MANUAL = page("mechanisms.md")
TRIPLE = {"factor": 3, "chance": 0.5}


def few(**changes):
    return Volunteers(**{"people": 12, "days": 3} | changes)


def frames(tables):
    return Tables._make(map(pd.DataFrame, tables))


@pytest.fixture(scope="module")
def habits():
    return frames(simulate(crowd=few()))


@pytest.fixture(scope="module")
def responding():
    return frames(simulate(crowd=few(elasticity=1)))


def test_the_tables_agree_with_one_another(responding):
    runs, people, slots, person_slots, _ = responding
    assert len(person_slots.set_index(["person", "slot_start"]).index.unique()) == 12 * 72
    for name in ("measured_s", "map_s"):
        assert runs[name].item() == pytest.approx(people[name].sum())
        assert people[name].tolist() == pytest.approx(
            person_slots.groupby("person")[name].sum().tolist()
        )
        assert runs[name].item() > 0
    assert slots.granted_s.tolist() == pytest.approx(
        person_slots.groupby("slot_start").quota_s.sum().tolist()
    )


def test_the_manual_names_every_column_and_field(responding):
    names = {*PhonePage._fields, *(name for table in responding for name in table)}
    assert names - set(re.findall(r"`(\w+)`", MANUAL)) == set()


def test_at_elasticity_0_a_responder_does_what_the_diary_says(habits):
    class Asked(Responder):
        """The built-in class is not even asked at 0."""

    asked = frames(simulate(crowd=few(responder=Asked)))
    for ours, theirs in zip(asked, habits, strict=True):
        pd.testing.assert_frame_equal(ours, theirs)


def test_a_reward_draws_effort_and_equal_shares_draw_none(habits, responding):
    equal = simulate("ea", crowd=few(elasticity=1)).runs
    assert responding.runs.measured_s.item() > 1.1 * habits.runs.measured_s.item()
    assert equal["measured_s"].item() == pytest.approx(habits.runs.measured_s.item(), rel=0.01)


def test_the_pool_grants_nothing_and_still_serves():
    tables = simulate("pool", crowd=few(days=2))
    assert tables.runs["scheme"].tolist() == ["pool"]
    assert not tables.person_slots["quota_s"].any()
    assert tables.person_slots["burst_s"].any()


def test_whoever_leaves_measures_and_looks_no_more(habits):
    class Quitter(Responder):
        def stays(self, page, look):
            return False

    tables = frames(simulate(crowd=few(responder=Quitter)))
    rows = tables.person_slots.merge(tables.people[["person", "left_at"]])
    gone = rows[rows.slot_start >= rows.left_at]
    assert len(gone) == (~rows.present).sum() > 0
    assert not gone[["measured_s", "map_s"]].to_numpy().any()
    assert tables.runs.measured_s.item() < habits.runs.measured_s.item()


def test_seeds_in_processes_give_what_each_gives_alone_and_a_failure_keeps_its_traceback():
    def lottery(*, demand, total, rng):
        return np.minimum(demand, total * rng.dirichlet(np.ones(len(demand))))

    crowd = few(people=6, days=1, elasticity=1)
    together = frames(simulate(lottery, crowd=crowd, seeds=[4, 2], workers=2))
    apart = frames(Tables.join(simulate(lottery, crowd=crowd, seeds=[seed]) for seed in (4, 2)))
    for ours, theirs in zip(together, apart, strict=True):
        pd.testing.assert_frame_equal(ours, theirs)
    assert together.person_slots.quota_s.any()

    class OddError(Exception):
        """It cannot be unpickled."""

        def __init__(self, one, other):
            super().__init__(one + other)

    class Broken(Responder):
        def measure(self, page, habit):
            raise OddError("no", " way")

    said = r"Broken failed for person \d in the slot of 2025-06-02 \d\d:00 .*OddError: no way"
    with pytest.raises(ModelError, match=said) as caught:
        simulate(crowd=few(people=6, responder=Broken), seeds=[1, 2], workers=2)
    assert 'raise OddError("no", " way")' in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("methods", "said"),
    [
        ({"measure": lambda *_: None}, "must return a Trip"),
        ({"measure": lambda *_: Trip(float("nan"))}, "a trip lasts from 0"),
        ({"measure": lambda *_: Trip(60, (45.7, 4.8))}, "pairs of"),
        ({"stays": lambda *_: None}, "must return True or False"),
        ({"__init__": lambda _: None}, "positional argument"),
    ],
)
def test_a_class_that_answers_wrongly_is_told_how(methods, said):
    with pytest.raises(ModelError, match=f"Mine failed for person.*{said}"):
        simulate(crowd=few(responder=type("Mine", (Responder,), methods)))


def test_a_function_that_overspends_stops_the_run():
    with pytest.raises(ModelError, match=r"in the slot of 2025.*not from 0 to the demand"):
        simulate(lambda demand: demand + 1, crowd=few())


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: simulate("itf-cpp"), "did you mean itf-ccp"),
        (lambda: simulate(["ea", "idf"]), "one name or one function"),
        (lambda: simulate(lambda points: points), "it needs 'points'"),
        (lambda: simulate(settings="feild"), "did you mean field"),
        (lambda: simulate(settings="no/such/trial"), "holds no hubbub.toml"),
        (lambda: simulate(settings=3), "settings must be"),
        (lambda: simulate(settings={"quota": {"alpah": 0.1}}), "did you mean quota.alpha"),
        (lambda: simulate(settings={"offers": {"x": TRIPLE | {"area": [0, 0, 1, 1]}}}), "x.area"),
        (lambda: simulate(settings={"offers": {"x": TRIPLE | {"starts": "2030-01-01"}}}), "never"),
        (lambda: simulate(seeds=3), "such as range"),
        (lambda: simulate(seeds=[1, 1]), "must differ"),
        (lambda: simulate(crowd=100), "like Volunteers"),
        (lambda: simulate(crowd=few(people=20_000, days=30)), "too many to play"),
        (lambda: few(elasticity=float("nan")), "elasticity must be a number from 0 to 3"),
        (lambda: few(people=2.5), "people must be a whole number"),
    ],
)
def test_bad_arguments_are_named(call, said):
    with pytest.raises(InputError, match=said):
        call()


def test_a_trials_arms_and_offers_are_played_away_from_its_own_town(tmp_path):
    arms = {"flat": {"scheme": "ea"}, "reward": {}}
    offers = {"triple": TRIPLE | {"area": [0, 0, 1, 1], "starts": "2030-01-01"}}
    settings = file.build(values_of("field") | {"arms": arms, "offers": offers})
    (tmp_path / "hubbub.toml").write_text(file.render(settings))
    tables = frames(simulate(settings=tmp_path, crowd=few()))
    assert set(tables.people.arm) == set(arms)
    assert set(tables.people.arm[tables.draws.user]) == {"reward"}
    assert set(tables.draws.drawn) == {0, 1}
    assert tables.draws.groupby("user").time.diff().min() >= 3600


def test_a_won_draw_pays_its_factor_and_counts_its_hour(habits):
    def first_points(tables):
        rows = tables.person_slots
        return rows[rows.contribution > 0].groupby("person").contribution.first()

    shown = []

    class Watcher(Responder):
        def measure(self, page, habit):
            shown.append(page.factor)
            return habit

    sure = {"factor": 3, "chance": 1 - 1e-9, "hours": "00:00-24:00"}
    tables = frames(simulate(settings={"offers": {"x": sure}}, crowd=few(responder=Watcher)))
    assert (first_points(tables) / first_points(habits)).median() == pytest.approx(3, rel=0.01)
    assert max(shown) == 3
    assert 0.9 < tables.draws.measured_s.sum() / tables.runs.measured_s.item() < 1 + 1e-9
    assert (tables.draws.measured_s == 0).any()


def test_the_manual_leads_from_a_mechanism_to_a_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mechanism, sweep, *others = code_blocks(MANUAL, "python")
    assert len(mechanism.splitlines()) <= 20
    small, changed = re.subn(r"(?m)(^PEOPLE, .* = ).*", r"\g<1>6, 1, [1], [0, 1]", sweep)
    assert changed
    exec(mechanism + small, names := {})
    hours = {line.get_label(): line.get_ydata() for line in names["axes"].lines}
    names["plt"].close()
    assert hours["square_root"][1] > hours["ea"][1] == hours["square_root"][0] > 0
    assert (tmp_path / "effort.png").read_bytes().startswith(b"\x89PNG")
    for example in others:
        exec(example, {})
