"""Stations: a real meter's figures beside noisemonitor's, and opening a year of a node's seconds.

Run `python -m benchmarks.maps.stations meter FILE` or `python -m benchmarks.maps.stations year`.
"""

import sys
import tempfile
import time
import warnings
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.measuring import apart, cpu_s, peak_mb
from hubbub.recordings.fields import Hints
from hubbub.units import HOUR_S
from provider.people.enrolment import Roster, find
from provider.records.importing import import_file
from provider.review.steps import review
from provider.rules.devices.standing import Standing
from provider.rules.map.visits import IMPORTED, sum_visits
from provider.rules.readings.tracks import Track
from provider.rules.rewards.cost import Profile
from provider.rules.stations.figures import Figures, figures_of
from provider.rules.stations.hours import sum_hours
from provider.store.devices import stations
from provider.store.readings import blocks, running_sums
from provider.trial.folder import Trial
from tests.support.browsers.browser import chromium, fresh_page
from tests.support.servers.served import Served, create_trial

MOST_APART_DB, MOST_OPENING_S, MOST_MB = 0.1, 2, 300
ROUNDS, DAYS = 3, 365


def their_figures(table: Any) -> tuple[Any, Any]:
    """noisemonitor's days and usual day.

    Its night is the two ends of a calendar day, so the hours before 07:00 are moved to the day
    before, which is where Hubbub counts them.
    """
    import noisemonitor

    moved = table.set_axis(table.index - np.where(table.index.hour < 7, 1, 0).astype("m8[D]"))
    with warnings.catch_warnings(action="ignore"):
        days = noisemonitor.summary.periodic(moved.sort_index(), freq="D", values=True)
        return days, noisemonitor.profile.periodic(table, hour1=0, hour2=23, win=HOUR_S)


def their_table(path: Path) -> Any:
    import noisemonitor

    return noisemonitor.load(str(path), datetimeindex=0, valueindexes=1, use_chunks=False)


def apart_db(ours: Figures, days: Any, usual: Any) -> tuple[float, float]:
    """The largest differences, in the days' indicators and in the usual day.

    noisemonitor gives a level however little of a period was measured, and Hubbub needs half.
    """
    mine = np.column_stack([ours.days.period_db, ours.days.lden_db])
    theirs = days[["Lday", "Levening", "Lnight", "Lden"]].to_numpy(float)
    enough = ours.days.coverage >= 0.5
    theirs = np.where(np.column_stack([enough, enough.all(axis=1)]), theirs, np.nan)
    assert (np.isnan(mine) == np.isnan(theirs)).all()
    return np.nanmax(abs(mine - theirs)), np.max(abs(ours.usual_day_db - usual["Leq"].to_numpy()))


def _imported(path: Path) -> tuple[Figures, Track, float]:
    """With the CPU seconds from the file to the figures, in a trial that is there already."""
    with tempfile.TemporaryDirectory() as name, Trial.open(create_trial(Path(name))) as trial:
        began = time.process_time()
        import_file(trial, path, Hints(lat=45.76, lon=4.83, zone=UTC))
        with trial.database.read() as connection:
            [station] = stations.every(connection)
            figures, took_s = station.figures("UTC"), time.process_time() - began
            track = blocks.in_hours(connection, station.user_id, station.hours.hour.tolist())
    return figures, track, took_s


def meter(path: Path) -> bool:
    (ours, track, _), table = _imported(path), their_table(path)
    days_db, usual_db = apart_db(ours, *their_figures(table))
    print(
        f"Largest difference from noisemonitor: {days_db:.3f} dB in the days' indicators, "
        f"{usual_db:.3f} dB in the usual day (target: at most {MOST_APART_DB})"
    )
    rounds = [
        (
            cpu_s(lambda: figures_of(sum_hours(track), Standing(), "UTC")),
            cpu_s(lambda: their_figures(table)),
            _imported(path)[2],
            cpu_s(lambda: their_figures(their_table(path))),
        )
        for _ in range(ROUNDS)
    ]
    pairs = np.median(rounds, axis=0).reshape(2, 2)
    for source, (ours_s, theirs_s) in zip(("memory", "the file"), pairs, strict=True):
        print(
            f"From {source}: {ours_s:.3f} s of CPU against {theirs_s:.3f} s, which is "
            f"{theirs_s / ours_s:.1f} times as fast (target: at least 1)"
        )
    return max(days_db, usual_db) <= MOST_APART_DB and bool((pairs[:, 0] <= pairs[:, 1]).all())


def _store_a_year(folder: Path) -> float:
    """It is put straight into the store. Returns the CPU seconds that summing its hours took."""
    rng, second = np.random.default_rng(0), np.arange(86_400)
    first_s = (int(time.time()) // HOUR_S - 24 * DAYS) * HOUR_S
    with Trial.open(folder) as trial:
        trial.fix_resolution()
        Roster(trial).enrol({"pi": Profile(device="node")})
        grid = trial.settings.map.resolution, trial.settings.clock.slot_s
        for day in range(DAYS):
            level_db = 48 + 8 * np.sin(second * 2 * np.pi / 86_400) + rng.gamma(2, 2, len(second))
            track = Track(
                time_ms=(first_s + 86_400 * day + second) * 1000,
                lat=np.full(len(second), 45.76),
                lon=np.full(len(second), 4.83),
                accuracy_m=np.full(len(second), 5.0),
                laeq_db=level_db,
                duration_ms=np.full(len(second), 1000),
            )
            with trial.database.write() as connection:
                user = np.full(len(second), find(connection, ["pi"])[0].id)
                blocks.add(connection, IMPORTED, user, track)
                visits = sum_visits(user, track, np.ones(len(second)), *grid)
                running_sums.add_visits(connection, IMPORTED, visits)
        took_s = cpu_s(lambda: stations.sum_changed(trial.database, trial.settings, trial.now()))
        review(trial)
    return took_s


def _children_cpu_s() -> float:
    return sum(sum(each.cpu_times()[:4]) for each in psutil.Process().children(recursive=True))


def year() -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder = create_trial(Path(name))
        summing_s = apart(_store_a_year, folder)
        print(f"Summing {DAYS * 86_400:,} readings, once: {summing_s:.1f} s of CPU", flush=True)
        with Served(folder) as served, chromium(whole=True) as browser, fresh_page(browser) as page:
            began, before_s = time.monotonic(), _children_cpu_s()
            page.goto(f"{served.url}/operator#password={served.trial.keys.operator_password}")
            page.locator("#stations-card .plot").first.wait_for()
            took_s, spent_s = time.monotonic() - began, _children_cpu_s() - before_s
            megabytes = peak_mb(served.process.pid)
    print(
        f"From opening the operator's page to the plots: {took_s:.2f} s (target: under "
        f"{MOST_OPENING_S}), with {spent_s:.2f} s of CPU in the browser and the provider together. "
        f"The provider's peak is {megabytes:.0f} MB (target: under {MOST_MB})"
    )
    return took_s < MOST_OPENING_S and megabytes < MOST_MB


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["meter", file]:
            sys.exit(not meter(Path(file)))
        case ["year"]:
            sys.exit(not year())
    sys.exit(__doc__)
