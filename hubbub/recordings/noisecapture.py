"""Exports of the NoiseCapture app: `meta.properties` and `track.geojson`, zipped or unpacked."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from hubbub.errors import InputError
from hubbub.protocol.messages import Reading
from hubbub.recordings.features import read_features
from hubbub.tables.archives import UNZIP_ERRORS, check_members, check_size
from hubbub.tables.encodings import encoding_of

# The app writes about 1.1 kB a second, so this holds more than two days of unbroken recording.
MAX_UNPACKED_BYTES = 256 * 2**20
# A track is held in memory, and one of empty features would fit fifteen million in that size.
MAX_FEATURES = 1_000_000
UNPACK = "unpack it and name the folder"

_META, _TRACK = "meta.properties", "track.geojson"
_MAX_META_CHARS = 2**16
_PROPERTY = re.compile(r"^[ \t]*(\w+)[ \t]*[=:][ \t]*(\S.*)", re.MULTILINE)
_NOT_KEPT = {"spectra": r"leq_\d+", "speeds": "speed", "bearings": "bearing"}
_AROUND_ID = " \t\"'"


@dataclass(frozen=True)
class Recording:
    """One recording. `recorded_id` is the file's own name for the device, and may be any text.

    `gain_db` is already in the levels. `not_kept` names what else the file held. `pleasantness`
    runs from 0 to 100.
    """

    source: str
    recorded_id: str
    readings: list[Reading]
    gain_db: float = 0.0
    indoor: bool = False
    not_kept: tuple[str, ...] = ()
    tags: tuple[str, ...] = ()
    pleasantness: float | None = None


def read_tracks(path: Path) -> Iterator[Recording]:
    """Each track at `path`, one at a time: a zip, an unpacked export, or a folder of either.

    Raises `InputError`, naming the file and the cause, on reaching one that cannot be read.
    """
    source = path
    try:
        for source in _exports(path):
            if source.is_dir():
                yield _from_folder(source)
            else:
                yield from _from_zip(source)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from None
    except UNZIP_ERRORS as error:
        raise InputError(
            f"{source} is not a sound zip file ({error}); export it from NoiseCapture again"
        ) from None


def is_unpacked_export(folder: Path) -> bool:
    return (folder / _TRACK).is_file() and (folder / _META).is_file()


def _exports(path: Path) -> list[Path]:
    if not path.is_dir() or (path / _TRACK).exists():
        return [path]
    found = [
        entry
        for entry in sorted(path.iterdir())
        if not entry.name.startswith(".")
        and ((entry / _TRACK).exists() if entry.is_dir() else entry.suffix.lower() == ".zip")
    ]
    if not found:
        raise InputError(
            f"{path} holds no NoiseCapture export; expected .zip files, or {_TRACK} and {_META}"
        )
    return found


def _from_folder(folder: Path) -> Recording:
    size = (folder / _TRACK).stat().st_size
    check_size(str(folder), size, MAX_UNPACKED_BYTES, "split it into shorter tracks")
    if not (folder / _META).is_file():
        raise _lacks(str(folder), _META)
    with (folder / _META).open("rb") as meta, (folder / _TRACK).open("rb") as rows:
        return _track(str(folder), meta, rows)


def _from_zip(path: Path) -> Iterator[Recording]:
    """An export that was unpacked and zipped again has its files one folder down."""
    with zipfile.ZipFile(path) as archive:
        members = {PurePosixPath(member.filename): member for member in archive.infolist()}
        check_members(str(path), archive.infolist(), MAX_UNPACKED_BYTES, UNPACK)
        folders = sorted(name.parent for name in members if name.name == _TRACK)
        if not folders:
            raise InputError(
                f"{path} has no {_TRACK}, so it is no NoiseCapture export; "
                f"if it holds other files, {UNPACK}"
            )
        for folder in folders:
            source = str(path / folder)
            if folder / _META not in members:
                raise _lacks(source, _META)
            with (
                archive.open(members[folder / _META]) as meta,
                archive.open(members[folder / _TRACK]) as rows,
            ):
                yield _track(source, meta, rows)


def _lacks(source: str, name: str) -> InputError:
    return InputError(f"{source} has no {name}; a NoiseCapture export holds {_TRACK} and {_META}")


def _track(source: str, meta: IO[bytes], rows: IO[bytes]) -> Recording:
    lines = _PROPERTY.findall(_text(meta).read(_MAX_META_CHARS))
    said = {key: value.strip(_AROUND_ID) for key, value in reversed(lines)}
    if "uuid" not in said:
        raise InputError(f"{source}: {_META} has no uuid= line, which names the recording device")
    # Old exports have no gain, or write it with a decimal comma.
    gain_db = _number(said.get("gain_calibration", "").replace(",", "."))
    tags = set(re.findall(r"\w+", said.get("tags", "").lower()))
    readings, keys = [], set()
    try:
        for feature in _features(_text(rows)):
            readings.append(_reading(feature))
            keys.update(feature["properties"])
    except ValueError as error:
        raise InputError(f"{source}: {_TRACK} {error}; export it from NoiseCapture again") from None
    held = {what: any(re.fullmatch(its, key) for key in keys) for what, its in _NOT_KEPT.items()}
    rating = _number(said.get("pleasantness", "").strip().replace(",", ".") or None)
    is_rated = rating is not None and 0 <= rating <= 100
    held["a pleasantness that is no number from 0 to 100"] = rating is not None and not is_rated
    return Recording(
        source=source,
        recorded_id=said["uuid"],
        readings=readings,
        gain_db=gain_db if gain_db and math.isfinite(gain_db) else 0.0,
        indoor="indoor" in tags,
        not_kept=tuple(what for what in held if held[what]),
        tags=tuple(sorted(tags)),
        pleasantness=rating if is_rated else None,
    )


def _text(stream: IO[bytes]) -> IO[str]:
    """The app writes ASCII, so the encoding matters only where an editor has made it UTF-16."""
    encoding = encoding_of(stream.read(256))
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding, errors="replace")


def _features(stream: IO[str]) -> Iterator[Any]:
    for count, feature in enumerate(read_features(stream), 1):
        if count > MAX_FEATURES:
            raise ValueError(f"is past the limit of {MAX_FEATURES:,} features")
        if not isinstance(feature, dict) or not isinstance(feature.get("properties"), dict):
            raise ValueError(f'has no "properties" in feature {count}')
        yield feature


def _reading(feature: Any) -> Reading:
    properties = feature["properties"]
    lon = lat = None
    match feature.get("geometry"):
        case {"coordinates": [east, north, *_]}:
            lon, lat = _number(east), _number(north)
    time_ms = _number(properties.get("leq_utc"))
    fix_ms = _number(properties.get("location_utc"))
    return Reading(
        time=math.nan if time_ms is None else time_ms / 1000,
        lat=lat,
        lon=lon,
        # The app writes 0 for an accuracy or a fix time that it does not have.
        accuracy_m=_number(properties.get("accuracy")) or None,
        laeq_db=_number(properties.get("leq_mean")),
        fix_time=fix_ms / 1000 if fix_ms else None,
    )


def _number(value: object) -> float | None:
    """None if absent, and NaN if present but no number."""
    if value is None:
        return None
    try:
        return float(value) if isinstance(value, str) else math.nan
    except ValueError:
        return math.nan
