"""Whatever a file holds, an import counts its rows or names it and stores nothing."""

import gzip
import itertools
import json
import math
import zipfile
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubbub.recordings.fields import Hints
from hubbub.recordings.titles import TITLES as VOCABULARY
from provider.records.importing import import_file
from provider.review.steps import review
from provider.rules.readings.validation import OUTCOMES
from tests.fuzz.damage import VALUES, as_json, fuzz, spoilt_bytes, spoilt_document, spoilt_json
from tests.fuzz.exports import META, START, TRACK, zipped
from tests.support.trials.lived_trials import audited
from tests.support.trials.maps import map_cells

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TITLES = ["user", "time", "lat", "lon", "accuracy", "laeq_db", "duration", "fix_time"]
ROWS = [["ann", f"{START + step}", "45.74", "4.86", "8", "60.5", "1", ""] for step in range(3)]
CELLS = VALUES.map(str) | st.sampled_from(
    [
        *("0001-01-01 00:00", "9999-12-31T23:59:59-23:59", "1970-01-01T00:00:00.0001Z"),
        *("31/12/9999 24:00", "01/02/17 1:00 pm", "13/01/2017 10:00 +99", "2017-03-26 02:30"),
        *("2017-10-29 02:30", "1 sept 2017 at 10h30", "201709121030", "42990.5", "1.50521E+12"),
        *("1,234", "1.234,5", "60 dB(A)", "٦٠", "²", "0:00:01", "n/a", "time", "date", 'sep="', ""),
    ]
)
HINTS = st.sampled_from(
    [Hints(zone=ZoneInfo("Europe/Paris")), Hints(), Hints(user="bo", date_order="ymd")]
)

WORDS = st.sampled_from(
    sorted(
        {
            part
            for title in " ".join(VOCABULARY.values()).split()
            for part in (title, *title.split("_"))
        }
    )
)
ENDINGS = [
    *("", "_dt", "_1s", "_15min", " (dB)", " [dBC]", " A", " (min)", " (h:mm)", " (rad)", " °S"),
    *(" (UTC+99)", " (dd/mm/yy)", " [31.5Hz]", " (total)", " time"),
]
OTHERS = ("Unit", "Weighting", "exposure", "site", "Measurement Time", "End Date", "Overall")
TITLE = st.builds("{}{}".format, WORDS | st.sampled_from(OTHERS), st.sampled_from(ENDINGS))
TELLING = st.sampled_from(["dBC", "dB", "C", "indoor", "00d 00:00:01.0", "2017-09-12 10:30"])


def table(rows, separator=","):
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    return text.encode(errors="surrogatepass")


CSV = table([TITLES, *ROWS])


@pytest.fixture
def load(in_memory, tmp_path):
    """Imports into one trial, which afterwards must take a sound file, review and audit."""
    trial, numbers = in_memory.trial, itertools.count()

    def load(name, content, hints=None):
        path, stored = tmp_path / name, trial.reading_count()
        # A new user each time, where the name can be reached, so that rows are no duplicates.
        renamed = content.replace(b"ann", b"u%d" % next(numbers))
        path.write_bytes(content if path.suffix in (".zip", ".gz") else renamed)
        report = import_file(trial, path, hints or Hints())
        assert trial.reading_count() == stored + report.accepted
        assert report.rejected.keys() <= set(OUTCOMES[2:])
        if report.error:
            assert str(path) in report.error
            assert "\n" not in report.error
            assert len(report.error) < 2000
            assert not report.accepted + report.duplicate + report.different
        return report

    yield load
    assert load("sound.csv", CSV.replace(b"ann", b"last")).accepted == len(ROWS)
    review(trial)
    assert audited(trial).difference is None
    assert all(math.isfinite(cell.laeq_db + cell.seconds) for cell in map_cells(trial))


def counted(report):
    return report.accepted + report.duplicate + report.different + sum(report.rejected.values())


@fuzz(100)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 7), CELLS), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
    HINTS,
)
def test_every_row_of_a_table_with_odd_cells_is_counted(load, changes, separator, hints):
    rows = [list(row) for row in (TITLES, *ROWS)]
    for row, column, cell in changes:
        rows[3 - row][column] = '"' + cell.replace('"', '""') + '"'
    report = load("a.csv", table(rows, separator), hints)
    assert report.error or counted(report) == len(ROWS)


def test_every_title_of_the_readers_own_words_can_be_ranked():
    columns = Hints().wanted()
    for title in map("".join, itertools.product(" ".join(VOCABULARY.values()).split(), ENDINGS)):
        assert {type(column.rank(title)) for column in columns} <= {int, type(None)}


@fuzz(100)
@given(
    st.lists(st.tuples(st.integers(0, 7), TITLE), max_size=2),
    st.lists(st.tuples(TITLE, TELLING | CELLS), max_size=3),
    st.dictionaries(st.sampled_from(["time", "level", "user"]), st.integers(0, 7), max_size=1),
    st.booleans(),
)
def test_a_file_titled_in_the_readers_own_words_is_counted(load, renamed, added, named, is_json):
    titles = [dict(renamed).get(at, title) for at, title in enumerate(TITLES)]
    titles += [title for title, _ in added]
    rows = [[*row, *(cell for _, cell in added)] for row in ROWS]
    hints = Hints({field: titles[at] for field, at in named.items()}, zone=ZoneInfo("UTC"))
    if is_json:
        features = [{"properties": dict(zip(titles, row, strict=True))} for row in rows]
        content = json.dumps({"features": features}).encode()
    else:
        content = table([['"' + c.replace('"', '""') + '"' for c in r] for r in (titles, *rows)])
    report = load("a.txt", content, hints)
    assert report.error or counted(report) >= len(ROWS)


@fuzz(80)
@given(
    st.one_of(
        spoilt_bytes(CSV),
        spoilt_bytes(b"sep=;\n" + table([TITLES, *ROWS], ";")),
        spoilt_bytes(CSV.decode().encode("utf-16")),
    ),
    HINTS,
)
def test_a_spoilt_table_is_counted_or_named(load, content, hints):
    load("a.csv", content, hints)


@fuzz(80)
@given(spoilt_json(TRACK, VALUES | CELLS), HINTS)
def test_spoilt_geojson_is_counted_or_named(load, content, hints):
    load("a.geojson", content, hints)


@fuzz(60)
@given(spoilt_document(TRACK["features"]), st.just(META) | spoilt_bytes(META))
def test_every_feature_of_a_spoilt_export_is_counted(load, features, meta):
    report = load("a.zip", zipped(json.dumps({"features": features}), meta))
    assert report.error or counted(report) == len(features)


@fuzz(200)
@given(
    st.one_of(
        spoilt_bytes(zipped(as_json(TRACK))),
        spoilt_bytes(zipped(as_json(TRACK), inside="é/")),
        spoilt_bytes(zipped(as_json(TRACK), method=zipfile.ZIP_STORED)),
    )
)
def test_a_damaged_zip_gives_all_its_rows_or_none(load, content):
    report = load("a.zip", content)
    assert report.error or report.accepted + report.duplicate == len(TRACK["features"])


@fuzz(80)
@given(st.one_of(spoilt_bytes(gzip.compress(each, mtime=0)) for each in (CSV, as_json(TRACK))))
def test_a_damaged_gzip_file_gives_all_its_rows_or_none(load, content):
    report = load("a.gz", content)
    assert report.error or report.accepted + report.duplicate == len(ROWS)
