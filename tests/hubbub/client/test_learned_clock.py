from hubbub.client.learned_clock import LearnedClock


def clock_at_1000(speed=1):
    clock = LearnedClock()
    clock.set_speed(speed, 0)
    clock.observe(1000, received=10)
    return clock


def test_a_receipt_that_was_held_up_does_not_turn_the_clock_back():
    clock = clock_at_1000(speed=60)
    clock.observe(1030, received=15, asked=10)
    assert clock.at(15) == 1300


def test_a_later_stamp_moves_the_clock_forward():
    clock = clock_at_1000()
    clock.observe(9000, received=11)
    assert clock.at(12) == 9001


def test_a_ping_corrects_a_device_that_ran_ahead():
    clock = clock_at_1000()
    clock.observe(1095, received=110.5, asked=110)
    assert clock.at(110.5) == 1095


def test_a_new_speed_counts_from_when_it_was_heard():
    clock = clock_at_1000()
    clock.set_speed(100, 20)
    assert clock.at(21) == 1110
