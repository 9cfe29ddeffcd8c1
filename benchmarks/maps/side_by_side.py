"""How near simulated phones end to a reference that they lay beside for a minute and a half."""

import sys
from collections import Counter

import numpy as np

from provider.rules.arrays import Floats
from provider.rules.devices.side_by_side import LevelSeries, Match, match

MOST_ERROR_DB = 1.0
OFFSET_SD_DB, CLOCK_ERROR_S, NOISE_SD_DB, HISS_DB = 12, 1, 1, 30
ROOMS, PHONES, SECONDS = 50, 10, 90
_STEPS_PER_S, _MARGIN_S = 20, 60


def room(rng: np.random.Generator, soft_db: float = 45, loud_db: float = 80) -> Floats:
    """Five minutes of sound that changes level every few seconds, and flutters like speech."""
    lengths = rng.integers(_STEPS_PER_S, 6 * _STEPS_PER_S, 300)
    level_db = np.repeat(rng.uniform(soft_db, loud_db, 300), lengths)[: 300 * _STEPS_PER_S]
    return level_db + rng.normal(0, 3, len(level_db))


def heard(
    sound_db: Floats,
    rng: np.random.Generator,
    *,
    offset_db: float = 0,
    ahead_s: float = 0,
    noise_sd_db: float = NOISE_SD_DB,
    hiss_db: float = HISS_DB,
    seconds: int = SECONDS,
) -> LevelSeries:
    """One device's seconds, which begin at any moment. The times are near 0."""
    late = int(rng.integers(_STEPS_PER_S))
    energy = 10 ** (sound_db[_MARGIN_S * _STEPS_PER_S + late :] / 10) + 10 ** (hiss_db / 10)
    level_db = 10 * np.log10(energy[: seconds * _STEPS_PER_S].reshape(seconds, -1).mean(axis=1))
    return LevelSeries(
        time=np.arange(seconds) + late / _STEPS_PER_S + ahead_s,
        duration_s=np.ones(seconds),
        laeq_db=(level_db + offset_db + rng.normal(0, noise_sd_db, seconds)).round(1),
    )


def trial_of(rooms: int) -> tuple[Floats, Counter[str], int]:
    """Matched phones' errors, the others' reasons, and how many matched another room's sound."""
    errors, reasons, fooled = [], Counter[str](), 0
    for seed in range(rooms):
        rng = np.random.default_rng(seed)
        sound_db = room(rng)
        reference = heard(sound_db, rng, noise_sd_db=0.2)
        for offset_db in rng.normal(0, OFFSET_SD_DB, PHONES):
            ahead_s = rng.choice([-CLOCK_ERROR_S, CLOCK_ERROR_S])
            result = match(heard(sound_db, rng, offset_db=offset_db, ahead_s=ahead_s), reference)
            if isinstance(result, Match):
                errors.append(result.difference_db - offset_db)
            else:
                reasons[result] += 1
            fooled += isinstance(match(heard(room(rng), rng), reference), Match)
    return np.array(errors), reasons, fooled


def main() -> int:
    errors, reasons, fooled = trial_of(ROOMS)
    worst_db = np.abs(errors).max()
    print(
        f"{len(errors)} of {ROOMS * PHONES} phones matched (refused: {dict(reasons)}); off by "
        f"{np.sqrt(np.mean(errors**2)):.2f} dB RMS, and {worst_db:.2f} dB at worst "
        f"(target: at most {MOST_ERROR_DB:g}); {fooled} of as many in another room matched"
    )
    return 0 if worst_db <= MOST_ERROR_DB else 1


if __name__ == "__main__":
    sys.exit(main())
