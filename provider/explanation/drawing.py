"""A flat drawing, in pixels from the top left, and its two file formats.

SVG is written directly, so that a web page can have it in milliseconds and without matplotlib.
"""

import io
from html import escape
from typing import Literal, NamedTuple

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
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{self.width}" height="{self.height}" '
            f'viewBox="0 0 {self.width} {self.height}" role="img" font-family="sans-serif">\n'
            f'<title>{escape(self.title)}</title>\n<rect width="100%" height="100%" fill="#fff"/>\n'
            + "\n".join(map(_element, self.shapes))
            + "\n</svg>\n"
        )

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


def _element(shape: Shape) -> str:
    match shape:
        case Rectangle(x, y, width, height, fill, outline, thickness):
            stroke = f' stroke="{outline}" stroke-width="{thickness}"' * (outline != "none")
            return (
                f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
                f'fill="{fill}"{stroke}/>'
            )
        case Line(x1, y1, x2, y2, colour, width, dashed):
            dashes = ' stroke-dasharray="6 3"' * dashed
            return (
                f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}" '
                f'stroke-width="{width}"{dashes}/>'
            )
        case Label(x, y, text, anchor, colour, size, bold):
            weight = ' font-weight="bold"' * bold
            return (
                f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}" '
                f'font-size="{size}"{weight}>{escape(text)}</text>'
            )
