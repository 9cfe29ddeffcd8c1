"""A small, sound NoiseCapture export."""

import io
import zipfile

START = 1_505_211_400
META = b"#NoiseCapture export header file\nuuid=device-1\nleq_mean=72,94\n"
TRACK = {
    "type": "FeatureCollection",
    "features": [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [4.86, 45.74 + step / 1e5]},
            "properties": {
                "leq_mean": 67.5,
                "accuracy": 17,
                "user": "ann",
                "leq_utc": (START + step) * 1000,
                "location_utc": START * 1000,
            },
        }
        for step in range(3)
    ],
}


def zipped(track, meta=META, method=zipfile.ZIP_DEFLATED, inside=""):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in (("meta.properties", meta), ("track.geojson", track)):
            archive.writestr(zipfile.ZipInfo(inside + name), content, method)
    return file.getvalue()
