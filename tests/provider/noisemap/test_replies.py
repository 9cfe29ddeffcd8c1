"""The participants' map: its figures, layers, hints and bounds."""

import json

import h3
import pytest
from msgspec import structs

from hubbub.protocol.messages import Cell, ServiceReply, encode
from provider.noisemap import layers, replies
from provider.noisemap.replies import LiveMap
from provider.rules.map import live
from provider.store import schema
from provider.store.devices import device_corrections
from provider.store.people import users
from tests.support.in_memory import LYON, NOON, reading, walk
from tests.support.trials.maps import map_cells


def by_cell(cells):
    return {cell["h3"]: cell for cell in cells}


def assert_as_surveyed(cells, town):
    """In what was measured. The phones' estimate refits the town only with each layer."""
    names = Cell.__struct_fields__[: Cell.__struct_fields__.index("level_db")]
    wanted = {it.h3: {name: getattr(it, name) for name in names} for it in map_cells(town.trial)}
    seen = by_cell({name: cell[name] for name in names} for cell in cells)
    assert seen == {key: pytest.approx(cell, abs=0.06) for key, cell in wanted.items()}


def user_id(town, name):
    with town.trial.database.read() as connection:
        return users.named(connection, [name])[name].id


def ask(town, noise_map):
    with town.trial.database.read() as connection:
        noise_map.refresh(connection, town.transactions.slot.start, town.now)
    numbers = dict.fromkeys(("now", "charged_s", "until", "remaining_s", "welcome_s"), 0)
    reply = ServiceReply(id='"cells":[]', source="quota", cells=[], **numbers)
    return noise_map.encode(reply, 0, None)


@pytest.mark.parametrize("published", [False, True])
def test_released_cells_have_the_operators_figures(open_town, published, monkeypatch):
    monkeypatch.setattr(live, "_LEAST_QUEUE_ROWS", 25)
    town = open_town(min_contributors=1)
    for hour in range(3):
        for index, user in enumerate(("ann", "bo", "cy")):
            town.upload(user, walk(town.now - 400, 200, 70 * index, laeq_db=50 + 7 * hour + index))
        assert_as_surveyed(town.look()["cells"], town)
        town.close()
        assert_as_surveyed(town.look()["cells"], town)
        if published:
            with town.trial.database.write() as connection:
                device_corrections.overrule(
                    connection, user_id(town, "bo"), {"known_offset_db": hour}
                )
            town.publish()
        town.now += 1800


def test_a_published_layer_spares_the_provider_the_history(open_town, monkeypatch):
    town = open_town(min_contributors=1)
    town.upload("ann", walk(NOON, 100))
    town.close()
    town.publish()
    monkeypatch.delattr(layers, "build")
    town.upload("bo", walk(NOON + 3000, 100))
    town.close()
    town.restart()
    assert_as_surveyed(town.look()["cells"], town)


def test_a_layer_from_looser_rules_is_not_used(open_town):
    town = open_town(min_contributors=1)
    town.upload("ann", walk(NOON, 100))
    town.close()
    town.publish()
    settings = town.trial.settings
    strict = structs.replace(settings, map=structs.replace(settings.map, min_contributors=2))
    assert json.loads(ask(town, LiveMap(strict)))["cells"] == []


def test_the_erased_the_distrusted_and_the_old_leave_the_map(open_town):
    town = open_town(min_contributors=1)
    for index, user in enumerate(("liar", "ann", "erased")):
        town.close()
        town.upload(user, [reading(town.now, 500 * index, laeq_db=50 + index)])
    assert len(town.look()["cells"]) == 3
    with town.trial.database.write() as connection:
        theirs = schema.visits.c.user_id == user_id(town, "erased")
        connection.execute(schema.visits.delete().where(theirs))
        device_corrections.overrule(connection, user_id(town, "liar"), {"set_trust": 0})
    town.publish()
    assert [cell["laeq_db"] for cell in town.look()["cells"]] == [51]
    town.close(slots=7 * 24)
    assert town.look()["cells"] == []


@pytest.mark.both_stores
def test_a_shared_map_follows_what_another_provider_stores(open_town, monkeypatch):
    monkeypatch.setattr(replies, "REREAD_S", 0)
    monkeypatch.setattr(replies, "_REST", 0)
    town = open_town()
    other = LiveMap(town.trial.settings, shared=True)
    for step in range(3):
        for index, user in enumerate(("ann", "bo", "cy")):
            shown = json.loads(ask(town, other))["cells"]
            assert sum(cell["seconds"] for cell in shown) == 30 * step
            town.upload(user, walk(NOON + 10 * step, 10, speed=0, laeq_db=70 - 9 * step + index))
    assert_as_surveyed(json.loads(ask(town, other))["cells"], town)


def test_a_hint_promises_what_the_close_then_pays(open_town):
    town = open_town(hints=7)
    for user in ("ann", "bo", "cy"):
        town.upload(user, walk(NOON, 60, speed=0))
    hints = town.look()["hints"]
    crowded = h3.latlng_to_cell(*LYON, 10)
    assert {hint["h3"] for hint in hints[:6]} == set(h3.grid_ring(crowded, 1))
    assert hints[6]["h3"] == crowded
    assert crowded not in {hint["h3"] for hint in town.look("ann")["hints"]}
    followed = {"first": hints[0], "last": hints[6]}
    for user, hint in followed.items():
        town.upload(user, walk(NOON + 900, 60, lat=hint["lat"], lon=hint["lon"]))
    quotas = town.close()
    for user, hint in followed.items():
        assert quotas[user]["contribution"] == pytest.approx(hint["bits"], abs=0.001)


def test_a_reply_is_bounded_and_keeps_the_middle_of_the_box(open_town):
    town = open_town(min_contributors=1)
    middle = h3.latlng_to_cell(*LYON, 10)
    centres = map(h3.cell_to_latlng, h3.grid_disk(middle, 43))
    spots = [reading(NOON - 12 * i, lat=lat, lon=lon) for i, (lat, lon) in enumerate(centres)]
    assert town.upload("ann", spots)["accepted"] > replies.MAX_CELLS
    town.close()
    lat, lon = LYON
    view = town.look(bbox=[lon - 1, lat - 1, lon + 1, lat + 1])
    assert view["truncated"]
    assert 2500 < len(view["cells"]) <= replies.MAX_CELLS
    assert len(encode(view)) < 1e6
    assert set(h3.grid_disk(middle, 25)) <= by_cell(view["cells"]).keys()
    assert not town.look()["truncated"]


def test_the_busiest_cells_leave_out_what_is_held_back(open_town):
    town = open_town()
    noise_map = LiveMap(town.trial.settings)
    for user in ("ann", "bo", "cy"):
        town.upload(user, walk(NOON, 10, speed=0) + walk(NOON + 300, 20, 500, speed=0))
    town.upload("walker", walk(NOON, 600, 1000, speed=0))
    town.close()
    ask(town, noise_map)
    assert [cell.seconds for cell in noise_map.busiest(9)] == [60, 30]
    assert [cell.seconds for cell in noise_map.busiest(1)] == [60]
