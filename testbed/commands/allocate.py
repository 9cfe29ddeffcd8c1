"""`hubbub allocate`."""

import math
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from hubbub.errors import InputError, os_errors_as
from testbed.commands.flags.common import (
    AsJson,
    DecimalMark,
    Encoding,
    Separator,
    console,
    print_json,
)


class AllocationFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"


def allocate(
    file: Annotated[
        Path,
        typer.Argument(
            help="A table of user, demand, contribution, cost; and sigma, alpha if any."
        ),
    ],
    total: Annotated[float, typer.Option(help="What there is to share, in the demands' unit.")],
    scheme: Annotated[
        str, typer.Option(help="ea, da, idf, itf, ne, itf-ccp, or your own as module:function.")
    ] = "itf-ccp",
    qos: Annotated[float, typer.Option(help="Quality of service, Ψ, in the costs' scale.")] = 1.0,
    alpha: Annotated[
        float, typer.Option(help="Chance of unused quota, for rows with no alpha.")
    ] = 0.05,
    spread: Annotated[
        float, typer.Option(help="Sigma as a share of demand, for rows with no sigma.")
    ] = 0.25,
    seed: Annotated[int, typer.Option(help="For a scheme of your own that takes rng.")] = 0,
    slot_start: Annotated[
        int, typer.Option(help="Unix seconds, for a scheme of your own that takes slot_start.")
    ] = 0,
    form: Annotated[
        AllocationFormat | None,
        typer.Option("--format", help="By default a table on a terminal, and CSV elsewhere."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Also write the rows to this CSV file.")] = None,
    as_json: AsJson = False,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: DecimalMark = None,
) -> None:
    """Run one reward scheme on your own table of users."""
    import numpy as np

    from hubbub.incentives.arguments import CHANCE, FRACTION, POSITIVE, number
    from hubbub.incentives.user_table import read_users
    from hubbub.tables.reading import Layout
    from hubbub.tables.writing import write_csv
    from provider.rules.rewards.allocation import fairness_and_welfare
    from provider.rules.rewards.schemes import Occasion, SchemeInputs
    from provider.trial import plugins

    total, qos = number("--total", total), number("--qos", qos, POSITIVE)
    alpha, spread = number("--alpha", alpha, CHANCE), number("--spread", spread, FRACTION)
    if as_json and form:
        raise InputError("--json and --format both say what to print; give one of them")
    if out and out.resolve() == file.resolve():
        raise InputError(f"--out would overwrite the table {file}; give another name")
    users = read_users(file, Layout(encoding, separator, decimal), spread=spread, alpha=alpha)
    for note in users.notes:
        print(note, file=sys.stderr)

    inputs = SchemeInputs(
        demand=users.demand,
        sigma=users.sigma,
        alpha=users.alpha,
        contribution=users.contribution,
        cost=users.cost,
        total=total,
        qos=qos,
        user_id=np.arange(1, len(users.names) + 1),
        measured_s=users.measured_s,
    )
    inputs = Occasion(slot_start, str(seed), users.last_quota).added_to(inputs)
    # What a researcher's scheme prints must not end up inside the CSV or the JSON.
    with redirect_stdout(sys.stderr):
        chosen = plugins.loaded(scheme)
        if chosen.is_free:
            raise InputError(f"{scheme} makes the map free, and shares nothing out; choose another")
        quota = chosen.quotas(inputs)
    jain, welfare = fairness_and_welfare(chosen, inputs, quota)
    summary: dict[str, Any] = {
        "scheme": scheme,
        "total": total,
        "qos": qos,
        "granted": math.fsum(quota),
        "left_over": total - math.fsum(quota),
        "jain_index": jain,
        "social_welfare": welfare,
    }
    numbers = {"demand": users.demand, "contribution": users.contribution, "cost": users.cost}
    if "sigma" in chosen.needs:
        numbers |= {"sigma": users.sigma, "alpha": users.alpha}
    numbers["quota"] = quota
    columns = ["user", *numbers]
    rows = list(zip(users.names, *(values.tolist() for values in numbers.values()), strict=True))

    if out:
        with (
            os_errors_as(InputError, f"cannot write {out}", "give another --out"),
            out.open("w", encoding="utf-8", newline="") as stream,
        ):
            write_csv(stream, columns, rows)
    for_reading = form is AllocationFormat.TABLE or (
        not form and not as_json and sys.stdout.isatty()
    )
    if as_json:
        print_json(summary | {"users": [dict(zip(columns, row, strict=True)) for row in rows]})
    elif for_reading:
        _show(columns, rows, summary)
    else:
        write_csv(sys.stdout, columns, rows)


def _show(columns: Sequence[str], rows: Sequence[Sequence[Any]], summary: dict[str, Any]) -> None:
    from rich.table import Column, Table

    headings = (Column(name, justify="right", overflow="fold") for name in (*columns[1:], "met"))
    table = Table(Column("user", overflow="fold"), *headings, box=None)
    for name, *numbers in rows:
        table.add_row(
            # A name must not send control codes to the terminal.
            name if name.isprintable() else repr(name),
            *(f"{value:.6g}" for value in numbers),
            f"{numbers[-1] / numbers[0]:.0%}" if numbers[0] else "",
        )
    console().print(table)
    console().print(
        "\n{scheme} granted {granted:.6g} of {total:.6g}. Jain's index is {jain_index:.3f} "
        "and social welfare is {social_welfare:.6g}.".format_map(summary)
    )
