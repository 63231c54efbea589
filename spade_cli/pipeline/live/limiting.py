"""The limiter of files, on a feed. It acts only around repaired samples, so all else passes bit for bit.

Its first stage looks ahead into the solver's provisional estimate, which costs no delay. The second has the
last word, and needs final samples: it holds a few milliseconds back.
"""

import numpy as np

from spade_cli.arrays import Mask, Samples
from spade_cli.pipeline.level.limiter import Limiter
from spade_cli.recent import Recent

MARGIN_S = 0.012  # seen on either side of a block: twice as far as a cut spreads
_ROUNDS = 3  # more keep more loudness, and as many as a file gets would cost as much as the solver
_FADE_S = 0.003
_LINKED_S = 5.0  # a channel shares the gain this long after its last repair, which keeps the image steady


class LiveLimiter:
    def __init__(self, rate_hz: int, channels: int) -> None:
        self._limiter, self._rate_hz = Limiter(rate_hz, rounds=_ROUNDS), rate_hz
        self.held_frames = self._limiter.catch_margin
        self._margin = round(MARGIN_S * rate_hz)
        self._samples, self._changed = Recent(self._margin, channels), Recent(self._margin, 1, np.bool_)
        self._samples.extend(self._margin)
        self._changed.extend(self._margin)
        self._shaped = np.zeros((self.held_frames, channels))  # as much context, and then what is held
        self._shaped_changed = np.zeros(self.held_frames, np.bool_)
        self._handed_over = np.zeros((0, channels))
        self._unchanged_frames = np.full(channels, np.inf)

    def limited(self, before: Samples, after: Samples, frames: int, *, is_last: bool) -> Samples:
        """The first `frames` of the repair are final. The result lags them by `held_frames`."""
        is_changed = before != after
        self._unchanged_frames = np.where(is_changed.any(axis=0), 0, self._unchanged_frames + frames)
        linked = self._unchanged_frames < _LINKED_S * self._rate_hz
        # Floats may lie over full scale, and a repaired peak must not end up under its neighbours.
        scale = float(abs(before).max(initial=1))
        changed = is_changed.any(axis=1)
        shaped = self._shape(after, changed, frames, linked, scale)
        return self._catch(shaped, changed[:frames], linked, scale, is_last=is_last)

    def _shape(self, after: Samples, changed: Mask, frames: int, linked: Mask, scale: float) -> Samples:
        margin = self._margin
        near = np.concatenate([self._changed.last(margin)[:, 0], changed])
        cut = np.zeros(after.shape)
        if near.any():
            window = np.concatenate([self._samples.last(margin), after])[:, linked] / scale
            cut[:, linked] = self._limiter.hidden_cut(window, near)[margin : len(near), None]
        fade = min(len(self._handed_over), len(cut))
        cut[:fade] += np.linspace(1, 0, fade)[:, None] * (self._handed_over[:fade] - cut[:fade])
        self._handed_over = cut[frames:][: round(_FADE_S * self._rate_hz)]
        self._samples.append(after[:frames][-margin:])
        self._changed.append(changed[:frames, None][-margin:])
        return np.asarray(after[:frames] * (1 - cut[:frames]))

    def _catch(self, shaped: Samples, changed: Mask, linked: Mask, scale: float, *, is_last: bool) -> Samples:
        margin = self.held_frames
        silence = margin * is_last
        window = np.concatenate([self._shaped, shaped, np.zeros((silence, shaped.shape[1]))])
        near = np.concatenate([self._shaped_changed, changed, np.zeros(silence, np.bool_)])
        self._shaped, self._shaped_changed = window[-2 * margin :], near[-2 * margin :]
        caught = window[margin:-margin].copy()
        if near.any() and len(caught):
            caught[:, linked] *= self._limiter.catching_gain(window[:, linked] / scale, near)[:, None]
        return caught
