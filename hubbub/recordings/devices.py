"""What a file leaves unsaid about a recorder: a name for it, and whether it stands still."""

import hashlib
import re
import unicodedata

import numpy as np

from hubbub.protocol.topics import is_user_name
from hubbub.recordings.staging import Piece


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


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
