"""Every figure on the operator's page against the exports, on day 16 of an untidy study."""

import csv
import io
from collections import Counter, defaultdict
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from hubbub.recordings.fields import Hints
from provider.explanation import gathering, wording
from provider.people import notices
from provider.people.enrolment import Roster, find
from provider.people.erasure import erase
from provider.records.importing import import_file
from provider.review.steps import expire, review
from provider.rules.devices.standing import Discount
from provider.rules.study import study_terms
from provider.serve import store_metrics
from provider.store import schema
from provider.store.devices import device_corrections
from provider.store.readings import visits
from provider.system.network import free_port
from provider.trial.folder import Trial
from provider.web.operator.sessions import login_link
from tests.support.browsers.browser import chromium, fresh_page
from tests.support.in_memory import InMemoryProvider, really, walk
from tests.support.servers.served import hubbub, hubbub_json
from tests.support.trials.maps import map_cells
from tests.support.trials.studies import ARMS
from tests.support.trials.web_trials import by_hand, pages_of

FOLLOW_UP_DAYS, WEEK = 10, 7
STATUSES = {
    "measuring": {"keen", "late", "doubted", "cleared"},
    "looking": {"vague"},
    "silent": {"quiet", "watcher"},
    "finished": {"early", "to-the-end"},
    "never": {"invited"},
    "revoked": {"cheat"},
    "node": {"roof"},
    "imported": {"meter"},
}


def measure(provider, name, north_m=0, **fields):
    return provider.upload(name, walk(provider.now - 90, 90, north_m, **fields))


def next_days(provider, days):
    provider.close(24 * days)
    provider.now += 1800


def doubt(trial, *names):
    discounts = device_corrections.encode_discounts(
        [Discount("disagreement", 0.1, "It disagrees.")]
    )
    with trial.database.write() as connection:
        for user in find(connection, names):
            connection.execute(schema.trust.delete().where(schema.trust.c.user_id == user.id))
            row = {"user_id": user.id, "discounts": discounts, "memory": b""}
            connection.execute(schema.trust.insert(), row)


def live(provider):
    trial = provider.trial
    provider.enrol("roof", device="node")
    provider.enrol("invited")
    for place, name in enumerate(("early", "to-the-end", "roof")):
        measure(provider, name, 200 * place)
    next_days(provider, 8)
    for place, name in enumerate(("quiet", "watcher", "keen")):
        measure(provider, name, 300 * place)
    next_days(provider, 1)
    provider.close(11)
    provider.now += 1800
    # In the last hour of their last day, so they spend its quota when they have finished.
    measure(provider, "to-the-end", 900)
    provider.demand("to-the-end", 60)
    provider.close()
    assert provider.request("to-the-end")["source"] != "denied"
    assert measure(provider, "early")["accepted"]
    provider.close(12)
    review(trial, provider.now)
    next_days(provider, 5)
    assert measure(provider, "early")["rejected"] == {"after_follow_up": 90}
    assert measure(provider, "vague", accuracy_m=900)["rejected"] == {"poor_fix": 90}
    assert provider.upload("late", walk(provider.now - 86_400, 60, 1500))["accepted"]
    for place, name in enumerate(("keen", "late", "doubted", "cleared", "roof", "leaver")):
        measure(provider, name, 250 * place)
        provider.demand(name, 300)
    measure(provider, "cheat", 3000, laeq_db=110)
    provider.close()
    for name in ("keen", "late", "watcher", "leaver"):
        provider.request(name)
    table = trial.folder / "meter.csv"
    rows = (f"meter,{provider.now - 900 + n},45.75,4.85,{50 + n}" for n in range(5))
    table.write_text("\n".join(["user,time,lat,lon,laeq_db", *rows]))
    assert import_file(trial, table, Hints()).accepted == 5
    erase(trial, ["leaver"])
    doubt(trial, "doubted", "cleared", "cheat")
    Roster(trial).overrule(["cleared"], set_trust=1)
    Roster(trial).overrule(["cheat"], set_trust=0)
    Roster(trial).revoke(["cheat"])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Its page is open. `api` asks as the page does, and the rest are the exports' rows."""
    folder, port = tmp_path_factory.mktemp("study"), free_port()
    terms = {"follow_up_days": FOLLOW_UP_DAYS, "area": [4.8, 45.7, 4.9, 45.8], "seed": 1}
    Trial.create(folder, {"arms": ARMS, "study": terms, "http": {"port": port, "tiles_url": ""}})

    def exported(what):
        done = hubbub("export", what, "--dir", folder)
        assert done.returncode == 0, done.stderr
        return list(csv.DictReader(io.StringIO(done.stdout)))

    with Trial.open(folder) as trial:
        trial.fix_resolution()
        provider = InMemoryProvider(trial)
        with by_hand(provider):
            trial.now = lambda: provider.now
            live(provider)
        del trial.now
        tables = {what: exported(what) for what in ("days", "map", "ledger")}
        # The page counts an imported device apart from the people.
        tables["imported"] = [row for row in tables["days"] if row["user"] == "meter"]
        tables["days"] = [row for row in tables["days"] if row["user"] != "meter"]
        with pages_of(trial, port), chromium() as browser, fresh_page(browser) as page:
            page.goto(login_link(trial))
            page.locator("#desk").wait_for()

            def api(path, **body):
                ask = """async ([path, body]) => {
                  const { get, post } = await import("/static/operator/provider.js");
                  return (/people|person/.test(path) ? post : get)(`api/${path}`, body);
                }"""
                return page.evaluate(ask, [path, body])

            yield SimpleNamespace(trial=trial, page=page, api=api, **tables)


def by_user(rows):
    found = defaultdict(list)
    for row in rows:
        found[row["user"]].append(row)
    return found


def status_in(days, today):
    """What a person's rows of `export days` say of them."""
    if days[0]["revoked"] == "1":
        return "revoked"
    if days[-1]["date"] < today:
        return "finished"
    if any(float(day["measured_s"]) for day in days[-WEEK:]):
        return "measuring"
    return "silent" if len(days) > WEEK else "looking"


def test_each_person_has_one_status_everywhere(study):
    trial, today = study.trial, max(row["date"] for row in study.days)
    expected = {name: status for status, names in STATUSES.items() for name in names}
    exported = {name: status_in(days, today) for name, days in by_user(study.days).items()}
    assert exported.keys() == expected.keys() - {"invited", "roof", "meter"}
    assert exported.items() <= expected.items()
    assert [(row["arm"], float(row["measured_s"])) for row in study.imported] == [("", 5)]
    assert {row["name"]: row["status"] for row in study.api("people")["people"]} == expected
    listed = hubbub_json("user", "list", "--dir", trial.folder)
    assert {row["user"]: row["status"] for row in listed} == expected
    assert not any(study.api("person", user=name)["is_free"] for name in STATUSES["finished"])
    assert notices.send(trial, "We miss you.", quiet_days=WEEK).people == len(STATUSES["silent"])
    with trial.database.read() as connection:
        families = list(store_metrics._arm_gauges(connection, trial.settings, now := trial.now()))
        everyone = find(connection, expected)
    over = {u.name for u in everyone if study_terms.has_finished(trial.settings, u, now)}
    assert over == STATUSES["finished"]

    [gauge] = (family for family in families if family.name == "hubbub_arm_people")
    gauged = {(each.labels["arm"], each.labels["status"]): each.value for each in gauge.samples}
    summary, arm_of = study.api("overview"), {row["user"]: row["arm"] for row in study.days}
    counted = Counter((arm_of[name], status) for name, status in exported.items())
    for status in ("measuring", "looking", "silent", "finished"):
        assert summary["people"][status] == len(STATUSES[status])
        for arm in summary["arms"]:
            key = arm["arm"], status
            assert arm["people"][status] == gauged[key] == counted[key]


def test_the_answers_at_the_top_are_those_of_the_exports(study):
    people = len(by_user(study.days)) + 1  # One was erased.
    lowered = {row["user"] for row in study.days if row["discounted"] == "1"}
    assert {row["name"] for row in study.api("people", group="discounted")["people"]} == lowered
    *before, today = sorted({row["date"] for row in study.days})
    today_s, last_week_s = (
        sum(float(row["measured_s"]) for row in study.days if row["date"] in dates)
        for dates in ([today], before[-WEEK:])
    )
    for answer, words in {
        "joined": f"{people} people2 of them left. 1 more enrolled, but never seen. "
        "Counted apart: 1 node, 1 imported device.",
        "measuring": f"4 of {people}In the last 7 days. 2 finished. 1 came without measuring. "
        "2 gone quiet. All readings of 1 account were refused.",
        "each-day": f"{last_week_s / WEEK:.0f} sThe mean of the last 7 days. "
        f"Today so far, {today_s / 60:.0f} min.",
        "covered": f"{len(study.map)} of its ",
        "problems": "Trust is in question for 1 account.",
    }.items():
        expect(study.page.locator(f"#{answer}")).to_contain_text(words)


def test_the_charts_strips_and_cards_have_the_exported_days(study):
    charts = study.api("days")
    assert len(charts["dates"]) == 16
    for series in charts["series"]:
        for index, date in enumerate(charts["dates"]):
            rows = [row for row in study.days if (row["arm"], row["date"]) == (series["arm"], date)]
            assert series["joined"][index] == sum(row["day"] == "0" for row in rows)
            assert series["measuring"][index] == sum(float(row["measured_s"]) > 0 for row in rows)
            for name in ("measured_s", "map_s"):
                assert series[name][index] == pytest.approx(sum(float(row[name]) for row in rows))

    listing, names = study.api("people"), ("measured_s", "in_vehicle_s", "map_s")
    strips = {row["name"]: row["daily_s"] for row in listing["people"]}
    for user, rows in by_user(study.days).items():
        lived = {row["date"]: [float(row[name]) for name in names] for row in rows}
        assert strips[user] == [lived.get(date, [0])[0] for date in listing["dates"]]
        card = study.api("person", user=user)
        assert card["day_0"] == rows[0]["date"]
        shown = {day["date"]: [day[name] for name in names] for day in card["days"]}
        assert shown == {date: seconds for date, seconds in lived.items() if any(seconds)}


def test_the_slots_and_quotas_are_those_of_the_ledger(study):
    slots = study.api("slots")["slots"]
    for slot in slots:
        rows = [row for row in study.ledger if int(row["slot_start"]) == slot["start"]]
        assert slot["participants"] == len(rows)
        for name in ("declared_s", "demand_s", "used_s", "burst_s", "quota_s"):
            total = sum(float(row[name]) for row in rows)
            assert slot[name.replace("quota", "granted")] == pytest.approx(total), name
    assert slots[0]["granted_s"]
    assert slots[0]["used_s"]
    open_slot = {
        row["user"]: row for row in study.ledger if row["closed"].lower() in ("0", "false")
    }
    assert "keen" in open_slot
    for person in study.api("people")["people"]:
        for name in ("quota_s", "declared_s", "demand_s", "used_s", "burst_s"):
            row = open_slot.get(person["name"])
            assert person[name] == (row and pytest.approx(float(row[name])))


def test_the_map_is_the_exported_one_and_has_nothing_of_the_cheat(study):
    shown = {cell["h3"]: cell for cell in study.api("map", most=1000)["cells"]}
    assert shown.keys() == {row["h3"] for row in study.map}
    for row in study.map:
        for name in ("laeq_db", "level_db", "level_sd_db", "seconds", "contributors"):
            assert shown[row["h3"]][name] == float(row[name])
    for cells in (shown.values(), study.api("map", live=True)["cells"]):
        assert max(cell["laeq_db"] for cell in cells) < 70
    page = study.trial.folder / "report.html"
    report = hubbub_json("report", "--dir", study.trial.folder, "--out", page)
    assert study.api("coverage")["measured"] == report["coverage"]["cells"] == len(shown)


def test_a_card_says_what_was_refused_and_what_a_ruling_does(study):
    page = study.page
    for name, words in {
        "vague": "90 readings refused90 with a vague or stale position.",
        "early": "StatusFinished",
        "cheat": "their readings earn nothing and are left off the map",
        "cleared": "their readings carry 100% of the usual weight",
    }.items():
        page.get_by_role("button", name=name, exact=True).click()
        expect(page.locator("#person")).to_contain_text(words)
        expect(page.locator("#explanation h3").first).to_be_visible()
        assert ("No discount" in page.inner_text("#discounts")) == (name in ("vague", "early"))
        page.keyboard.press("Escape")


def test_explain_tells_of_a_ruling_that_the_slot_did_not_have(in_memory):
    def explained():
        with in_memory.trial.database.read() as connection:
            facts, _ = gathering.explain(connection, "ada", None)
        return " ".join(text for each in wording.sections(facts) for text in each.paragraphs)

    def earn():
        in_memory.now += 600
        measure(in_memory, "ada")
        in_memory.demand("ada", 60)
        in_memory.close()

    earn()
    Roster(in_memory.trial).overrule(["ada"], set_trust=0)
    assert "has now set their trust to 0%" in explained()
    earn()
    assert "has now set" not in explained()
    assert "carried 0% of the usual weight" in explained()


def test_retention_archives_nothing_of_an_account_that_was_ruled_out(open_in_memory):
    provider = open_in_memory(store={"retention_days": 1})
    trial = provider.trial
    measure(provider, "ada", speed=0)
    measure(provider, "cheat", 3000, laeq_db=110)
    provider.upload("cheat", walk(provider.now - 7200, 60, 3000, laeq_db=110))
    Roster(trial).overrule(["cheat"], set_trust=0)
    expire(trial.database, trial.settings, really(trial, provider.now + 2 * 86_400))
    assert [cell.laeq_db for cell in map_cells(trial)] == [60]
    with trial.database.read() as connection:
        assert not visits.visitors_in(connection, provider.transactions.slot.start)
        assert len(visits.measured_cells(connection)) == 1
