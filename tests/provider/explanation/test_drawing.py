"""A drawing's file formats."""

import io

from matplotlib.image import imread

from provider.explanation.drawing import Drawing, Rectangle


def test_a_png_shows_its_rectangles():
    drawing = Drawing(40, 40, "a red half", [Rectangle(0, 0, 20, 40, "#ff0000")])
    pixels = imread(io.BytesIO(drawing.png()))
    assert pixels[30, 15].tolist() == [1, 0, 0, 1]
    assert pixels[30, 45].tolist() == [1, 1, 1, 1]
