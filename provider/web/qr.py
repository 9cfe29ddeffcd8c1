"""QR codes of join links, for pages and terminals. A code is as secret as its link."""

import segno

# The blank margin that the standard asks for, in modules.
_BORDER = 4


def qr_svg(link: str) -> str:
    """An `<svg>` element that fills its box. It holds none of the link's text and no style."""
    return segno.make_qr(link, error="m").svg_inline(
        border=_BORDER, light="#fff", omitsize=True, svgclass="qr", lineclass=None, title="QR code"
    )


def qr_lines(link: str) -> list[str]:
    """Two rows of modules to a line. Blocks are the light ones, so print it white on black."""
    code = segno.make_qr(link, error="l")
    rows = [list(row) for row in code.matrix_iter(border=_BORDER)]
    rows.append([0] * len(rows))
    return [
        "".join("█▀▄ "[2 * top + bottom] for top, bottom in zip(upper, lower, strict=True))
        for upper, lower in zip(rows[::2], rows[1::2], strict=True)
    ]
