"""A report is one HTML page that loads nothing and runs no script."""

import base64
import io
import warnings
from pathlib import Path

from jinja2 import Environment
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hubbub.errors import HubbubError, InputError, os_errors_as
from provider.system.templates import environment

# Okabe and Ito's colours, which people with colour blindness can tell apart.
_COLOURS = ("#999999", "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#000000")
GREY = "#556070"


def templates(package: str) -> Environment:
    """That package's, which may extend "page.html"."""
    return environment(package, "testbed.html_pages")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def unframe(axes: Axes, *more_sides: str) -> None:
    axes.spines[["top", "right", *more_sides]].set_visible(False)


def mark(axes: Axes, x: float) -> None:
    """A dotted line behind the data, such as that of no effect."""
    axes.axvline(x, color=GREY, linewidth=0.8, linestyle=":", zorder=0)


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
