"""The operator's answers about stations."""

from itertools import islice

import msgspec

from provider.store.devices import stations
from provider.store.people import crowd
from provider.trial.folder import Trial
from provider.web.operator.people import Named
from provider.web.station_plots import render
from provider.web.translations import built_in

MOST_LISTED = 200


class PublicMark(msgspec.Struct):
    user: str
    is_public: bool


def listing(trial: Trial, _: object) -> dict[str, object]:
    with trial.database.scan() as connection:
        found = stations.every(connection, histograms=False)
        names = [its.name for its in islice(found, MOST_LISTED + 1)]
        silent = crowd.silent_nodes(connection, trial.settings, trial.now())
    return {
        "stations": [{"user": name, "is_silent": name in silent} for name in names[:MOST_LISTED]],
        "has_more": len(names) > MOST_LISTED,
    }


def details(trial: Trial, wanted: Named) -> dict[str, object]:
    with trial.database.scan() as connection:
        station = stations.named(connection, wanted.user)
    figures = station.figures(trial.settings.clock.time_zone)
    return {
        "user": station.name,
        "is_public": station.is_public,
        "trust": station.standing.trust,
        "lat": figures.lat,
        "lon": figures.lon,
        "html": str(render(figures, built_in("en"))),
    }


def mark(trial: Trial, wanted: PublicMark) -> dict[str, object]:
    with trial.database.write() as connection:
        stations.set_public(connection, wanted.user, is_public=wanted.is_public)
    return {"is_public": wanted.is_public}
