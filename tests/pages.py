"""Read a report's data without a browser."""

import base64
import json
import re

import numpy as np


def data_of(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text("utf-8"))[1])


def samples_of(place, version):
    """Shaped (frames, channels)."""
    packed = place["samples"][version]
    raw, width = base64.b64decode(packed["bytes"]), packed["width"]
    if width == 4:
        values = np.frombuffer(raw, "<f4")
    else:
        words = np.pad(np.frombuffer(raw, np.uint8).reshape(-1, width), ((0, 0), (4 - width, 0)))
        values = words.view("<i4") / 2**31
    return values.reshape(-1, place["frames"]).T


def frames_of(place):
    return slice(place["start"], place["start"] + place["frames"])
