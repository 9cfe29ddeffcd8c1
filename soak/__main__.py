"""Run a trial under seeded faults, and check that nothing was lost or counted twice."""

import argparse
import math
import secrets
import shlex
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import pytest

from soak.providers import SoakError
from soak.rig import SETUPS
from soak.run import SoakOutcome, SoakPlan, soak

_SMALL_DISK_BYTES = 512 * 2**20
_BREACHES_SHOWN = 20


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m soak", description=__doc__)
    add = parser.add_argument
    add("--setup", choices=SETUPS, default="nats")
    add("--faults", type=int, default=200, metavar="N", help="default: 200")
    add("--seed", type=int, default=secrets.randbelow(10**6), help="default: a new one")
    add("--only", default="", metavar="TEXT", help="only the faults with this in their names")
    add("--brief", action="store_true", help="hold no fault for more than a moment")
    add("--splits", action="store_true", help="also split the network; needs root")
    add("--limit-s", type=float, default=3600, metavar="S", help="fail if the faults take longer")
    add("--stop-s", type=float, default=math.inf, metavar="S", help="begin no fault after this")
    add(
        "--small-disk",
        type=Path,
        metavar="FOLDER",
        help="run on this file system of at most 512 MiB, and fill all of it",
    )
    add("--early-receipts", action="store_true", help="break the provider; the soak must fail")
    return parser


def main() -> int:
    parser = _parser()
    options = vars(parser.parse_args())
    disk = options["small_disk"]
    if disk and not (disk.is_dir() and shutil.disk_usage(disk).total <= _SMALL_DISK_BYTES):
        parser.error(f"--small-disk must be a folder on at most 512 MiB, and {disk} is not")
    if options["faults"] < 1:
        parser.error(f"--faults must be at least 1, got {options['faults']}")
    if options["splits"] and options["setup"] not in ("shared", "cluster"):
        parser.error("--splits needs --setup shared or cluster")
    plan = SoakPlan(**{**options, "small_disk": bool(disk)})
    folder = Path(tempfile.mkdtemp(prefix="hubbub-soak-", dir=disk)).absolute()
    say = partial(print, flush=True)
    say(f"{plan.faults} faults on {plan.setup}, seed {plan.seed}, in {folder}")
    passed, outcome = False, SoakOutcome()
    try:
        outcome = soak(plan, folder, say)
        for breach in outcome.breaches[:_BREACHES_SHOWN]:
            say(breach)
        passed = not outcome.breaches
    except SoakError as error:
        say(f"stuck: {error}")
    except pytest.skip.Exception as missing:
        say(f"cannot start: {missing}")
    finally:
        if not passed:
            seed = [] if "--seed" in sys.argv else ["--seed", str(plan.seed)]
            say(f"FAILED with seed {plan.seed}. The trial and its logs are in {folder}.")
            say(f"Again: python -m soak {shlex.join([*sys.argv[1:], *seed])}")
    if passed:
        shutil.rmtree(folder)
    say(f"{'Passed' if passed else 'Failed'}: {outcome.totals()}.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
