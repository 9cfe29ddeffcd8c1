"""Every device's offset, from the places and times that it shares with others, in one fit.

The LAeq of a stay (one device, one cell, one hour) is taken to be the sum of

    the device's offset + the cell's level + the hour of the day
    + the spot that this device favours in the cell + what went on in the cell in that hour + noise.

Each term has a prior around 0. So meeting at the same time counts for more than passing later,
a thousand meetings in one cell count for less than twenty in different ones, and thin evidence
moves an offset only a little.

With streets, levels are taken less the streets' own, and a cell is expected to lie near them. That
links phones that never shared a cell. Without streets nothing is expected of a cell, so that a
loud district is never taken for loud microphones. `provider.rules.map.estimate` takes it from here.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg, splu

from hubbub.acoustics.levels import to_level
from hubbub.units import HOUR_S
from provider.rules.arrays import Flags, Floats, Ints, group_numbers, opens_run, order_of, sums
from provider.rules.devices.gains import Devices
from provider.rules.devices.standing import MAX_OFFSET_DB, Offset, Standing
from provider.rules.map.estimate import NO_STREETS_DB
from provider.rules.map.visits import Visits
from provider.settings.sections import ContributionSettings

LEAST_TRUST = 0.5
SPOT_SD_DB = 2.5
EVENT_SD_DB = 2.5
NOISE_SD_DB = 2.5
TIME_OF_DAY_SD_DB = 3.0
# The second is so wide as to say nothing.
_BESIDE_STREETS_SD_DB, _ANY_SD_DB = 2.5, 1000.0
# The streets can be far out for a windowsill, so they judge only a device that has been about.
_LEAST_CELLS = 5
_WITNESSES = 4
# Errors follow Student's t with this many degrees of freedom, by reweighting so many times.
_FREEDOM, _REWEIGHTINGS = 4, 5
_SETTLED_DB = 0.05
# Draws of the error make an uncertainty steadier, and a small fit can afford more of them.
_DRAWS, _DRAWS_IF_SMALL, _SMALL = 16, 48, 100_000
# Up to about this many stays, a fit that factors once takes a tenth of the CPU of one that iterates
# for each draw. Factors can grow much faster than the stays do, so a larger fit iterates.
_MOST_FACTORED = 10_000
_VISITORS_KEPT = 8
# The fit's memory and time grow with its visits, so the devices share this many between them.
MOST_VISITS, LEAST_PER_DEVICE = 400_000, 20
# The columns of `Visits` that are used.
COLUMNS = ("user", "cell", "start", "placed_s", "seconds", "energy", "street_energy")


def gathered(pieces: Iterable[Visits], devices: Devices, people: int) -> Visits:
    """The visits by device and not by user, thinned as they come if they are too many."""
    per_device = max(MOST_VISITS // max(1, people), LEAST_PER_DEVICE)
    held, fresh, thinned = [Visits.of([], COLUMNS)], 0, False
    for piece in pieces:
        held.append(piece.replace(user=devices.of(piece.user, piece.start)))
        fresh += len(piece.user)
        if fresh > MOST_VISITS:
            held, fresh, thinned = [thin(Visits.join(held), per_device)], 0, True
    visits = Visits.join(held)
    return thin(visits, per_device) if thinned else visits


def thin(visits: Visits, per_device: int) -> Visits:
    """Each device's latest visit to each of its cells, then those before, up to `per_device`.

    Age alone drops nothing. A cell also keeps its latest few visitors, or a fixed meter could be
    left with nobody that it has met.
    """
    visits = visits.take(order_of(visits.user, visits.cell, -visits.start))
    repeat = _places_in_runs(visits.user, visits.cell)
    kept = np.zeros(len(repeat), bool)
    order = order_of(visits.user, repeat, -visits.start)
    kept[order] = _places_in_runs(visits.user[order]) < per_device
    latest = np.flatnonzero(repeat == 0)
    order = latest[order_of(visits.cell[latest], -visits.start[latest])]
    kept[order] |= _places_in_runs(visits.cell[order]) < _VISITORS_KEPT
    return visits.take(kept)


def learn(
    visits: Visits, standings: Mapping[int, Standing], model: ContributionSettings
) -> dict[int, Offset]:
    """An offset for each trusted device that is linked to another and has no known one.

    One that was calibrated side by side counts as known, to within its uncertainty.
    """
    distrusted = [user for user, its in standings.items() if its.trust < LEAST_TRUST]
    stays, modelled = _linked_stays(visits, distrusted)
    if not len(stays.user):
        return {}
    ids, user = np.unique(stays.user, return_inverse=True)
    theirs = [standings.get(each, Standing()) for each in ids.tolist()]
    is_known = np.array([its.basis in ("known", "side_by_side") for its in theirs])
    known_db = is_known * np.array([its.offset_db for its in theirs])
    known_sd_db = is_known * np.array([its.offset_sd_db or 0 for its in theirs])
    trust = np.array([its.trust for its in theirs])

    # A crowd's references, less their known offsets, act as one more device, and the others are
    # then measured against it. Held at 0 instead, it would be outvoted by a large crowd's priors.
    crowd = _crowds(user, np.where(modelled, -1, stays.cell))
    reference = len(ids) + crowd
    pinned = np.isin(crowd, crowd[is_known])
    device = np.where(is_known, reference, np.arange(len(ids)))[user]
    street_db = np.nan_to_num(to_level(stays.street_power()), nan=NO_STREETS_DB)
    level_db = to_level(stays.energy / stays.seconds) - street_db - known_db[user]
    sampling = model.visit_sd_db**2 * model.decorrelation_s / (stays.placed_s + 1e-9)
    variance = (NOISE_SD_DB**2 + sampling + known_sd_db[user] ** 2) / trust[user]

    fit = _Fit(stays, modelled, device, int(reference.max()) + 1, variance, model.device_sd_db)
    fit.solve(level_db - np.median(level_db))
    # Under the paper's rules an offset's uncertainty sets pay, which the next step must not move.
    own_variance, draws_db = fit.errors()
    reads_db = fit.with_no_one_deciding(_witnessed(user, stays.start, is_known))
    count = len(ids)
    offset_db = (reads_db[:count] - pinned * reads_db[reference]).clip(
        -MAX_OFFSET_DB, MAX_OFFSET_DB
    )
    sd_db = np.sqrt(
        own_variance[:count]
        + pinned * own_variance[reference]
        + np.mean((draws_db[:, :count] - pinned * draws_db[:, reference]) ** 2, axis=0)
    )
    columns = (ids, offset_db.round(2), sd_db.round(2), pinned, np.bincount(user))
    rows = zip(*(column[~is_known].tolist() for column in columns), strict=True)
    return {
        who: Offset(offset_db=db, sd_db=sd, pinned=is_pinned, meetings=met)
        for who, db, sd, is_pinned, met in rows
    }


class _Fit:
    """Weighted least squares with priors. The unknowns begin with the devices, then the spots."""

    def __init__(
        self,
        stays: Visits,
        modelled: Flags,
        device: Ints,
        devices: int,
        variance: Floats,
        device_sd_db: float,
    ) -> None:
        self._spot, spot_row = group_numbers(stays.user, stays.cell)
        self._spot_device = device[spot_row]
        self._devices = slice(devices)
        self._spots = slice(devices, devices + len(spot_row))
        event, event_row = group_numbers(stays.cell, stays.start)
        cell, cell_row = group_numbers(stays.cell)
        cell_sd_db = np.where(modelled[cell_row], _BESIDE_STREETS_SD_DB, _ANY_SD_DB)
        first_cell = self._spots.stop + len(event_row)
        self._cells = slice(first_cell, first_cell + len(cell_row))
        self._hours = slice(self._cells.stop, self._cells.stop + 24)
        terms: list[tuple[Ints, int, Floats | float]] = [
            (device, devices, device_sd_db),
            (self._spot, len(spot_row), SPOT_SD_DB),
            (event, len(event_row), EVENT_SD_DB),
            (cell, len(cell_row), cell_sd_db),
            (stays.start // HOUR_S % 24, 24, TIME_OF_DAY_SD_DB),
        ]
        if modelled.any():
            # How far the whole town is from what its streets give.
            terms.append((modelled.astype(np.int64), 2, np.array([1 / _ANY_SD_DB, _ANY_SD_DB])))
        sizes = [size for _, size, _ in terms]
        columns = np.stack([number for number, _, _ in terms], axis=1, dtype=np.int32)
        columns += np.cumsum([0, *sizes[:-1]], dtype=np.int32)
        row_starts = np.arange(0, columns.size + 1, len(terms), dtype=np.int32)
        self._design = sparse.csr_array(
            (np.ones(columns.size), columns.ravel(), row_starts), (len(device), sum(sizes))
        )
        self._prior_variance = np.concatenate([np.full(size, sd**2.0) for _, size, sd in terms])
        self._prior = 1 / self._prior_variance
        self._variance = variance
        self._weight = 1 / variance

    def solve(self, level_db: Floats) -> None:
        """Wild stays and wild places (a room indoors) lose their say."""
        self._level_db = level_db
        self._found = self._solved(self._pull(self._weight * level_db))
        for _ in range(_REWEIGHTINGS):
            self._reweigh()

    def with_no_one_deciding(self, witnessed: Flags) -> Floats:
        """How high each device reads, once no one of them can move the others far.

        The priors that hold a crowd's middle are bounded, and hours of the day that are not
        `witnessed` are held at 0.
        """
        devices = self._devices
        self._prior[self._hours][~witnessed] = _ANY_SD_DB
        for _ in range(_REWEIGHTINGS):
            before = self._found[devices]
            self._prior[devices] = _bounded(before, self._prior_variance[devices])
            self._reweigh()
            if np.sqrt(np.mean((self._found[devices] - before) ** 2)) < _SETTLED_DB:
                break
        return self._found[devices]

    def _reweigh(self) -> None:
        found = self._found
        self._weight = _robust(self._level_db - self._design @ found, self._variance)
        for places in (self._spots, self._cells):
            self._prior[places] = _robust(found[places], self._prior_variance[places])
        self._found = self._solved(self._pull(self._weight * self._level_db), found)

    def errors(self) -> tuple[Floats, Floats]:
        """Each device's variance if the city were known, and draws of the error that it is not.

        The exact answer is the diagonal of an inverse that is too large to form.
        """
        spot_weight = sums(self._spot, self._weight)
        share = 1 / (1 + spot_weight / self._prior[self._spots])
        prior = self._prior[self._devices]
        own_variance = 1 / (prior + sums(self._spot_device, share * spot_weight, len(prior)))
        rng = np.random.default_rng(0)
        draws = np.empty((_DRAWS_IF_SMALL if len(self._weight) < _SMALL else _DRAWS, len(prior)))
        solved = self._factored() if len(self._weight) < _MOST_FACTORED else self._solved
        for draw in draws:
            on_stays = rng.standard_normal(len(self._weight)) * np.sqrt(self._weight)
            on_priors = rng.standard_normal(len(self._prior)) * np.sqrt(self._prior)
            city = solved(self._pull(on_stays) + on_priors)
            city[: self._spots.stop] = 0
            pull = share * sums(self._spot, self._weight * np.asarray(self._design @ city))
            draw[:] = own_variance * sums(self._spot_device, pull, len(prior))
        return own_variance, draws

    def _pull(self, on_stays: Floats) -> Floats:
        return np.asarray(self._design.T @ on_stays)

    def _factored(self) -> Callable[[Floats], Floats]:
        normal = self._design.T @ sparse.diags_array(self._weight) @ self._design
        normal = sparse.csc_array(normal + sparse.diags_array(self._prior))
        factors = splu(normal, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return lambda pull: np.asarray(factors.solve(pull), np.float64)

    def _solved(self, pull: Floats, guess: Floats | None = None) -> Floats:
        design, transposed = self._design, self._design.T
        normal = LinearOperator(
            (len(pull), len(pull)),
            matvec=lambda x: transposed @ (self._weight * (design @ x)) + self._prior * x,
            dtype=np.float64,
        )
        scaling = sparse.diags_array(1 / (transposed @ self._weight + self._prior))
        found, _ = cg(normal, pull, guess, rtol=1e-5, maxiter=1000, M=scaling)
        return np.asarray(found, np.float64)


def _robust(error: Floats, variance: Floats | float) -> Floats:
    return np.asarray(np.minimum(1 / variance, (_FREEDOM + 1) / (_FREEDOM * variance + error**2)))


def _bounded(reads_db: Floats, variance: Floats) -> Floats:
    """The devices' priors are all that says where a crowd's middle is.

    So none pulls on it harder than at one standard deviation, and beyond two it lets go.
    """
    away = np.maximum(1, np.abs(reads_db) / np.sqrt(variance))
    return np.asarray(np.minimum(1, 2 / away) ** 2 / away / variance)


def _witnessed(user: Ints, start: Ints, is_known: Flags) -> Flags:
    """The hours of the day that a reference, or several devices, can compare with another hour.

    Any other would be one account's word, and would move everyone who measured only then.
    """
    heard = np.zeros((len(is_known), 24), bool)
    heard[user, start // HOUR_S % 24] = True
    say = (heard.sum(axis=1) > 1) * np.where(is_known, _WITNESSES, 1)
    return np.asarray(say @ heard >= _WITNESSES)


def _linked_stays(visits: Visits, left_out: list[int]) -> tuple[Visits, Flags]:
    """Visits added up by the hour, where they link devices, and those that the streets link."""
    visits = visits.take((visits.placed_s > 0) & ~np.isin(visits.user, left_out))
    hour = visits.start // HOUR_S * HOUR_S
    stay, row = group_numbers(visits.cell, visits.user, hour)
    totals = {name: sums(stay, getattr(visits, name)) for name in COLUMNS[3:]}
    stays = Visits(user=visits.user[row], cell=visits.cell[row], start=hour[row], **totals)
    cell, first = np.cumsum(opens_run(stays.cell)) - 1, opens_run(stays.cell, stays.user)
    on_streets = stays.street_energy > 0
    walkers, cells = np.unique(stays.user[first & on_streets], return_counts=True)
    walkers = walkers[cells >= _LEAST_CELLS]
    judged = on_streets & np.isin(stays.user, walkers) & (len(walkers) > 1)
    modelled = sums(cell, judged)[cell] > 0
    linked = modelled | (sums(cell, first)[cell] > 1)
    return stays.take(linked), modelled[linked]


def _crowds(user: Ints, cell: Ints) -> Ints:
    """For each user, the number of the group that shared cells link them to."""
    users = int(user.max()) + 1
    node = users + np.unique(cell, return_inverse=True)[1]
    size = int(node.max()) + 1
    links = sparse.coo_array((np.ones(len(user), bool), (user, node)), (size, size))
    return connected_components(links, directed=False)[1][:users].astype(np.int64)


def _places_in_runs(*keys: Ints) -> Ints:
    """0 for the first row of each run of equal keys, 1 for the next, and so on."""
    row = np.arange(len(keys[0]))
    return row - np.maximum.accumulate(row * opens_run(*keys))
