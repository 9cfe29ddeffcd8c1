"""`hubbub reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from hubbub.errors import InputError, os_errors_as
from testbed.commands.flags.common import AsJson, console, print_json


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the plots and CSV files.")] = Path(
        "reproduction"
    ),
    rounds: Annotated[
        int, typer.Option(min=30, max=1_000_000, help="Rounds of 100 users. The paper ran 100.")
    ] = 2000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same results.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Repeat the experiments of Luo and Tham's paper, and compare."""
    from phone_sim.paper.results import Results, show

    words = console(as_json)
    with os_errors_as(InputError, f"cannot write to {out}", "give another --out"):
        out.mkdir(parents=True, exist_ok=True)
        with words.status(f"Running {rounds:,} rounds of 100 users"):
            results = Results.run(rounds, seed)
            files = results.write(out)
    words.print(f"Luo and Tham (SECON 2012), from {rounds:,} rounds with seed {seed}")
    show(results, words)
    words.print(f"\nWrote to {out}: {', '.join(file.name for file in files)}")
    if as_json:
        print_json(
            {
                "rounds": rounds,
                "seed": seed,
                "findings": [finding._asdict() for finding in results.findings],
                "scores": [score._asdict() for score in results.scores],
                "four_users": [share._asdict() for share in results.shares],
                "files": [str(file) for file in files],
            }
        )
