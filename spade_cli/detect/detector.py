"""From a stream of samples to a verdict."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from spade_cli.arrays import Marks, Samples
from spade_cli.detect.detection import Detection, FloorsBySide, mark
from spade_cli.detect.floors import Floors
from spade_cli.detect.levels import Level, channel_levels
from spade_cli.detect.side import Doubt
from spade_cli.detect.survey import Findings, survey
from spade_cli.detect.tally import Tally
from spade_cli.detect.threshold import Threshold


def detect(
    read: Callable[[], Iterable[Samples]],
    *,
    rate_hz: int,
    channels: int,
    step: float = 0.0,
    threshold: Threshold | None = None,
    cores: int = 1,
) -> Detection:
    """Find the clipping in a recording, or apply a threshold given by hand.

    `read` gives the recording from its start, in chunks of any size. It is called once, and once more
    to count if a search finds clipping. `step` is the size of one code near full scale, or 0 for float.
    """
    if threshold is not None:
        return _apply(threshold, read(), rate_hz=rate_hz, channels=channels, step=step)

    sides = survey(read(), rate_hz=rate_hz, channels=channels, step=step, cores=cores)
    floors = {(side.channel, side.sign): side.floors() for side in sides if side.steady or side.moving}
    peak = abs(max(float(side.outline.peaks.max(initial=0)) for side in sides))
    if not floors:
        return _with_doubt(Detection("clean", rate_hz, channels, sides[0].outline.frames, peak), sides)

    tally = Tally(rate_hz, channels)
    for chunk in read():
        tally.add(mark(floors, chunk, tally.frames))
    pairs = zip(sides[::2], sides[1::2], strict=True)
    levels = [level for lower, upper in pairs for level in channel_levels(lower, upper, rate_hz)]
    return _counted(tally, floors, levels, peak)


def _apply(
    threshold: Threshold, chunks: Iterable[Samples], *, rate_hz: int, channels: int, step: float
) -> Detection:
    # One code of allowance. µ-law and A-law codes shrink with the level, to at most a sixteenth of it,
    # and those of float32 to 2⁻²³ of it.
    floors = {
        (channel, sign): Floors.constant(sign * level - min(step or abs(level) * 2**-23, abs(level) / 16))
        for channel in range(channels)
        for sign, level in ((-1, threshold.lower), (1, threshold.upper))
        if level is not None
    }
    tally, peak = Tally(rate_hz, channels), 0.0
    for chunk in chunks:
        tally.add(mark(floors, chunk, tally.frames))
        peak = max(peak, float(chunk.max(initial=0)), -float(chunk.min(initial=0)))
    levels = []
    for channel in range(channels):
        lower = threshold.lower if tally.counts[channel, -1] else None
        upper = threshold.upper if tally.counts[channel, 1] else None
        if (lower, upper) != (None, None):
            levels.append(Level(channel, 0.0, tally.frames / rate_hz, lower, upper, smeared=False))
    return _counted(tally, floors, levels, peak)


def counted(
    marks: Iterable[Marks], levels: list[Level], *, rate_hz: int, channels: int, peak: float
) -> Detection:
    """The figures of marks that were made elsewhere. The result marks nothing itself."""
    tally = Tally(rate_hz, channels)
    for chunk in marks:
        tally.add(chunk)
    return _counted(tally, {}, levels, peak)


def _counted(tally: Tally, floors: FloorsBySide, levels: list[Level], peak: float) -> Detection:
    tally.finish()
    clipped = sum(tally.counts.values())
    return Detection(
        "clipped" if clipped else "clean",
        tally.rate_hz,
        tally.channels,
        tally.frames,
        peak,
        clipped_samples=clipped,
        levels=tuple(levels),
        longest_run=tally.longest_run,
        worst=tuple(tally.worst),
        _floors=floors if clipped else {},
    )


def _with_doubt(clean: Detection, sides: list[Findings]) -> Detection:
    """Report the highest doubt of each sign. One far under its side's peak would make a ruinous threshold."""
    highest: dict[int, Doubt] = {}
    for side in sides:
        peak = float(side.outline.peaks.max(initial=0))
        for doubt in side.doubts:
            held = highest.get(side.sign)
            if doubt.floor > 0.5 * peak and (held is None or doubt.floor > held.floor):
                highest[side.sign] = doubt
    if not highest:
        return clean
    seen = max(highest.values(), key=lambda doubt: doubt.floor).sign.value
    lower, upper = (_rounded_down(highest[sign].floor) if sign in highest else None for sign in (-1, 1))
    suggestion = upper if lower == upper else f"{f'-{lower}' if lower else 'none'},{upper or 'none'}"
    return replace(clean, verdict="doubtful", doubt=f"{seen.capitalize()}.", suggested_threshold=suggestion)


def _rounded_down(level: float) -> str:
    """Three figures, so that the samples at the level are still at or beyond it."""
    unit = 10.0 ** (math.floor(math.log10(level)) - 2)
    return f"{math.floor(level / unit) * unit:.3g}"
