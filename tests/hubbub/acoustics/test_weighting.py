import numpy as np
import pytest

from hubbub.acoustics.weighting import AWeighting
from hubbub.errors import InputError
from tests.support.inputs.sounds import tone

# IEC 61672-1's table, at 1000 * 10^(n/10) Hz for n from -14 (40 Hz) to 11 (12.5 kHz).
NOMINAL_DB = [-34.6, -30.2, -26.2, -22.5, -19.1, -16.1, -13.4, -10.9, -8.6, -6.6, -4.8, -3.2, -1.9]
NOMINAL_DB += [-0.8, 0.0, 0.6, 1.0, 1.2, 1.3, 1.2, 1.0, 0.5, -0.1, -1.1, -2.5, -4.3]
CLASS_1_DB = {0: (-0.7, 0.7), 9: (-2.5, 1.5), 10: (-3, 2), 11: (-5, 2)}


@pytest.mark.parametrize("rate_hz", [32_000, 37_800, 44_100, 48_000, 96_000])
def test_is_inside_the_class_1_limits(rate_hz):
    for n, nominal_db in enumerate(NOMINAL_DB, -14):
        sound = tone(2, hz=1000 * 10 ** (n / 10), rate_hz=rate_hz)
        gain_db = 20 * np.log10(AWeighting(rate_hz)(sound)[rate_hz:].std() / sound.std())
        low_db, high_db = CLASS_1_DB.get(n, (-1, 1))
        assert low_db <= gain_db - nominal_db <= high_db, n


def test_blocks_give_the_same_as_the_whole():
    noise = np.random.default_rng(1).normal(size=48_000)
    whole, pieces = AWeighting(48_000), AWeighting(48_000)
    assert np.array_equal(whole(noise[:100]), pieces(noise[:100]))
    joined = np.concatenate([pieces(block) for block in np.array_split(noise, 37)])
    np.testing.assert_allclose(joined, whole(noise), atol=1e-12)


def test_a_rate_that_cannot_meet_the_limits_is_named():
    with pytest.raises(InputError, match="16000 Hz"):
        AWeighting(16_000)
