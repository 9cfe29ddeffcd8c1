import csv
import io

import numpy as np
import pytest

from hubbub.tables.writing import unguard, write_csv


def written(*row):
    stream = io.StringIO(newline="")
    write_csv(stream, [f"c{at}" for at in range(len(row))], [row])
    return stream.getvalue().split("\n", 1)[1]


@pytest.mark.parametrize("text", ["=1+1", "+33", "-5", "@bo", "\t=x", "\r=x", "'=x", "''-x"])
def test_a_formula_stays_text_and_comes_back(text):
    [[cell]] = csv.reader(io.StringIO(written(text), newline=""))
    assert cell == "'" + text
    assert unguard(cell) == text


@pytest.mark.parametrize("text", ["'t Hooft", "a-b", 'say "hi", Zoë', "two\nlines", "a\rb"])
def test_other_text_is_unchanged(text):
    [[cell]] = csv.reader(io.StringIO(written(text), newline=""))
    assert cell == unguard(cell) == text


def test_a_semicolon_cannot_start_a_formula_in_another_locale():
    assert written("a;=1+1") == '"a;=1+1"\n'


def test_numbers_keep_their_sign_and_every_digit():
    assert written(-3, 0.1 + 0.2, np.float64(-1e-300), None, True) == (
        "-3,0.30000000000000004,-1e-300,,true\n"
    )
