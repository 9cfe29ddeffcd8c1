"""A participant's routes and loops, from just what their map may show."""

from collections.abc import Sequence
from typing import Any, get_args

from provider.noisemap.replies import LiveMap
from provider.rules.area import Area
from provider.rules.arrays import Floats, Ints
from provider.rules.map import routes
from provider.rules.map.footways import Footways
from provider.rules.map.routes import NoRouteError, Period, Place
from provider.rules.rewards.offers import Offer
from provider.settings.sections import Settings
from provider.store.engine.database import Database
from provider.store.ledger import state
from provider.store.map import streets
from provider.store.people.users import User


class Router:
    """For one thread. It only reads the store, so it works whichever provider leads."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._map = LiveMap(settings, shared=True)
        self._footways: Footways | None = None

    def route(
        self, user: User, start: Place, end: Place, period: Period, now: float, *, has_time: bool
    ) -> dict[str, Any]:
        """Time is asked for last, so that nobody buys some for a trip that cannot be made."""

        def levels(stretches: Ints) -> Floats:
            if not has_time:
                raise NoRouteError("no_time")
            found = self._map.street_levels(user.id, stretches)
            return found.level_db[:, get_args(Period).index(period)]

        return routes.between(self._refreshed(now), start, end, levels).document()

    def loop(
        self, user: User, start: Place, area: Area | None, now: float, offers: Sequence[Offer] = ()
    ) -> dict[str, Any]:
        def worth(cells: Ints) -> Floats:
            return self._map.worth(user.id, cells, now, offers)

        footways, resolution = self._refreshed(now), self._settings.map.resolution
        walk, bits = routes.loop(footways, start, resolution, worth, area)
        return walk.document(bits=bits)

    def _refreshed(self, now: float) -> Footways:
        with self._database.read() as connection:
            if streets.version(connection) is None:
                raise NoRouteError("no_streets")
            self._map.refresh(connection, state.read(connection).open_slot or int(now), now)
        if (found := self._map.streets) is None:
            raise NoRouteError("no_streets")
        if self._footways is None or self._footways.streets is not found:
            self._footways = Footways(found)
        return self._footways
