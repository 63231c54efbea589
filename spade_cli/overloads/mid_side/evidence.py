"""The tops of a mid-side recording are flat in the channels' sum or difference, and in neither channel."""

from dataclasses import replace
from functools import partial

import numpy as np

from spade_cli.arrays import Floats
from spade_cli.detect import detect
from spade_cli.overloads.clues import Clues
from spade_cli.overloads.mid_side.undo import to_left_right, to_mid_side, unmix
from spade_cli.overloads.stage import Stage
from spade_cli.overloads.variety import unlike_sounds

_BANDS = (0.002, 0.06)  # of the peak: the depth of a flat top, and of a smeared one
_FEWEST = (12, 200)  # samples within each
_FAINTEST = 0.5  # of the peak; a fainter sum or difference was far from any ceiling
_PILED = 2.0  # times as many as in either channel


def find_mid_side(clues: Clues) -> Stage | None:
    if clues.plain.channels != 2:
        return None
    left, right = clues.excerpts[:16].transpose(1, 0, 2)
    if any(level.kind == "flat" for level in clues.plain.levels):
        return None
    mixes = [mix for mix in (left + right, left - right) if abs(mix).max() > _FAINTEST * clues.plain.peak]
    piles = np.max([_piles(mix) for mix in mixes], axis=0, initial=0)
    if not np.any((piles >= _FEWEST) & (piles > _PILED * np.maximum(_piles(left), _piles(right)))):
        return None
    found = detect(lambda: map(to_mid_side, clues.read()), rate_hz=clues.rate_hz, channels=2, step=clues.step)
    if found.verdict != "clipped":
        return None
    # A codec smears left and right in step, which leaves smeared tops in their sum as well.
    if all(level.smeared for level in found.levels) and (
        clues.plain.levels or unlike_sounds(left + right) < 3
    ):
        return None
    names = " and ".join(("mid", "side")[channel] for channel in sorted({at.channel for at in found.levels}))
    lowest = min(level.channel for level in found.levels)
    levels = [replace(at, smeared=True, kind="filtered") for at in found.levels if at.channel == lowest]
    return Stage(
        cause=f"recorded as mid and side, clipped in the {names}, then stored as left and right",
        remedy="changes both channels wherever one of those clipped",
        levels=tuple(replace(level, channel=channel) for channel in (0, 1) for level in levels),
        undo=partial(unmix, found=found),
        redo=to_left_right,
    )


def _piles(signal: Floats) -> Floats:
    """For each width, by how many samples a band near the top exceeds the one beneath it."""
    sizes = abs(signal).ravel()
    peak = sizes.max()
    sizes, piles = sizes[sizes > 0.6 * peak], []
    for band in _BANDS:
        # Counted from the top down, in quarters of a band.
        above = np.cumsum(np.bincount(((1 - sizes / peak) * 4 / band).astype(int) + 4, minlength=12))
        inside, beneath = above[4:-4] - above[:-8], above[8:] - above[4:-4]
        piles.append(np.max((inside - beneath)[above[:-8] < inside / 2], initial=0))
    return np.array(piles, float)
