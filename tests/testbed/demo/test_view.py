import io

import pytest
from msgspec.structs import replace
from rich.console import Console
from rich.text import Text

from testbed.demo.outcome import DemoOutcome, Payoff, Rest, SlotOutcome
from testbed.demo.view import Progress, View


def slot(hour, granted_s, burst_s):
    return SlotOutcome(
        start=hour * 3600,
        participants=60,
        qos=0.9,
        total_s=6000,
        demand_s=9000,
        granted_s=granted_s,
        used_s=3000,
        burst_s=burst_s,
        welcome_s=0,
        denials=0,
        jain=1,
    )


PROGRESS = Progress(
    now=55_000,
    fraction=0.5,
    stored=1234,
    rejected=5,
    slots=[slot(14, 3600, 1200)],
    current=slot(15, 6000, 0),
)


@pytest.mark.parametrize("joining", [False, True])
def test_join_is_suggested_only_to_someone_who_has_not_given_it(joining):
    screen = io.StringIO()
    View(Console(file=screen), joining=joining).invite("link", on_the_lan=False, hurried=True)
    assert ("--join" in screen.getvalue()) != joining


@pytest.mark.parametrize("width", [80, 120])
def test_a_terminal_shows_progress_and_a_row_for_each_slot(width):
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, width=width, _environ={"TERM": "xterm"})
    with View(console) as view:
        view.show(PROGRESS)
    shown = " ".join(Text.from_ansi(screen.getvalue().replace("\r", "")).plain.split())
    assert "14:00 60 0.90 100 150 60 50 20 spare █" in shown
    assert "15:00 60 0.90 100 150 100 50 0 scarce █" in shown
    assert "50% 1,234 stored, 5 rejected" in shown
    assert "…" not in shown


def test_a_log_gets_each_spent_slot_once_and_no_escape_codes():
    log = io.StringIO()
    with View(Console(file=log, force_terminal=False, soft_wrap=True)) as view:
        view.show(PROGRESS)
        view.show(PROGRESS)
    assert log.getvalue() == (
        "1970-01-01 14:00 spare   people 60, QoS 0.90; "
        "minutes on offer 100, demand 150, quota 60, used 50, burst 20\n"
    )


def test_where_points_last_bits_replace_qos_and_the_summary_says_what_paid():
    rests = [(0, 9, 600), (2, 3, 120), (4, 1, 360)]
    payoff = Payoff(
        third_bits=[1, 2, 3],
        third_quota_s=[30, 60, 180],
        rests=[Rest(hours=h, quotas=n, mean_quota_s=s) for h, n, s in rests],
    )
    counts = {f"readings_{name}": 0 for name in ("sent", "stored", "rejected", "duplicate")}
    slots = [replace(slot(14, 3600, 0), bits=226)]
    outcome = DemoOutcome(
        phones=3, **counts, rejected={}, cells=1, slots=slots, payoff=payoff, picture=None
    )
    log = io.StringIO()
    View(Console(file=log, force_terminal=False, soft_wrap=True)).sum_up(outcome)
    assert "people 60, bits 226;" in log.getvalue()
    assert "3.0 min a slot for the third with most bits, 0.5 for" in log.getvalue()
    assert "3.0 min a slot, 2 hours or more after" in log.getvalue()


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_gets_the_operators_password(terminal, tmp_path):
    screen = io.StringIO()
    view = View(Console(file=screen, force_terminal=terminal, soft_wrap=True))
    view.point_to_page("http://127.0.0.1:1/operator#password=hush", tmp_path)
    shown = Text.from_ansi(screen.getvalue()).plain
    assert "http://127.0.0.1:1/operator" in shown
    assert ("hush" in shown) == terminal
    assert (f"hubbub operator --dir {tmp_path}" in shown) != terminal
