"""What is published, as files, from readings that went through ingest and the review."""

import csv
import itertools
import json
import time

import frictionless
import h3
import pytest

from hubbub.clock import Clock
from hubbub.errors import InputError
from hubbub.recordings.fields import Hints
from hubbub.tables.writing import unguard
from provider.people import erasure
from provider.people.own import terms as own_terms
from provider.people.own.walk_marks import mark
from provider.records.importing import import_file
from provider.records.open_data.files import write_data
from provider.records.open_data.gathering import gather
from provider.records.open_data.record import licence_of
from provider.review.steps import review
from provider.rules.map.heard import TaggedWalk
from provider.rules.readings.walks import WalkSpan
from provider.store.devices import device_corrections, stations
from provider.store.ledger import state
from provider.store.people import consents, users
from provider.store.readings import heard
from provider.store.study import exclusions
from provider.web.publishing.writing import pages_for, write_site
from provider.web.translations import read_translations
from tests.support.in_memory import NOON, reading, really
from tests.support.inputs.journeys import write_table
from tests.support.inputs.street_towns import LANE_M, give_streets, ladder, point
from tests.support.trials.maps import map_cells

CROWD = ("zelda", "yorick", "xavier", "wanda")
BEGAN = NOON - 5 * 86400
HOME = {"east_m": 900, "north_m": 2500}
AWKWARD = '=1+1, "Rue" <b>'


def stroll(start, level_db, east_m=0, north_m=0, steps=50, step_m=14):
    return [
        reading(
            start + step * 10,
            north_m + step * step_m,
            lon=point(east_m, 0)[0],
            laeq_db=level_db + step * 7 % 5,
            duration_s=10,
        )
        for step in range(steps)
    ]


def at_home(start=BEGAN, steps=400, **place):
    return stroll(start, 35, steps=steps, step_m=0, **(place or HOME))


def tell(town, name, start, tags=("road",), pleasantness=25):
    walk = TaggedWalk(
        account(town, name).id, start * 1000, (start + 500) * 1000, tags, pleasantness
    )
    with town.trial.database.write() as connection:
        heard.put_own(connection, walk)


def account(town, name):
    with town.trial.database.read() as connection:
        return users.named(connection, [name])[name]


def crowd_walks(town, names=CROWD):
    """Each goes up the road and the lane on one morning, with a phone that has its own offset."""
    for number, name in enumerate(names):
        start = BEGAN + 1000 * number
        town.upload(name, stroll(start, 68 + 2 * number))
        town.upload(name, stroll(start + 7200, 52 + 2 * number, east_m=LANE_M))
        tell(town, name, start)


def gathered(town, **options):
    review(town.trial, town.now)
    with town.trial.database.read() as connection:
        return gather(connection, town.trial.settings, **options)


def site_of(town, record, parent):
    (site := parent / "site").mkdir()
    pages, licence = pages_for(read_translations(town.trial.folder), []), licence_of("cc by")
    write_site(record, site, trial=town.trial.settings.trial, pages=pages, licence=licence)
    return site


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def open_town(open_in_memory):
    def make(**sections):
        # These people's levels are so alike that the trust review would take them for copies.
        town = open_in_memory(review={"trust": False}, **sections)
        town.trial.fix_resolution()
        with town.trial.database.write() as connection:
            state.set_clock(connection, Clock(town.now, time.time()))
        give_streets(town.trial, town.now, ladder(name=AWKWARD))
        return town

    return make


@pytest.fixture
def published(tmp_path):
    """Gives the bytes of every file, by name."""
    numbers = itertools.count()

    def publish(town):
        folder = tmp_path / f"data{next(numbers)}"
        paths = write_data(gathered(town), folder, title="Lyon", licence=None)
        return {path.name: path.read_bytes() for path in paths}

    return publish


def test_nothing_that_is_left_out_changes_a_byte(open_town, published, tmp_path):
    plain, town = open_town(), open_town()
    crowd_walks(plain)
    before = published(plain)
    assert {"heard.csv", "skill.csv", "street-names.csv"} < set(before)

    # They come first, so that everyone else's number differs too.
    town.upload("hermit", at_home())
    tell(town, "hermit", BEGAN)
    crowd_walks(town)
    assert published(town) == before
    home = h3.latlng_to_cell(*point(**HOME)[::-1], 10)
    assert home in {cell.h3 for cell in map_cells(town.trial)}

    def offset_db():
        with town.trial.database.read() as connection:
            return device_corrections.of(connection, account(town, "zelda").id).offset_db

    # A lone walk along the streets teaches the review an offset, which must not be used.
    learned_db = offset_db()
    town.upload("zelda", stroll(BEGAN + 40_000, 90, north_m=900))
    assert published(town) == before
    assert offset_db() > learned_db + 1

    for name in ("tester", "excluded", "distrusted", "marker", "leaver", "revoked"):
        town.upload(name, stroll(BEGAN, 85))
        tell(town, name, BEGAN)
    town.enrol("windowsill", device="node")
    town.upload("windowsill", at_home(north_m=300))
    write_table(tmp_path / "meter.csv", at_home(BEGAN - 86400, 720, north_m=300))
    import_file(town.trial, tmp_path / "meter.csv", Hints())
    town.upload("latecomer", stroll(town.now - 600, 85))
    mark(town.trial, account(town, "marker"), WalkSpan(BEGAN, BEGAN + 900), off_map=True)
    ids = {name: account(town, name).id for name in ("tester", "excluded", "distrusted", "revoked")}
    erasure.begin(town.trial, [account(town, "leaver")])
    with town.trial.database.write() as connection:
        users.mark_as_test(connection, ids["tester"])
        users.revoke(connection, ids["revoked"])
        exclusions.put(connection, [ids["excluded"]], "a member of staff")
        device_corrections.overrule(connection, ids["distrusted"], {"set_trust": 0.1})
    assert published(town) == before

    town.upload("neighbour", stroll(BEGAN, 85))
    assert published(town)["map.geojson"] != before["map.geojson"]


def test_a_setting_of_one_shows_nobody_alone_and_a_public_station_is_no_company(open_town):
    town = open_town(map={"min_contributors": 1})
    town.upload("hermit", at_home(steps=30))
    town.enrol("windowsill", device="node")
    town.upload("windowsill", at_home())
    with town.trial.database.write() as connection:
        stations.set_public(connection, "windowsill", is_public=True)
    alone = gathered(town)
    assert (alone.cells, alone.stretches, alone.totals, alone.bounds) == ([], [], None, None)
    assert len(alone.stations) == 1

    town.upload("visitor", at_home(BEGAN + 12 * 3600, steps=30))
    (cell,) = gathered(town).cells
    # One measured by day and the other by night, which neither period may tell.
    assert (cell.contributors, cell.day_db, cell.night_db) == (2, None, None)


def test_the_archive_gives_only_hours_that_had_enough_people(open_town, tmp_path):
    town = open_town(store={"retention_days": 10})
    crowd_walks(town)
    for day in range(3):
        town.upload("hermit", at_home(BEGAN + day * 86400, steps=30))
    town.upload("visitor", at_home(steps=30))
    town.enrol("windowsill", device="node")
    town.upload("windowsill", at_home())
    fresh = gathered(town)
    town.close(slots=24 * 12)
    really(town.trial, town.now)
    old = gathered(town)
    assert town.trial.reading_count() == 0
    assert {cell.cell for cell in old.cells} == {cell.cell for cell in fresh.cells}
    assert (old.totals.people, old.skill) == (4, None)
    assert old.loudest[0].name == AWKWARD
    page = (site_of(town, old, tmp_path) / "index.html").read_text()
    assert "<dt>Hours measured" in page
    assert "<dt>Minutes by a typical" not in page


def test_the_files_are_valid_and_credited_and_name_nobody(open_town, tmp_path):
    town = open_town()
    crowd_walks(town)
    for name in ("windowsill", "balcony"):
        town.enrol(name, device="node")
        town.upload(name, at_home())
    with town.trial.database.write() as connection:
        stations.set_public(connection, "windowsill", is_public=True)
    site = site_of(town, gathered(town, credits=["Lyon's walkers"]), tmp_path)
    folder = site / "data"
    report = frictionless.validate(folder / "datapackage.json")
    assert report.valid, report.flatten(["message"])
    assert len(report.tasks) == len(list(folder.iterdir())) - 1 == 11

    with town.trial.database.read() as connection:
        names = [user.name.encode() for user in users.everyone(connection)]
    files = {path: path.read_bytes().lower() for path in site.rglob("*") if path.is_file()}
    assert len(names) == 6
    assert {site / "index.html", site / "fr.html"} < set(files)
    assert [(name, path) for path in files for name in names if name in files[path]] == []
    dated = [path.name for path in folder.iterdir() if b"2026-12-1" in files[path]]
    assert dated == ["station-days.csv"]
    assert len(rows_of(folder / "stations.csv")) == 1
    assert rows_of(folder / "summary.csv")[0]["time_zone"] == "UTC"
    road, lane = rows_of(folder / "street-names.csv")
    assert (road["name"][0], unguard(road["name"]), lane["name"]) == ("'", AWKWARD, "Quiet Lane")
    assert float(road["level_db"]) - float(lane["level_db"]) == pytest.approx(15, abs=3)
    whole_map = {"h3": "", "source": "road", "people": "4", "answered": "4"}
    assert rows_of(folder / "heard.csv")[0] == whole_map

    package = json.loads((folder / "datapackage.json").read_text())
    licences = {each["path"]: each.get("licenses") for each in package["resources"]}
    assert package["licenses"][0]["name"] == "CC-BY-4.0"
    assert (licences["streets.csv"][0]["name"], licences["cells.csv"]) == ("ODbL-1.0", None)
    credit = json.loads((folder / "map.geojson").read_text())["attribution"]
    assert "Lyon's walkers; © OpenStreetMap contributors (ODbL" in credit


def test_an_empty_trial_is_valid_and_no_licence_is_chosen_for_it(in_memory, tmp_path):
    write_data(gathered(in_memory), tmp_path / "data", title="Lyon", licence=None)
    assert frictionless.validate(tmp_path / "data/datapackage.json").valid
    assert "licenses" not in json.loads((tmp_path / "data/datapackage.json").read_text())
    with pytest.raises(InputError, match=r"one of CC-BY-4\.0.*got 'open'"):
        licence_of("open")


def test_an_import_without_streets_is_published_and_asks_for_a_credit(in_memory, tmp_path):
    rows = [
        {**row, "laeq_db": row["laeq_db"] + step * number % 3, "user": name}
        for number, name in enumerate(CROWD)
        for step, row in enumerate(stroll(BEGAN - (30 + number) * 86400, 60 + number))
    ]
    write_table(tmp_path / "walks.csv", rows)
    import_file(in_memory.trial, tmp_path / "walks.csv", Hints())
    record = gathered(in_memory)
    assert {cell.contributors for cell in record.cells} == {4}
    assert record.totals == (4, 0.6, "2026-11", "2026-11", 8)
    assert (record.stretches, record.untold, record.lacks_credit) == ([], 0, True)


@pytest.mark.parametrize(("may_publish", "untold"), [(False, 4), (True, 1)])
def test_those_who_never_agreed_to_publishing_are_counted(open_town, may_publish, untold):
    town = open_town(study={"may_publish": may_publish})
    crowd_walks(town)
    terms = own_terms.public_terms(town.trial)
    assert terms.get("published_from") == (3 if may_publish else None)
    for name in CROWD[:3]:
        own_terms.agree(town.trial, account(town, name), terms["consent_version"])
    assert gathered(town).untold == untold


@pytest.mark.parametrize(
    ("may_publish", "agreed", "people"),
    [
        (True, [{}], 3),
        (True, [{}, {"published_from": 3}], 4),
        (False, [{}], 4),
        (False, [{"published_from": 5}], 3),
    ],
)
def test_whoever_was_asked_and_has_not_agreed_is_left_out(open_town, may_publish, agreed, people):
    town = open_town(study={"may_publish": may_publish})
    crowd_walks(town)
    wanda = account(town, "wanda")
    with town.trial.database.write() as connection:
        for number, terms in enumerate(agreed):
            consents.add_version(connection, consents.Version(f"v{number}", "", json.dumps(terms)))
            consents.add(connection, wanda.id, f"v{number}", town.now)
    record = gathered(town)
    assert record.totals.people == record.heard.town.people == people == 4 - record.unwilling
