"""The flags of every command that reads a person's table. They fill a `Layout`."""

from typing import Annotated

import typer

_PANEL = "If the file is ambiguous"

Encoding = Annotated[
    str | None, typer.Option(help="Its code page, such as cp1250.", rich_help_panel=_PANEL)
]
Separator = Annotated[
    str | None, typer.Option(help="One character, or tab.", rich_help_panel=_PANEL)
]
DecimalMark = Annotated[
    str | None,
    typer.Option(metavar="point|comma", help="Its decimal mark.", rich_help_panel=_PANEL),
]
