"""The choice of a decoder for compressed audio."""

from collections.abc import Callable
from pathlib import Path

from spade_cli.audio import sndfile
from spade_cli.audio.container_types import Stream
from spade_cli.audio.input_file import InputFile
from spade_cli.audio.problems import NeedsFfmpeg


def open_any(
    file: InputFile, path: Callable[[], Path], *, first: Callable[[], Stream] | None = None
) -> Stream:
    """Through `first`, by default libsndfile, else through ffmpeg. `path` gives the file or a mended copy."""
    try:
        return first() if first else sndfile.open_stream(file, path)
    except NeedsFfmpeg as reason:
        from spade_cli.audio import ffmpeg

        return ffmpeg.open_stream(file, path, reason=str(reason))
