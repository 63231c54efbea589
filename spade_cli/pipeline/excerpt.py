"""The frames of a recording that a job works on."""

from collections.abc import Iterable, Iterator, Sequence

from spade_cli.arrays import Samples, overlap, sliced
from spade_cli.errors import SpadeError
from spade_cli.pipeline.options import Options

_NEVER = 2**62  # a frame beyond any recording


def chosen_frames(options: Options, *, name: str, rate_hz: int, frames: int) -> range:
    """The frames that `start` and `duration` select, cut off at the recording's end."""
    start = round(min((options.start_s or 0) * rate_hz, _NEVER))
    length = max(1, round(min((options.duration_s or _NEVER) * rate_hz, _NEVER)))
    if start and start >= frames:
        raise SpadeError(f"{name}: ends at {frames / rate_hz:g} s; choose a --start before that")
    return range(start, min(start + length, frames))


def within(chunks: Iterable[Samples], span: range, *, first_frame: int = 0) -> Iterator[Samples]:
    """The part of a stream that lies in `span`. Reads no further than it must."""
    position = first_frame
    for chunk in chunks:
        part = chunk[max(0, span.start - position) : max(0, span.stop - position)]
        if len(part):
            yield part
        position += len(chunk)
        if position >= span.stop:
            return


def pieces_in(chunks: Iterable[Samples], spans: Sequence[range]) -> Iterator[tuple[range, Samples]]:
    """As `within`, in one pass for many sorted, disjoint spans. Each piece comes with its span."""
    position = due = 0
    for chunk in chunks if spans else ():
        frames = range(position, position := position + len(chunk))
        while spans[due].start < position:
            yield spans[due], chunk[sliced(overlap(spans[due], frames), frames.start)]
            if spans[due].stop > position:
                break
            if (due := due + 1) == len(spans):
                return


def surrounded(spans: Iterable[range], margin: int, whole: range) -> list[range]:
    """Spans in order, each with a margin, and joined where they then meet.

    >>> surrounded([range(0, 2), range(4, 5), range(9, 10)], 1, range(10))
    [range(0, 6), range(8, 10)]
    """
    windows: list[range] = []
    for span in spans:
        start = span.start - margin
        if windows and start <= windows[-1].stop:
            start = windows.pop().start
        windows.append(overlap(range(start, span.stop + margin), whole))
    return windows
