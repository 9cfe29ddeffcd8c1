"""A report is one HTML page that loads nothing and runs no script."""

import base64
import io
import warnings
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from hubbub.errors import HubbubError, InputError, os_errors_as

# Okabe and Ito's colours, which people with colour blindness can tell apart.
_COLOURS = ("#999999", "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#000000")


def templates(package: str, folder: str = "templates") -> Environment:
    """That package's. They escape every value, and may extend "page.html"."""
    return Environment(
        loader=ChoiceLoader([PackageLoader(package, folder), PackageLoader(__package__, ".")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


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
