"""The worst input for a provider or import: `python -m tests.support.inputs.extremes STORY FOLDER`.

It is a process of its own, so that the system can cap its memory and its CPU time.
"""

import dataclasses
import gzip
import json
import random
import resource
import sys
import zipfile
from pathlib import Path

from hubbub.recordings.fields import Hints
from provider.records.importing import import_file
from provider.trial.folder import Trial
from tests.fuzz.exports import TRACK, zipped
from tests.support.in_memory import NOON, InMemoryProvider, reading
from tests.support.inputs.workbooks import MAIN, SHEET, packed, parts_of, workbook

SPARE_BYTES = 300 * 2**20
CPU_S = 30
BATCH = b'{"id":"b","readings":['
PUSH = b'{"messageId":0,"sessionId":"s","payload":['


def past_the_limits(in_memory, _):
    sounds = (b'{"name":"microphone","time":%de9,"dBFS":-50}' % (NOON - n) for n in range(10_001))
    for kind, payload in (
        ("readings", BATCH + b" " * 4_000_000 + b"]}"),
        ("readings", BATCH + b"[" * 2_000_000),
        ("readings", BATCH + b"0," * 1_000_000 + b"0]}"),
        ("readings", BATCH + b"{}," * 690_000 + b"{}]}"),
        ("readings", BATCH + b'{"time":1,"laeq_db":1},' * 90_000 + b'{"time":1,"laeq_db":1}]}'),
        ("sensor-logger", PUSH + b" " * 4_000_000 + b"]}"),
        ("sensor-logger", PUSH + b"[" * 2_000_000),
        ("sensor-logger", PUSH + b"0," * 1_000_000 + b"0]}"),
        ("sensor-logger", PUSH + b",".join(sounds) + b"]}"),
    ):
        yield in_memory.send("ann", kind, payload)


def costliest(in_memory, _):
    anywhere, steps = random.Random(0).uniform, range(10_000)
    yield in_memory.upload("bob", [reading(NOON - n, lat=anywhere(-80, 80)) for n in steps])
    # A new cell for each, over a month; then as many between them, every other one far away.
    yield in_memory.upload("ann", [reading(NOON - n * 250, n * 200, duration_s=900) for n in steps])
    between = [reading(NOON - n * 250 - 100, n * 200 + n % 2 * 1e6) for n in steps]
    yield in_memory.upload("ann", between)
    yield in_memory.upload("ann", [{"time": "x" * 180}] * len(steps))
    yield in_memory.send("ann", "readings", BATCH + b'],"x":[' + b"[]," * 699_000 + b"NaN]}")
    yield in_memory.send("ann", "sensor-logger", PUSH + b"0," * 49_999 + b"0]}")
    yield in_memory.request("ann", bbox=[-180, -90, 180, 90])


def worst_files(in_memory, folder):
    with (
        zipfile.ZipFile(folder / "bomb.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("track.geojson", "w") as member,
    ):
        for _ in range(257):
            member.write(b" " * 2**20)
    header = b"time,lat,lon,laeq_db\n1505211400,45,4,"
    files = {
        "bomb.gz": gzip.compress(b"\n" * 2**20) * 4000,
        "feature.geojson": b'{"features":[{"properties":{"x":"' + b"x" * 2**23 + b'"}}]}',
        "line.csv": header + b"6" * 2**23,
        "cell.csv": header + b"6" * 2**18,
        # A pattern that backtracks takes minutes over these runs of spaces.
        "id.zip": zipped(json.dumps(TRACK), b"uuid=a" + b" " * 65_000 + b"b"),
        "unit.csv": header + b"6" + b" " * 130_000 + b"x",
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
    for name in ("bomb.zip", *files):
        yield dataclasses.asdict(import_file(in_memory.trial, folder / name, Hints()))


def worst_archives(in_memory, folder):
    sound = parts_of(workbook(Log=[["time", "lat", "lon", "laeq"]]))
    sheet = b"<worksheet xmlns='%s'><sheetData>" % MAIN
    for name, part, opening, filling, megabytes in (
        ("vast.xlsx", SHEET, sheet, b" ", 129),
        ("rows.xlsx", SHEET, sheet, b"<row/>", 30),
        ("wide.xlsx", SHEET, sheet + b"<row>", b"<c/>", 30),
        ("styles.xlsx", "xl/styles.xml", b"<styleSheet><cellXfs>", b"<xf/>", 30),
        ("texts.xlsx", "xl/sharedStrings.xml", b"<sst xmlns='%s'>" % MAIN, b"<si/>", 30),
        ("entities.xlsx", SHEET, b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet/>', b" ", 0),
        ("dump.zip", "a.points.geojson", b'{"features":[', b"0,", 30),
        ("sounds.zip", "Microphone.csv", b"time,dBFS\n", b"1,1\n", 30),
    ):
        others = dict(sound) if name.endswith(".xlsx") else {}
        if name == "texts.xlsx":
            # A part that the workbook does not list is never loaded.
            kind = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
            listed = b'<Override PartName="/%s" ContentType="%s"/></Types>' % (part.encode(), kind)
            others["[Content_Types].xml"] = sound["[Content_Types].xml"].replace(
                b"</Types>", listed
            )
        (folder / name).write_bytes(packed({n: each for n, each in others.items() if n != part}))
        with (
            zipfile.ZipFile(folder / name, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open(part, "w") as member,
        ):
            member.writelines([opening, *[filling * (2**20 // len(filling))] * megabytes])
        yield dataclasses.asdict(import_file(in_memory.trial, folder / name, Hints()))


def main(story, folder):
    month = {"window_s": 30 * 86_400}
    Trial.create(folder / "trial", {"limits": {"burst_bytes": 10**9}, "map": month})
    with Trial.open(folder / "trial") as trial:
        in_memory = InMemoryProvider(trial)
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_S, CPU_S))
        print(json.dumps(list(story(in_memory, folder))))


if __name__ == "__main__":
    stories = {
        story.__name__: story for story in (past_the_limits, costliest, worst_files, worst_archives)
    }
    main(stories[sys.argv[1]], Path(sys.argv[2]))
