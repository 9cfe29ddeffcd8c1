from benchmarks.maps.calibration import WALKER, in_the_city


def test_calibration_at_least_halves_the_error_of_the_citys_map():
    outcome = in_the_city(people=50, hours=24, seed=0, references=WALKER)
    assert outcome.corrected_db < outcome.raw_db / 2
    assert outcome.corrected_whole_db < outcome.raw_whole_db / 2
    assert outcome.covered >= 0.9
