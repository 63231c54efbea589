"""What the user chose to have repaired: `--only`, `--regions`, `--channel` and `--strength`."""

import os
import re
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import NamedTuple

from spade_cli.errors import SpadeError, UsageError
from spade_cli.pipeline.regions_file import TimeSpan, read_regions, span_of
from spade_cli.text import clock, count

TimesLike = str | tuple[float, float] | Iterable[str | tuple[float | str, float | str]]
ChannelsLike = int | str | Iterable[int]


class Choice(NamedTuple):
    places: tuple[TimeSpan, ...] = ()
    """Sorted and disjoint. Empty is the whole recording."""
    channels: tuple[int, ...] = ()
    """Counted from 0. Empty is every channel."""
    strength: float = 1.0
    latest: TimeSpan | None = None
    """The place that starts last, as it was written."""
    warnings: tuple[str, ...] = ()

    @property
    def is_partial(self) -> bool:
        return bool(self.places or self.channels)

    def check(self, name: str, *, channels: int, duration_s: float | None) -> None:
        """Refuse what the recording does not have. A place that only ends after it is cut short."""
        if self.channels and self.channels[-1] >= channels:
            held = count(channels, "channel")
            raise SpadeError(f"{name}: has {held}, so there is no --channel {self.channels[-1] + 1}")
        if self.latest and duration_s is not None and self.latest.start_s >= duration_s:
            raise SpadeError(
                f"{name}: ends at {clock(duration_s)}, before the place at {clock(self.latest.start_s)} "
                f"({self.latest.origin}); times count from the start of the file"
            )


EVERYTHING = Choice()


def parse_choice(
    only: TimesLike | None = None,
    regions: str | os.PathLike[str] | None = None,
    channel: ChannelsLike | None = None,
    strength: float = 1.0,
) -> Choice:
    """
    >>> choice = parse_choice("3:27-3:31,12.5-14,13-15", channel="2,1")
    >>> [place[:2] for place in choice.places], choice.channels
    ([(12.5, 15.0), (207.0, 211.0)], (0, 1))
    """
    if not isinstance(strength, Real) or not 0 <= float(strength) <= 1:
        raise UsageError(f"--strength must be a number from 0 to 1, not {strength!r}")
    spans, warnings = [] if only is None else list(_typed(only)), []
    if only is not None and not spans:
        raise UsageError("--only names no place; leave it out to repair everything")
    if regions is not None:
        path = os.fspath(regions)
        read = list(read_regions(path))
        points = [span for span in read if span.start_s == span.end_s]
        if len(points) == len(read):
            held = "only points" if points else "no times"
            raise UsageError(f"{path}: holds {held}; --regions needs labels with a start and an end")
        if points:
            warnings.append(f"{points[0].origin}: ignored {count(len(points), 'label')} without a length")
        spans += (span for span in read if span.start_s < span.end_s)
    spans.sort()
    return Choice(
        places=_joined(spans),
        channels=() if channel is None else _channels(channel),
        strength=float(strength),
        latest=spans[-1] if spans else None,
        warnings=tuple(warnings),
    )


def _typed(only: object) -> Iterator[TimeSpan]:
    items = list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    is_one_pair = len(items) == 2 and all(isinstance(item, Real) for item in items)
    for item in [items] if is_one_pair else items:
        for place in item.split(",") if isinstance(item, str) else [item]:
            times = re.split("[-–]", place) if isinstance(place, str) else place
            ends = [str(time).strip() for time in times] if isinstance(times, Iterable) else []
            if len(ends) != 2 or not all(ends):
                raise UsageError(f"--only {item!r}: write START-END, with decimal points: 3:27-3:31,12.5-14")
            span = span_of(ends[0], ends[1], f"--only {'-'.join(ends)}")
            if span.start_s == span.end_s:
                raise UsageError(f"{span.origin}: has no length")
            yield span


def _joined(ordered: list[TimeSpan]) -> tuple[TimeSpan, ...]:
    places: list[TimeSpan] = []
    for span in ordered:
        if places and span.start_s <= places[-1].end_s:
            places[-1] = places[-1]._replace(end_s=max(span.end_s, places[-1].end_s))
        else:
            places.append(span)
    return tuple(places)


def _channels(value: ChannelsLike) -> tuple[int, ...]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    words = [str(word).strip() for word in (value if is_list else str(value).split(","))]  # type: ignore[union-attr]
    if not words or not all(re.fullmatch("[1-9][0-9]{0,8}", word) for word in words):
        raise UsageError(f"--channel {value!r}: write the channels' numbers, counted from 1, as in 1,3")
    return tuple(sorted({int(word) - 1 for word in words}))
