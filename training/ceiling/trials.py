"""Whether the declipper does better on an example with more marks than the network gives it, or fewer."""

from collections.abc import Callable

import numpy as np

from spade_cli.marker.ceiling import chosen
from spade_cli.marker.context import Values, candidates
from spade_cli.restore import Settings, restore
from training.ceiling.examples import Example

_SHIFT = 0.8  # of the log-odds, either way; less is lost in the declipper's own scatter
_BEST_DB = 25.0  # gains beyond this are not heard


def gain_of_more_marks_db(example: Example, odds: Callable[[Values], Values]) -> float:
    signal, chances = example.signal.astype(float), example.chances.astype(np.float32)
    fewer, more = both = np.zeros((2, len(signal)), np.int8)
    for sign in (-1, 1):
        if found := candidates(sign * chances, sign * signal, example.rate_hz):
            own = odds(found.features)
            fewer[chosen(found.places, own - _SHIFT)] = more[chosen(found.places, own + _SHIFT)] = sign
    lost, errors = example.lost.astype(float), []
    for marks in both:
        restored = restore([(signal[:, None], marks[:, None])], rate_hz=example.rate_hz, settings=Settings())
        left = np.concatenate(list(restored))[:, 0] - signal - lost
        errors.append(left @ left + 10 ** (-_BEST_DB / 10) * lost @ lost + 1e-30)
    return float(10 * np.log10(errors[0] / errors[1]))
