"""The routes of a person's own walks, and what a mark does to the map and to earnings."""

from contextlib import ExitStack

import pytest

from provider.close.audit import audit
from provider.people.enrolment import Roster
from provider.people.own import walk_marks
from provider.people.own import walks as own_walks
from provider.review.steps import review
from provider.rules.devices.standing import Offset
from provider.store.devices import device_corrections
from provider.store.ledger import state
from provider.store.people import users
from provider.store.readings import excluded_visits
from provider.system.network import free_port
from tests.support.in_memory import reading, walk
from tests.support.inputs.journeys import northward, readings_along
from tests.support.trials.field_trials import field_rules, go_for_a_walk
from tests.support.trials.offers import open_page
from tests.support.trials.web_trials import ask, login_of, pages_of

SHOWN_AT_ONCE = {"min_contributors": 1}


class Served:
    def __init__(self, provider, url):
        self.provider, self.url = provider, url

    def ask(self, name, path, body=None):
        return ask(self.url, path, body, Authorization=login_of(self.provider, name))

    def walks(self, name):
        return self.ask(name, "/me/walks").json["walks"]

    def walk(self, name, number=0):
        span = self.walks(name)[number]
        return self.ask(name, f"/me/walk?start={span['start']}&end={span['end']}").json

    def mark(self, name, span, off_map=True, **more):
        body = {"start": span["start"], "end": span["end"], "off_map": off_map, **more}
        assert self.ask(name, "/me/mark", body).json == {"off_map": off_map}

    def review(self):
        review(self.provider.trial, self.provider.now)

    def public_cells(self):
        return self.provider.request("viewer")["cells"]


@pytest.fixture
def serve(open_in_memory):
    with ExitStack() as stack:

        def make(**sections):
            provider = open_in_memory(**sections)
            return Served(provider, stack.enter_context(pages_of(provider.trial, free_port())))

        yield make


def test_a_history_has_each_walks_corrected_figures_and_nothing_of_anothers(serve, monkeypatch):
    trial = serve()
    provider, began = trial.provider, trial.provider.now - 1900
    first = walk(began, 200)
    first[10]["laeq_db"], first[150]["laeq_db"] = 40, 83
    # The first runs over the hour, and the second goes over its street again.
    provider.upload("ada", [*first, *walk(began + 400, 100), *walk(began + 900, 50, north_m=3000)])
    provider.upload("bob", walk(began, 30, north_m=9000, laeq_db=70))
    provider.enrol("cy")
    with provider.trial.database.write() as connection:
        ada = users.named(connection, ["ada"])["ada"]
        device_corrections.replace_offsets(connection, {ada.id: Offset(2.5, 1.0, False, 4)})

    monkeypatch.setattr(own_walks, "PAGE_WALKS", 2)
    page = trial.ask("ada", "/me/walks").json
    rest = trial.ask("ada", f"/me/walks?before={page['next']}").json
    far, again, oldest = page["walks"] + rest["walks"]
    assert rest["next"] is None
    assert (oldest["start"], oldest["end"], oldest["measured_s"]) == (began, began + 200, 200)
    assert (oldest["laeq_db"], far["laeq_db"], page["offset_basis"]) == (60.5, 57.5, "crowd")
    assert (oldest["quietest"]["laeq_db"], oldest["quietest"]["time"]) == (37.5, began + 10)
    assert oldest["loudest"]["lat"] == pytest.approx(first[150]["lat"], abs=1e-7)
    cells = trial.ask("ada", "/me/cells").json["cells"]
    assert again["new_places"] == 0
    assert oldest["new_places"] + far["new_places"] == len(cells) > 2
    assert page["totals"] == {
        "walks": 3,
        "measured_s": 350,
        "in_vehicle_s": 0,
        "days": 1,
        "places": len(cells),
    }
    assert cells[0]["laeq_db"] == 57.5

    span = f"/me/walk?start={began}&end={began + 200}&user=ada"
    assert len(trial.ask("ada", span).json["route"]) == 200
    assert {point["laeq_db"] for point in trial.ask("bob", span).json["route"]} == {70}
    assert trial.ask("cy", span).status == 404
    assert trial.ask("cy", "/me/walks").json["totals"] == dict.fromkeys(page["totals"], 0)
    assert trial.ask("cy", "/me/cells").json["cells"] == []
    trial.mark("cy", oldest)
    trial.mark("bob", oldest)
    assert trial.ask("ada", span).json["off_map"] == "none"
    for path, body in (("/me/walks", None), (span, None), ("/me/cells", None), ("/me/mark", {})):
        assert ask(trial.url, path, body).status == 401


def test_a_node_that_never_pauses_has_walks_of_six_hours_with_short_routes(serve):
    trial = serve()
    began = trial.provider.now - 1800 - 7 * 3600
    trial.provider.upload("sill", [reading(began + 10 * n, duration_s=10) for n in range(2520)])
    assert [each["measured_s"] for each in trial.walks("sill")] == [3600, 6 * 3600]
    assert [point["laeq_db"] for point in trial.walk("sill", 1)["route"]] == [60] * 500


@pytest.mark.parametrize("rules", [field_rules(), {}], ids=["field", "paper"])
def test_walks_add_up_to_what_the_close_pays_and_betray_no_lone_other(serve, rules):
    trial = serve(**rules)
    provider = trial.provider
    for name in ("ada", "bob"):
        provider.upload(name, walk(provider.now - 800, 200, 5000 * (name == "bob")))
    alone = trial.walk("ada")["earns"]
    provider.upload("ada", walk(provider.now - 450, 200))
    provider.upload("bob", walk(provider.now - 450, 200, 5000))
    provider.upload("cy", walk(provider.now - 800, 200))
    told = [trial.walk("ada", number)["earns"] for number in (1, 0)]
    bobs = [trial.walk("bob", number)["earns"]["bits"] for number in (1, 0)]
    assert told[0] == alone
    assert alone["bits"] > 4 * told[1]["bits"] > 0
    assert alone["at_most"] == (not rules)

    paid = provider.close()
    assert sum(bobs) == pytest.approx(paid["bob"]["contribution"], abs=0.002)
    assert [trial.walk("ada", number)["earns"] for number in (1, 0)] == told


def test_walks_are_promised_no_more_than_the_limits_of_their_arm_pay(serve):
    trial = serve(**field_rules(arms={"strict": {"bits_per_slot": 2}}))
    provider = trial.provider
    for number, ago_s in enumerate((3 * 3600, 1700, 900)):
        provider.upload("ada", walk(provider.now - ago_s, 300, 500 * number))
    told = [trial.walk("ada", number)["earns"]["bits"] for number in (2, 1, 0)]
    assert told[0] == 0 < told[2] < told[1]
    assert sum(told) == pytest.approx(provider.close()["ada"]["added"], abs=0.002)
    assert sum(told) == pytest.approx(2, abs=0.002)
    assert [trial.walk("ada", number)["earns"]["bits"] for number in (2, 1, 0)] == told


@pytest.mark.parametrize("trust", [0, 0.25])
@pytest.mark.parametrize("when", ["before the close", "after it"])
def test_a_discounted_walk_tells_what_it_really_earns_and_why(serve, trust, when):
    trial = serve(**field_rules())
    provider = trial.provider
    go_for_a_walk(provider, "ada")
    whole = trial.walk("ada")
    assert whole["discount"] is None
    if when == "after it":
        provider.close()
    Roster(provider.trial).overrule(["ada"], set_trust=trust)
    told = trial.walk("ada")
    points = provider.close().get("ada", {}).get("contribution", 0)
    assert told["earns"]["bits"] == pytest.approx(points, rel=0.02)
    assert told["earns"]["bits"] < whole["earns"]["bits"] / 2
    why = {"trust": trust, "by_operator": True, "is_lifted": False, "reasons": []}
    assert told["discount"] == why

    Roster(provider.trial).overrule(["ada"], set_trust=1)
    lifted = None if when == "after it" else why | {"is_lifted": True}
    assert trial.walk("ada")["discount"] == lifted


def test_a_ride_says_so_and_a_free_map_has_no_earnings(serve):
    trial = serve(**field_rules())
    trial.provider.upload("ada", readings_along(northward((300, 14)), trial.provider.now - 300))
    ride = trial.walk("ada")
    assert ride["in_vehicle_s"] > 0.9 * ride["measured_s"]
    totals = trial.ask("ada", "/me/walks").json["totals"]
    for name in ("measured_s", "in_vehicle_s"):
        assert totals[name] == ride[name]
    assert ride["route"][-1]["in_vehicle"]
    assert ride["earns"]["bits"] < 1

    free = serve(arms={"control": {"scheme": "open"}})
    go_for_a_walk(free.provider, "ada")
    assert free.walk("ada")["earns"] is None


@pytest.mark.both_stores
def test_a_mark_hides_a_walk_until_it_is_undone_and_costs_nothing(serve):
    trial = serve(**field_rules(map=SHOWN_AT_ONCE))
    provider = trial.provider
    go_for_a_walk(provider, "ada")
    points = provider.close()["ada"]["contribution"]
    trial.review()
    cells, before = trial.public_cells(), trial.walk("ada")

    trial.mark("ada", before)
    with provider.trial.database.read() as connection:
        assert state.read(connection).reviewed_slot is None
    trial.review()
    assert cells
    assert not trial.public_cells()
    assert trial.walk("ada") == before | {"off_map": "all"}
    assert all(cell["off_map"] for cell in trial.ask("ada", "/me/cells").json["cells"])
    assert provider.close()["ada"]["contribution"] == pytest.approx(points, rel=0.01)

    trial.mark("ada", before, off_map=False)
    trial.review()
    assert trial.public_cells() == cells
    with provider.trial.database.read() as connection:
        report = audit(connection)
    assert (report.difference, report.notes) == (None, [])


@pytest.mark.parametrize("reviewed", [True, False])
def test_a_mark_does_not_let_a_street_earn_again(serve, reviewed, monkeypatch):
    # With no review and a large map, the close adds the latest visits itself.
    monkeypatch.setattr("provider.noisemap.current.MOST_VISITS", 0)

    def second_earnings(marked):
        trial = serve(**field_rules())
        provider = trial.provider
        trial.review()
        go_for_a_walk(provider, "ada")
        go_for_a_walk(provider, "bob", north_m=200)
        first = provider.close()["ada"]["added"]
        if marked:
            trial.mark("ada", trial.walk("ada"))
        if reviewed:
            trial.review()
        provider.now += 600
        go_for_a_walk(provider, "ada")
        second = provider.close()["ada"]["added"]
        assert second < first / 2
        return second

    assert second_earnings(marked=True) == pytest.approx(second_earnings(marked=False))


def test_an_old_pages_mark_may_come_before_its_readings_and_parts_it_from_the_next_walk(serve):
    trial = serve(map=SHOWN_AT_ONCE)
    provider, began = trial.provider, trial.provider.now - 800
    indoors = walk(began, 10, speed=0, laeq_db=90)
    waiting = [[each["time"], each["lat"], each["lon"]] for each in indoors]
    provider.enrol("ada")
    assert not trial.public_cells()
    trial.mark("ada", {"start": began, "end": began + 10}, waiting=waiting)
    provider.upload("ada", indoors)
    assert not trial.public_cells()

    provider.upload("ada", walk(began + 20, 39))
    assert {cell["laeq_db"] for cell in trial.public_cells()} == {60}
    assert {cell["laeq_db"] for cell in trial.ask("ada", "/me/cells").json["cells"]} == {60}
    for off_map in (True, False):
        trial.mark("ada", trial.walk("ada"), off_map)
    listed = [(each["measured_s"], each["off_map"]) for each in trial.walks("ada")]
    assert listed == [(39, "none"), (10, "all")]


def test_a_walk_is_what_lay_between_start_and_stop_and_its_mark_leaves_its_neighbour(serve):
    trial = serve()
    provider, began = trial.provider, trial.provider.now - 800
    provider.upload("ada", walk(began, 8, speed=0) + walk(began + 12, 20) + walk(began + 300, 19))
    for start, end in ((0, 8), (12, 20), (12, 319), (12, 319)):
        assert trial.ask("ada", "/me/walk", {"start": began + start, "end": began + end}).json
    before = trial.walks("ada")
    assert [each["measured_s"] for each in before] == [39, 8]
    trial.mark("ada", before[0])
    assert [each["off_map"] for each in trial.walks("ada")] == ["all", "none"]
    trial.mark("ada", before[0], off_map=False)
    assert trial.walks("ada") == before


def test_bad_requests_get_one_line_and_store_nothing(serve, monkeypatch):
    trial = serve()
    trial.provider.enrol("ada")
    monkeypatch.setattr(walk_marks, "MOST_SPANS", 0)
    mark = {"start": 1000, "end": 2000, "off_map": True}
    for path, body, words in (
        ("/me/walks?before=yesterday", None, "before must be seconds"),
        ("/me/walk?start=nan&end=5", None, "start must be seconds"),
        ("/me/walk?start=5", None, "end must be seconds"),
        ("/me/walk?start=5&end=1e9", None, "at most 86400 s"),
        ("/me/mark", b"{", "a mark is JSON"),
        ("/me/mark", mark | {"off_map": "yes"}, "off_map"),
        ("/me/mark", mark | {"end": 1000}, "after its start"),
        ("/me/mark", mark | {"end": 1000.0001}, "after its start"),
        ("/me/walk", {"start": 1000}, "a walk is JSON"),
        ("/me/mark", mark, "no more can be stored"),
    ):
        answer = trial.ask("ada", path, body)
        assert (answer.status, answer.text.count("\n")) == (400, 1)
        assert words in answer.text
    with trial.provider.trial.database.read() as connection:
        assert excluded_visits.stamp(connection) == (0, 0)


@pytest.mark.parametrize("rules", [field_rules, dict])
def test_only_the_walk_after_a_draw_shows_a_bonus_and_the_ledger_pays_it(serve, rules):
    trial = serve(**rules(offers={"triple": {"factor": 3, "chance": 1 - 1e-12}}))
    provider = trial.provider
    open_page(provider, "ada", draw=False)
    # Both walks are in one quarter of an hour, whose readings are summed together.
    provider.now += 100
    go_for_a_walk(provider, "ada", 60)
    provider.now += 200
    open_page(provider, "ada")
    provider.now += 60
    go_for_a_walk(provider, "ada", 60, north_m=3000)

    told = [trial.walk("ada", number)["earns"] for number in (1, 0)]
    quota = provider.close()["ada"]
    assert told == [trial.walk("ada", number)["earns"] for number in (1, 0)]
    assert "bonus" not in told[0]
    assert told[1]["bonus"] == pytest.approx(quota["bonus"], abs=0.01)
    assert told[0]["bits"] + told[1]["bits"] == pytest.approx(quota["added"], abs=0.01)
