"""Marking a stretch of someone's time as indoors or a test."""

from provider.people.enrolment import find
from provider.people.own import walk_marks
from provider.rules.readings.walks import WalkSpan
from provider.store import schema
from provider.store.readings import blocks, excluded_visits


def mark(provider, name, start, end, off_map=True):
    with provider.trial.database.read() as connection:
        [user] = find(connection, [name])
    walk_marks.mark(provider.trial, user, WalkSpan(start, end), off_map=off_map)
    return user


def mark_as_released(provider, name, start, end):
    """As 9863cbc stored it: whole visits, which no import then owns."""
    with provider.trial.database.write() as connection:
        [user] = find(connection, [name])
        tracks = list(blocks.tracks_of(connection, user.id, start, end))
        resolution = provider.trial.settings.map.resolution
        new = set().union(*(excluded_visits.keys(track, resolution) for track in tracks))
        for quarter, cell in new - excluded_visits.of(connection, user.id):
            connection.execute(schema.asides.insert().values((user.id, quarter, cell)))
        connection.execute(schema.import_asides.delete())
