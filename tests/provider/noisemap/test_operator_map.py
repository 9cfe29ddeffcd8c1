"""The operator's map, its export and its archive."""

import h3
import numpy as np
import pytest
from msgspec import structs

from provider.noisemap.archiving import to_archive
from provider.noisemap.operator_map import all_cells
from provider.records import export_map
from provider.store import schema
from provider.store.devices import device_corrections
from provider.store.people import users
from provider.store.readings import visits as stored_visits
from tests.support.in_memory import LYON, NOON, reading, walk


def cells(in_memory, **options):
    with in_memory.trial.database.read() as connection:
        return list(all_cells(connection, in_memory.trial.settings, **options))


def rule(in_memory, name, **rulings):
    with in_memory.trial.database.write() as connection:
        device_corrections.overrule(connection, users.named(connection, [name])[name].id, rulings)


def test_the_figures_are_those_of_the_readings(in_memory):
    levels = np.random.default_rng(1).normal(60, 6, 200).round(1)
    for part in np.split(np.arange(200), 4):
        in_memory.upload("ann", [reading(NOON + 5 * int(i), laeq_db=levels[i]) for i in part])
    [cell] = cells(in_memory)
    assert cell.laeq_db == pytest.approx(10 * np.log10(np.mean(10 ** (levels / 10))), abs=0.01)
    wanted = np.percentile(levels, (90, 50, 10), method="inverted_cdf")
    assert (cell.l10_db, cell.l50_db, cell.l90_db) == tuple(wanted)
    assert (cell.seconds, cell.contributors, cell.basis) == (200, 1, "crowd")
    assert cell.uncertainty_db == pytest.approx((7**2 + 3.9**2 / 10) ** 0.5, abs=0.01)
    assert (cell.lday_db, cell.lnight_db, cell.lden_db) == (cell.laeq_db, None, None)
    assert [cell.seconds for cell in cells(in_memory, since=NOON + 900)] == [20]
    assert [cell.seconds for cell in cells(in_memory, until=NOON + 900)] == [180]


def test_periods_follow_the_local_clock(open_in_memory):
    in_memory = open_in_memory(clock={"time_zone": "Asia/Kathmandu"})
    seven = NOON - 12 * 3600 + 4500
    times = {seven - 8 * 3600 - 1: 55, seven - 1: 50, seven: 60}
    in_memory.upload("ann", [reading(time, laeq_db=level) for time, level in times.items()])
    [cell] = cells(in_memory)
    assert (cell.lday_db, cell.levening_db, cell.lnight_db) == (60, 55, 50)


def test_a_period_with_too_little_data_says_so_and_gives_no_lden(in_memory):
    def measure(hours_ago, level_db, duration_s):
        time = NOON - hours_ago * 3600
        in_memory.upload("ann", [reading(time, laeq_db=level_db, duration_s=duration_s)])

    measure(15, 55, 60)
    measure(10, 50, 1)
    measure(1, 60, 60)
    [cell] = cells(in_memory)
    assert (cell.lnight_db, cell.lden_db, cell.thin_periods) == (50, None, ("night",))
    measure(9, 50, 60)
    [cell] = cells(in_memory)
    assert (cell.lden_db, cell.thin_periods) == (60, ())


def test_offsets_and_trust_apply_on_the_way_out_unless_raw(in_memory):
    in_memory.upload("ann", walk(NOON, 10, speed=0, laeq_db=70))
    in_memory.upload("liar", walk(NOON, 10, speed=0, laeq_db=120))
    in_memory.upload("liar", walk(NOON + 900, 10, 1000, speed=0, laeq_db=110))
    rule(in_memory, "ann", known_offset_db=8.0)
    rule(in_memory, "liar", set_trust=0.0)
    [shared] = cells(in_memory)
    assert (shared.laeq_db, shared.l10_db, shared.basis) == (62, 62, "reference")
    assert (shared.contributors, shared.seconds) == (1, 10)
    raw = {(cell.laeq_db, cell.basis) for cell in cells(in_memory, raw=True)}
    assert raw == {(110, "raw"), (116.99, "raw")}


@pytest.mark.both_stores
def test_neither_chunks_nor_the_archive_change_a_measured_level(open_in_memory, monkeypatch):
    in_memory = open_in_memory(clock={"time_zone": "Asia/Kolkata"})
    random = np.random.default_rng(2)
    for user in ("ann", "bo", "cy"):
        times = range(NOON - 20 * 3600, NOON, 700)
        spots = [(t, random.uniform(0, 600), random.normal(60, 8)) for t in times]
        in_memory.upload(user, [reading(t, m, laeq_db=level) for t, m, level in spots])
    rule(in_memory, "ann", known_offset_db=-3.3)
    rule(in_memory, "bo", set_trust=0.25)

    def levels():
        estimated = ("level_db", "level_sd_db", "period_db", "period_sd_db")
        unnamed = dict.fromkeys(("contributors", "uncertainty_db", "basis", *estimated))
        return [structs.replace(cell, **unnamed) for cell in cells(in_memory)]

    whole = levels()
    assert len(whole) > 3
    monkeypatch.setattr(stored_visits, "_ROWS_PER_CHUNK", 17)
    assert levels() == whole
    for before in (NOON - 9 * 3600 + 1, NOON):
        with in_memory.trial.database.write() as connection:
            to_archive(connection, in_memory.trial.settings, before)
            connection.execute(schema.visits.delete().where(schema.visits.c.start < before))
        assert levels() == whole
    assert all(1 <= cell.contributors <= 3 for cell in cells(in_memory))


def test_the_export_has_closed_anticlockwise_hexagons_in_lon_lat(in_memory):
    in_memory.upload("ann", [reading(NOON)])
    in_memory.upload("bo", [reading(NOON, lat=-16.8, lon=180)])
    with in_memory.trial.database.read() as connection:
        features = list(export_map.features(export_map.rows(connection, in_memory.trial.settings)))
    places = {h3.latlng_to_cell(*spot, 10) for spot in (LYON, (-16.8, 180))}
    assert {feature["properties"]["h3"] for feature in features} == places
    for feature in features:
        row, shape = feature["properties"], feature["geometry"]
        assert (tuple(row), row["laeq_db"], row["seconds"]) == (export_map.COLUMNS, 60, 1)
        if abs(row["lon"]) > 179:
            west, east = sorted(np.array(ring)[:, 0].mean() for [ring] in shape["coordinates"])
            assert (shape["type"], -180 < west < -179.99, 179.99 < east < 180) == (
                "MultiPolygon",
                True,
                True,
            )
            continue
        [ring] = shape["coordinates"]
        assert (len(ring), ring[0]) == (7, ring[-1])
        x, y = (np.array(ring) - (row["lon"], row["lat"])).T
        assert np.hypot(x, y).max() < 0.002
        assert np.all(x[:-1] * y[1:] > x[1:] * y[:-1])
