"""How bad it is: a recording's distance from its repair stands in for that from the lost original."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from spade_cli.arrays import Samples
from spade_cli.report.results import Analysis, Event, Severity

Report = TypeVar("Report", bound=Analysis)

_CELL_S = 0.25
_BIAS_DB = 0.5  # a repair falls short of the true peaks
# Where clipped speech falls to about 3 and 4 in wide-band PESQ; see docs/reference/results.md.
_SEVERE_UNDER_DB, _AUDIBLE_UNDER_DB = 15.0, 25.0


def severity_of(sdr_db: float | None) -> Severity:
    """
    >>> severity_of(None), severity_of(25), severity_of(24.9), severity_of(8)
    ('none', 'slight', 'audible', 'severe')
    """
    if sdr_db is None:
        return "none"
    return "severe" if sdr_db < _SEVERE_UNDER_DB else "audible" if sdr_db < _AUDIBLE_UNDER_DB else "slight"


class Meter:
    """The energy of a repair and of its change, in each cell of time and each channel."""

    def __init__(self, *, rate_hz: int, channels: int, frames: int) -> None:
        self._rate_hz, self.cell_frames = rate_hz, math.ceil(_CELL_S * rate_hz)
        self.signal, self.change = np.zeros((2, -(-frames // self.cell_frames), channels))

    def add(self, before: Samples, after: Samples, start_frame: int) -> None:
        first, skipped = divmod(start_frame, self.cell_frames)
        cuts = np.arange(-skipped, len(after), self.cell_frames).clip(0)
        cells, squares = slice(first, first + len(cuts)), np.square(after)
        self.signal[cells] += np.add.reduceat(squares, cuts)
        if after is not before:
            self.change[cells] += np.add.reduceat(
                np.square(np.subtract(after, before, squares), squares), cuts
            )

    def graded(self, report: Report) -> Report:
        sdr_db = _sdr_db(self.signal, self.change)
        events = tuple(map(self._graded_event, report.events))
        return replace(report, estimated_sdr_db=sdr_db, severity=severity_of(sdr_db), events=events)

    def _graded_event(self, event: Event) -> Event:
        cells_per_s = self._rate_hz / self.cell_frames
        own = slice(int(event.start_s * cells_per_s), math.ceil(event.end_s * cells_per_s))
        sdr_db = _sdr_db(*(energy[own, list(event.channels)] for energy in (self.signal, self.change)))
        return replace(event, estimated_sdr_db=sdr_db, severity=severity_of(sdr_db))


def _sdr_db(signal: Samples, change: Samples) -> float | None:
    if not (change.sum() > 0 and signal.sum() > 0):
        return None
    return round(10 * (math.log10(signal.sum()) - math.log10(change.sum())) - _BIAS_DB, 1)
