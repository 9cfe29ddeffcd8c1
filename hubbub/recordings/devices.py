"""What a file leaves unsaid about a recorder: a name for it, and how long each row lasts."""

import hashlib
import re
import unicodedata

import numpy as np

from hubbub.protocol.messages import MAX_DURATION_S
from hubbub.protocol.topics import is_user_name
from hubbub.recordings.fields import Hints
from hubbub.recordings.staging import Piece, StagedReadings


def user_name(recorded_id: str) -> str:
    """The id itself if it is a valid name. Otherwise the digest keeps different ids apart."""
    if is_user_name(recorded_id):
        return recorded_id
    plain = unicodedata.normalize("NFKD", recorded_id).encode("ascii", "ignore").decode()
    stem = "-".join(re.findall(r"[A-Za-z0-9]+", plain))[:40] or "device"
    return f"{stem}-{_digest(unicodedata.normalize('NFC', recorded_id))}"


def name_from_content(first: Piece) -> str:
    """The same however the file is named, encoded, ordered or later added to.

    A meter is known by its place, so that all its files belong to one device, and a walk by its
    first reading.
    """
    whole = np.flatnonzero(np.isfinite([first.time, first.lat, first.lon, first.laeq_db]).all(0))
    at = whole[0] if len(whole) else 0
    place = f"{first.lat[at]:.6f} {first.lon[at]:.6f}"
    if stands_still(first):
        return f"meter-{_digest(place)}"
    return f"walk-{_digest(f'{place} {first.time[at]:.3f} {first.laeq_db[at]:.2f}')}"


def stands_still(piece: Piece) -> bool:
    places = np.column_stack((piece.lat, piece.lon))
    places = places[np.isfinite(places).all(1) & places.any(1)]
    return bool((places == places[:1]).all())


def spacing_s(piece: Piece) -> float | None:
    """The usual time from row to row, or None unless most rows keep to it."""
    gaps = np.diff(np.unique(piece.time[np.isfinite(piece.time)]))
    if not len(gaps):
        return None
    usual = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    if np.mean(np.abs(gaps - usual) <= usual / 4) < 0.5:
        return None
    return float(round(usual)) if usual > 0.75 else max(0.001, round(usual, 3))


def row_s(first: Piece, stage: StagedReadings, hints: Hints, notes: dict[str, str]) -> float:
    """The length of this device's rows that do not give their own. A guess is put in `notes`."""
    length_s = _row_s(first, stage, hints, notes)
    stage.how.row_length = stage.how.row_length or (
        f"{length_s:g} s" if np.isnan(first.duration_s).any() else "as its duration says"
    )
    return length_s


def _row_s(first: Piece, stage: StagedReadings, hints: Hints, notes: dict[str, str]) -> float:
    if hints.duration_s or stage.row_s == 1 or not np.isnan(first.duration_s).any():
        return hints.duration_s or 1
    apart_s = spacing_s(first)
    if apart_s is None or apart_s == 1:
        return apart_s or stage.row_s or 1
    is_meter = stage.row_s or apart_s <= 0.5 or stands_still(first)
    length_s = min(apart_s, MAX_DURATION_S) if is_meter else 1
    notes.setdefault(
        "duration",
        f"rows are about {apart_s:g} s apart, and each was taken to last {length_s:g} s; "
        "--duration sets another length",
    )
    return length_s


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
