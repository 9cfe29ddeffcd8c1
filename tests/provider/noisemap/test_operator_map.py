"""The operator's map, its export and its archive."""

import h3
import numpy as np
import pytest
from msgspec import structs

from provider.noisemap.archiving import to_archive
from provider.noisemap.operator_map import survey
from provider.records import export_map
from provider.store import maps, schema, standings, users
from tests.support.in_memory import LYON, NOON, reading, walk


def cells(counter, **options):
    with counter.trial.database.read() as connection:
        return list(survey(connection, counter.trial.settings, **options))


def rule(counter, name, **rulings):
    with counter.trial.database.write() as connection:
        standings.overrule(connection, users.named(connection, [name])[name].id, rulings)


def test_the_figures_are_those_of_the_readings(counter):
    levels = np.random.default_rng(1).normal(60, 6, 200).round(1)
    for part in np.split(np.arange(200), 4):
        counter.upload("ann", [reading(NOON + 5 * int(i), laeq_db=levels[i]) for i in part])
    [cell] = cells(counter)
    assert cell.laeq_db == pytest.approx(10 * np.log10(np.mean(10 ** (levels / 10))), abs=0.01)
    wanted = np.percentile(levels, (90, 50, 10), method="inverted_cdf")
    assert (cell.l10_db, cell.l50_db, cell.l90_db) == tuple(wanted)
    assert (cell.seconds, cell.contributors, cell.basis) == (200, 1, "crowd")
    assert cell.uncertainty_db == pytest.approx((7**2 + 3.9**2 / 10) ** 0.5, abs=0.01)
    assert (cell.lday_db, cell.lnight_db, cell.lden_db) == (cell.laeq_db, None, None)
    assert [cell.seconds for cell in cells(counter, since=NOON + 900)] == [20]
    assert [cell.seconds for cell in cells(counter, until=NOON + 900)] == [180]


def test_periods_follow_the_local_clock(open_counter):
    counter = open_counter(clock={"time_zone": "Asia/Kathmandu"})
    seven = NOON - 12 * 3600 + 4500
    times = {seven - 8 * 3600 - 1: 55, seven - 1: 50, seven: 60}
    counter.upload("ann", [reading(time, laeq_db=level) for time, level in times.items()])
    [cell] = cells(counter)
    assert (cell.lday_db, cell.levening_db, cell.lnight_db, cell.lden_db) == (60, 55, 50, 60)


def test_offsets_and_trust_apply_on_the_way_out_unless_raw(counter):
    counter.upload("ann", walk(NOON, 10, speed=0, laeq_db=70))
    counter.upload("liar", walk(NOON, 10, speed=0, laeq_db=120))
    counter.upload("liar", walk(NOON + 900, 10, 1000, speed=0, laeq_db=110))
    rule(counter, "ann", known_offset_db=8.0)
    rule(counter, "liar", set_trust=0.0)
    shared, alone = sorted(cells(counter), key=lambda cell: cell.laeq_db)
    assert (shared.laeq_db, shared.l10_db, shared.basis) == (62, 62, "reference")
    assert (alone.laeq_db, alone.l50_db, alone.uncertainty_db) == (110, 110, None)
    raw = {(cell.laeq_db, cell.basis) for cell in cells(counter, raw=True)}
    assert raw == {(110, "raw"), (116.99, "raw")}


@pytest.mark.both_stores
def test_neither_chunks_nor_the_archive_change_a_level(open_counter, monkeypatch):
    counter = open_counter(clock={"time_zone": "Asia/Kolkata"})
    random = np.random.default_rng(2)
    for user in ("ann", "bo", "cy"):
        times = range(NOON - 20 * 3600, NOON, 700)
        spots = [(t, random.uniform(0, 600), random.normal(60, 8)) for t in times]
        counter.upload(user, [reading(t, m, laeq_db=level) for t, m, level in spots])
    rule(counter, "ann", known_offset_db=-3.3)
    rule(counter, "bo", set_trust=0.25)

    def levels():
        unnamed = {"contributors": 0, "uncertainty_db": 0, "basis": ""}
        return [structs.replace(cell, **unnamed) for cell in cells(counter)]

    whole = levels()
    assert len(whole) > 3
    monkeypatch.setattr(maps, "_ROWS_PER_CHUNK", 17)
    assert levels() == whole
    for before in (NOON - 9 * 3600 + 1, NOON):
        with counter.trial.database.write() as connection:
            to_archive(connection, counter.trial.settings, before)
            connection.execute(schema.visits.delete().where(schema.visits.c.start < before))
        assert levels() == whole
    assert all(1 <= cell.contributors <= 3 for cell in cells(counter))


def test_the_export_has_closed_anticlockwise_hexagons_in_lon_lat(counter):
    counter.upload("ann", [reading(NOON)])
    counter.upload("bo", [reading(NOON, lat=-16.8, lon=180)])
    with counter.trial.database.read() as connection:
        features = list(export_map.features(connection, counter.trial.settings))
    places = {h3.latlng_to_cell(*spot, 10) for spot in (LYON, (-16.8, 180))}
    assert {feature["properties"]["h3"] for feature in features} == places
    for feature in features:
        row, [ring] = feature["properties"], feature["geometry"]["coordinates"]
        assert (tuple(row), row["laeq_db"], row["seconds"]) == (export_map.COLUMNS, 60, 1)
        assert (len(ring), ring[0]) == (7, ring[-1])
        x, y = (np.array(ring) - (row["lon"], row["lat"])).T
        assert np.hypot(x, y).max() < 0.002
        assert np.all(x[:-1] * y[1:] > x[1:] * y[:-1])
