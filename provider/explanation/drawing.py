"""A flat drawing, in pixels from the top left, and its two file formats.

SVG comes from a template, so that a page can have it in milliseconds and without matplotlib.
"""

import io
from typing import Literal, NamedTuple

from provider.system.templates import template

INK = "#222222"
_PNG_SCALE = 1.5


class Rectangle(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    fill: str
    outline: str = "none"
    outline_width: float = 1


class Line(NamedTuple):
    x1: float
    y1: float
    x2: float
    y2: float
    colour: str = INK
    width: float = 1
    dashed: bool = False


class Label(NamedTuple):
    """`y` is the baseline."""

    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "start"
    colour: str = INK
    size: int = 12
    bold: bool = False


Shape = Rectangle | Line | Label


class Drawing(NamedTuple):
    width: int
    height: int
    title: str
    shapes: list[Shape]

    def svg(self) -> str:
        """It has no ids, styles or scripts, so a page may hold several inline."""
        return template("provider.explanation", "drawing.svg").render(self._asdict()) + "\n"

    def png(self) -> bytes:
        from matplotlib.figure import Figure
        from matplotlib.lines import Line2D
        from matplotlib.patches import Rectangle as Patch

        # At 72 to the inch, a point is one of the drawing's pixels.
        figure = Figure(figsize=(self.width / 72, self.height / 72))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, self.width), ylim=(self.height, 0))
        axes.set_axis_off()
        for layer, shape in enumerate(self.shapes):
            match shape:
                case Rectangle(x, y, width, height, fill, outline, thickness):
                    box = Patch((x, y), width, height, fc=fill, ec=outline, lw=thickness)
                    axes.add_artist(box).set_zorder(layer)
                case Line(x1, y1, x2, y2, colour, width, dashed):
                    style = "--" if dashed else "-"
                    line = Line2D([x1, x2], [y1, y2], color=colour, linewidth=width, ls=style)
                    axes.add_artist(line).set_zorder(layer)
                case Label(x, y, text, anchor, colour, size, bold):
                    axes.text(
                        x,
                        y,
                        text,
                        ha={"start": "left", "middle": "center", "end": "right"}[anchor],
                        color=colour,
                        size=size,
                        weight="bold" if bold else "normal",
                        parse_math=False,
                        zorder=layer,
                    )
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=72 * _PNG_SCALE, facecolor="white")
        return file.getvalue()
