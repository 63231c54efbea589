"""Follows the flat tops of a feed. As in a file, a level holds until the sound goes beyond it."""

import numpy as np

from spade_cli.arrays import Floats, Marks, Samples
from spade_cli.diagnose import trial
from spade_cli.diagnose.flat.polarity import Plateau, Polarity, cell_frames
from spade_cli.diagnose.flat.search import search

_SEARCHED_S = 2.0  # longer pools rarer tops, and makes each search slower
_RETRY_S = 0.04  # between searches of one polarity: less finds a level sooner, and costs more on steady tones
_RENEW_S = 1.0  # a level is tried again this often, since the sound on it may have changed
_TRIED_S = 0.5
_MOST_CLICK_SAMPLES = 3
_NEAR_TOP = 0.975  # of the highest peak: the widest band that counts as flat
_SHARING_CELLS = 4  # under the highest peak, the search asks for so many at one height


class FlatTops:
    def __init__(self, rate_hz: int, channels: int) -> None:
        self._rate_hz = rate_hz
        self._plateaus: dict[tuple[int, int], Plateau] = {}  # by channel and sign
        self._latest: Plateau | None = None  # proven on any of them
        self._search_from = dict.fromkeys(((at, sign) for at in range(channels) for sign in (-1, 1)), 0)
        self._trial_from = [0] * channels
        self._is_plausible = [False] * channels

    def mark(self, samples: Samples, marks: Marks, *, new_frames: int, end_frame: int, code: float) -> None:
        """Mark the last `new_frames`, and those before them that a new level explains."""
        searched = round(_SEARCHED_S * self._rate_hz) + new_frames
        for channel in range(samples.shape[1]):
            signal, own = samples[-searched:, channel], marks[-searched:, channel]
            for sign in (1, -1):
                self._follow((channel, sign), signal, own, new_frames, end_frame, code)
            if own[-new_frames:].any() and end_frame >= self._trial_from[channel]:
                tried = slice(-round(_TRIED_S * self._rate_hz) - new_frames, None)
                passes = trial.is_plausible(signal[tried, None], own[tried, None], self._rate_hz)
                self._is_plausible[channel] = passes
                self._trial_from[channel] = end_frame + round(
                    (_RENEW_S if passes else _TRIED_S / 2) * self._rate_hz
                )

    def plausible(self, marks: Marks) -> Marks:
        """Without the channels whose tops seem to be part of the sound."""
        return np.asarray(marks * np.array(self._is_plausible, np.int8))

    def _follow(
        self,
        polarity: tuple[int, int],
        signal: Floats,
        marks: Marks,
        new_frames: int,
        end_frame: int,
        code: float,
    ) -> None:
        sign, first = polarity[1], len(signal) - new_frames
        new = sign * signal[first:]
        top, plateau = float(new.max()), self._plateaus.get(polarity)
        if plateau and np.count_nonzero(beyond := new > plateau.highest) > _MOST_CLICK_SAMPLES:
            passed = max(int(beyond.argmax()) - cell_frames(self._rate_hz), 0)
            marks[first:][:passed][_on(plateau, new[:passed])] = sign
            del self._plateaus[polarity]
            plateau = None
        is_explained = plateau is not None and plateau.floor <= top <= plateau.highest
        # The first few tops show only a part of the band that dither or hiss spreads them over.
        is_spread = plateau is not None and plateau.floor < plateau.ceiling
        if top > 0 and (is_spread or not is_explained) and end_frame >= self._search_from[polarity]:
            block = Polarity.of(sign * signal, rate_hz=self._rate_hz, step=code)
            if found := self._borrowed(block, top):
                plateau, first = found, 0
            elif _is_worth_searching(block, top):
                self._search_from[polarity] = end_frame + round(
                    (_TRIED_S if is_explained else _RETRY_S) * self._rate_hz
                )
                if extents := [extent for extent in search(block, None)[0] if extent.stop == len(signal)]:
                    extent = min(extents, key=lambda extent: extent.plateau.floor)
                    plateau = self._latest = extent.plateau
                    first = extent.start
        if plateau:
            self._plateaus[polarity] = plateau
            marks[first:][_on(plateau, sign * signal[first:])] = sign

    def _borrowed(self, block: Polarity, top: float) -> Plateau | None:
        """A top that stops at a level proven elsewhere needs no new proof."""
        known = self._latest
        if known is None or known.floor < known.ceiling or block.peaks.max() > top:
            return None
        # The two rails of an integer format differ by one code.
        return Plateau(top, top, top) if abs(top - known.level) <= block.step else None


def _on(plateau: Plateau, values: Floats) -> np.ndarray:
    return (values >= plateau.floor) & (values <= plateau.highest)


def _is_worth_searching(block: Polarity, top: float) -> bool:
    height = top - block.centre
    if height >= _NEAR_TOP * (block.peaks.max() - block.centre):
        return True
    return bool(np.count_nonzero(abs(block.peaks - top) <= 3 * block.step + 1e-4 * height) >= _SHARING_CELLS)
