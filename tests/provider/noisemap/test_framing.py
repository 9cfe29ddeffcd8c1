"""The operator's live map, and its cells as a screen gets them."""

import h3.api.basic_int as h3
import numpy as np
import pytest

from provider.noisemap import current
from provider.noisemap.layers import publish
from provider.noisemap.operator_map import all_cells, live_tally
from provider.rules.map import framing
from provider.rules.map.corrections import Corrections
from provider.rules.map.places import Box
from provider.store.readings import visits as stored_visits
from tests.support.in_memory import LYON, reading, walk
from tests.support.trials.marks import mark

WORLD = Box(-180, -90, 180, 90)


def framed(in_memory, view=WORLD, most=None):
    settings = in_memory.trial.settings
    corrections = Corrections({}, settings)
    with in_memory.trial.database.read() as connection:
        tally, _ = live_tally(connection, settings, corrections, in_memory.now)
    return framing.frame(tally, corrections, view, most)


@pytest.mark.both_stores
def test_the_layer_with_the_held_and_the_fresh_is_the_summed_map(in_memory, monkeypatch):
    trial = in_memory.trial
    for name, north_m, level in (("a", 0, 50), ("b", 0, 60), ("c", 0, 70), ("alone", 900, 80)):
        in_memory.upload(name, walk(in_memory.now - 100, 100, north_m, laeq_db=level))
    without_a_layer = framed(in_memory).cells
    in_memory.close()
    publish(trial.database, trial.settings, in_memory.now)
    assert framed(in_memory).cells == without_a_layer
    for _ in range(2):
        in_memory.now += 1000
        in_memory.upload("alone", walk(in_memory.now - 200, 200))
        with trial.database.read() as connection:
            summed = list(all_cells(connection, trial.settings))
        with monkeypatch.context() as patch:
            patch.delattr(stored_visits, "visits_by_cell")
            assert framed(in_memory).cells == summed
        in_memory.close()


def test_a_large_trial_gets_the_layer_alone_however_old(in_memory, monkeypatch):
    trial = in_memory.trial
    in_memory.upload("ann", walk(in_memory.now - 100, 100))
    in_memory.close()
    publish(trial.database, trial.settings, published_at := in_memory.now)
    layer = framed(in_memory).cells
    for _ in range(2):
        in_memory.close()
    in_memory.upload("bob", walk(in_memory.now - 300, 300, 900))
    assert len(framed(in_memory).cells) > len(layer)
    monkeypatch.setattr(current, "MOST_VISITS", 1)
    for name in ("visits_by_cell", "visits_between"):
        monkeypatch.delattr(stored_visits, name)
    assert framed(in_memory).cells == layer
    with trial.database.read() as connection:
        corrections = Corrections({}, trial.settings)
        assert live_tally(connection, trial.settings, corrections, in_memory.now)[1] == published_at


def test_merged_cells_keep_the_energy_and_count_each_person_once(in_memory):
    for name, level in (("ann", 50), ("bob", 70)):
        in_memory.upload(name, walk(in_memory.now - 900, 900, laeq_db=level))
    fine, coarse = framed(in_memory), framed(in_memory, most=4)
    assert len(coarse.cells) <= 4 < len(fine.cells) == coarse.measured
    assert {(cell.laeq_db, cell.contributors) for cell in coarse.cells} == {(67.03, 2)}
    assert sum(cell.seconds for cell in coarse.cells) == 1800
    parents = {h3.cell_to_parent(int(cell.h3, 16), 10 - coarse.merged_by) for cell in fine.cells}
    assert {int(cell.h3, 16) for cell in coarse.cells} == parents
    closer = framed(in_memory, WORLD._replace(north=LYON[0] + 0.002), most=4)
    assert closer.cells
    assert all(cell in fine.cells for cell in closer.cells)
    assert framed(in_memory, WORLD._replace(north=0), most=4).cells == []


@pytest.mark.parametrize("far", [(-33.87, 151.2), (LYON[0] + 0.3, LYON[1])])
def test_a_far_off_reading_is_drawn_but_not_looked_at(in_memory, far):
    in_memory.upload("ann", walk(in_memory.now - 600, 600))
    in_memory.upload("tourist", [reading(in_memory.now, lat=far[0], lon=far[1], duration_s=900)])
    frame = framed(in_memory)
    assert (frame.far_off, len(frame.cells)) == (1, frame.measured)
    assert np.allclose(frame.focus.centre, LYON, atol=0.01)
    assert frame.extent.north - frame.extent.south > 0.29


def test_what_is_set_aside_covers_nothing(in_memory):
    for name, north_m in (("ann", 0), ("indoors", 900)):
        in_memory.upload(name, [reading(in_memory.now, north_m)])
    mark(in_memory, "indoors", in_memory.now, in_memory.now + 1)
    with in_memory.trial.database.read() as connection:
        assert stored_visits.measured_cells(connection) == [h3.latlng_to_cell(*LYON, 10)]


def test_a_town_on_the_date_line_is_not_framed_round_the_world(in_memory):
    for name, lon in (("east", 179.995), ("west", -179.995)):
        in_memory.upload(name, [reading(in_memory.now, lat=-16.8, lon=lon)])
    frame = framed(in_memory)
    assert frame.far_off == 0
    assert 0 < frame.focus.east - frame.focus.west < 0.02
