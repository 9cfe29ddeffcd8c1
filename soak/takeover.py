"""Measure how late the next quota comes when a provider, or a node of the cluster, is lost."""

# The servers come from tests/support, which has no annotations.
# mypy: disable-error-code="no-untyped-call"

import argparse
import signal
import statistics
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path

import pytest

from hubbub.clock import slot_start
from provider.trial.folder import Trial
from soak.providers import Provider, SoakError
from soak.rig import Rig
from tests.support.servers.cluster import Node

# Entering one loses something, and gives the provider that must not be started again meanwhile.
Loss = Callable[[], AbstractContextManager[Provider | None]]

TARGET_S = 15


def measure(rig: Rig, rounds: int, only: str) -> dict[str, list[float]]:
    """Each loss's delays, in real seconds. What was lost stays away until the quota has come."""
    delays = defaultdict(list)
    losses = {name: loss for name, loss in _losses(rig).items() if only in name}
    if not losses:
        raise SoakError(f"no loss of this set-up has {only!r} in its name")
    with Trial.open(rig.trial_folder) as trial:
        clock = trial.settings.clock
        for name, loss in [*losses.items()] * rounds:
            rig.recover()
            rig.wait("quotas", partial(rig.has_quotas_from, trial.now()))
            with loss() as down:
                due = slot_start(trial.now(), clock.slot_s) + clock.slot_s
                rig.wait(f"a quota with {name}", partial(rig.has_quotas_from, due), down=down)
                delays[name].append((trial.now() - due) / clock.speed)
    return delays


def _losses(rig: Rig) -> dict[str, Loss]:
    losses: dict[str, Loss] = {"nothing lost": nullcontext}
    for how, loss in (("killed", _killed), ("frozen", _frozen)):
        losses[f"the leader {how}"] = partial(loss, rig, leads=True)
        losses[f"the other provider {how}"] = partial(loss, rig, leads=False)
    for node in rig.cluster.nodes if rig.cluster else ():
        losses[f"node {node.folder.name} killed"] = partial(_node_killed, rig, node)
    return losses


def _provider(rig: Rig, *, leads: bool) -> Provider:
    sample = f"hubbub_leader {leads:.1f}"
    return rig.wait(sample, lambda: [each for each in rig.providers if each.shows(sample)])[0]


@contextmanager
def _killed(rig: Rig, *, leads: bool) -> Iterator[Provider]:
    provider = _provider(rig, leads=leads)
    provider.kill()
    yield provider


@contextmanager
def _frozen(rig: Rig, *, leads: bool) -> Iterator[Provider]:
    provider = _provider(rig, leads=leads)
    provider.signal(signal.SIGSTOP)
    yield provider
    provider.signal(signal.SIGCONT)


@contextmanager
def _node_killed(rig: Rig, node: Node) -> Iterator[None]:
    node.kill()
    yield
    node.start()
    rig.wait(f"{node.folder.name} to catch up", node.is_current)


def main() -> int:
    parser = argparse.ArgumentParser("python -m soak.takeover", description=__doc__)
    add = parser.add_argument
    add("--setup", choices=("shared", "cluster"), default="shared")
    add("--rounds", type=int, default=5, metavar="N", help="of every loss; default: 5")
    add("--only", default="", metavar="TEXT", help="only the losses with this in their names")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error(f"--rounds must be at least 1, got {options.rounds}")
    try:
        with (
            tempfile.TemporaryDirectory(prefix="hubbub-takeover-") as folder,
            Rig(options.setup, Path(folder), seed=0, early_receipts=False) as rig,
        ):
            delays = measure(rig, options.rounds, options.only)
    except (SoakError, pytest.skip.Exception) as error:
        sys.exit(f"cannot measure: {error}")
    print("From the end of the slot until the last phone has its quota:")
    for name, taken in delays.items():
        print(f"{name:26} median {statistics.median(taken):5.2f} s, worst {max(taken):5.2f} s")
    kills = [max(taken) for name, taken in delays.items() if name.endswith("killed")]
    if options.setup == "shared" and max(kills, default=0) > TARGET_S:
        sys.exit(f"FAILED: a killed provider may delay the quota by at most {TARGET_S} s.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
