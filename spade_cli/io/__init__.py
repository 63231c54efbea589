"""Reading and writing audio files with their metadata. Knows nothing of clipping.

Uncompressed samples are read and written here, since carrying metadata over and mending headers takes a
chunk parser anyway. Compressed ones go through libsndfile, and what that cannot read through ffmpeg.
"""

from spade_cli.io.identity import is_taken, place
from spade_cli.io.problems import MAX_CHANNELS, MAX_RATE_HZ
from spade_cli.io.read.source import Source, TrackChoice, open_source, open_tracks
from spade_cli.io.replace.atomic import remove_leftovers
from spade_cli.io.replace.gate import Publishing, check_writable, refusal, replacing
from spade_cli.io.sample_formats import FORMAT_NAMES, SampleFormat
from spade_cli.io.write.losses import is_in_place
from spade_cli.io.write.outputs import (
    CODEC_MARGIN_DB,
    CONTAINER_CHOICES,
    is_muxed,
    is_named_as_audio,
    may_be_lossy,
    output_suffix,
)
from spade_cli.io.write.target import (
    MOST_CODINGS,
    Overshoot,
    Target,
    check_picture_stays,
    check_target,
    open_target,
    stored_format,
)

__all__ = [
    "CODEC_MARGIN_DB",
    "CONTAINER_CHOICES",
    "FORMAT_NAMES",
    "MAX_CHANNELS",
    "MAX_RATE_HZ",
    "MOST_CODINGS",
    "Overshoot",
    "Publishing",
    "SampleFormat",
    "Source",
    "Target",
    "TrackChoice",
    "check_picture_stays",
    "check_target",
    "check_writable",
    "is_in_place",
    "is_muxed",
    "is_named_as_audio",
    "is_taken",
    "may_be_lossy",
    "open_source",
    "open_target",
    "open_tracks",
    "output_suffix",
    "place",
    "refusal",
    "remove_leftovers",
    "replacing",
    "stored_format",
]
