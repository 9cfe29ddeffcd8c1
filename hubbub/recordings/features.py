"""GeoJSON features, one at a time, so that a file's length does not change the memory it needs."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

_MAX_FEATURE_CHARS = 2**18
_COLLECTION = re.compile(r'"features"\s*:\s*\[')
_LONE_FEATURE = re.compile(r'"type"\s*:\s*"Feature"')
_LIST = re.compile(r"\s*\[")
_BETWEEN_FEATURES = re.compile(r"[\s,\x1e]*")
# The standard decoder, because apps write NaN and Infinity as bare words.
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).raw_decode


def read_features(stream: IO[str], *, bare_list: bool = False) -> Iterator[Any]:
    """The members of a FeatureCollection, or of a file with a feature on each line.

    With `bare_list`, those of a file that is one JSON list.
    Numbers stay text, like the cells of a table. A `ValueError` reads on from the file's name.
    """
    text = stream.read(_MAX_FEATURE_CHARS)
    opening = _LIST.match(text) if bare_list else _COLLECTION.search(text)
    if opening is None and not _LONE_FEATURE.search(text):
        raise ValueError('is not GeoJSON with a list of "features"')
    at, count = opening.end() if opening else 0, 0
    while True:
        if gap := _BETWEEN_FEATURES.match(text, at):
            at = gap.end()
        if len(text) - at < _MAX_FEATURE_CHARS and (more := stream.read(_MAX_FEATURE_CHARS)):
            text, at = text[at:] + more, 0
            continue
        if text.startswith("]", at) if opening else at == len(text):
            if _COLLECTION.search(text, at):
                raise ValueError("holds a second collection; give each a file of its own")
            # Reading to the end makes zipfile compare the checksum.
            while stream.read(_MAX_FEATURE_CHARS):
                pass
            return
        count += 1
        try:
            feature, at = _decode(text, at)
        except (ValueError, RecursionError):
            fault = f"is cut short or is not JSON at feature {count}"
            if len(text) - at >= _MAX_FEATURE_CHARS:
                fault += f", or that feature is past the limit of {_MAX_FEATURE_CHARS:,} characters"
            raise ValueError(fault) from None
        yield feature
