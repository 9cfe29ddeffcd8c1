"""A report is one HTML page that loads nothing and runs no script."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from matplotlib.figure import Figure

from hubbub.errors import HubbubError, InputError, os_errors_as

# Okabe and Ito's colours, which people with colour blindness can tell apart.
_COLOURS = ("#999999", "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#000000")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def fill(package: str, *, title: str, **parts: object) -> str:
    """The whole page around that package's report.html. The title is text, and the parts HTML."""
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    body = Template(files(package).joinpath("report.html").read_text(encoding="utf-8"))
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n{body.substitute(parts)}</body>\n</html>\n"
    )


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Cells are HTML already. The first of each row names it."""
    body = "".join(
        f'<tr><th scope="row">{name}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        for name, *cells in rows
    )
    names = "".join(f'<th scope="col">{name}</th>' for name in head)
    return f"<table><thead><tr>{names}</tr></thead><tbody>{body}</tbody></table>"


def encoded(picture: Figure) -> str:
    """A PNG, in base 64."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still whole in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        picture.savefig(image, format="png", dpi=150)
    return base64.b64encode(image.getvalue()).decode()


def check_out(out: Path) -> None:
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out must name a file in a folder that exists, got {out}")


def save(page: str, out: Path) -> None:
    with os_errors_as(HubbubError, f"cannot write {out}", "give another --out"):
        out.write_text(page, encoding="utf-8", errors="replace")
