"""The arrays that travel between the packages."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]
"""Audio shaped (frames, channels), with full scale at ±1."""

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

Marks = NDArray[np.int8]
"""Shaped as its Samples: 0 is reliable, +1 was at least this high, -1 was at least this low."""

Read = Callable[[], Iterable[Samples]]
"""Starts a fresh pass over a recording."""

Rows = NDArray[np.float32]
"""Audio as the solvers take it, shaped (channels, frames)."""
