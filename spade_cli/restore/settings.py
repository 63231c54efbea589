"""What the user asked for, checked once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from spade_cli.errors import UsageError
from spade_cli.restore.presets import PRESETS
from spade_cli.solvers import ALGORITHMS

_WHOLE_RANGES = {
    "redundancy": (1, 16),
    "window": (16, 2**17),
    "relax_step": (1, 10**6),
    "relax_every": (1, 10**6),
    "max_iterations": (1, 10**9),
}
_REAL_RANGES = {"overlap": (0.25, 0.99), "epsilon": (0, math.inf)}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The solver's flags. None leaves a value to the preset."""

    preset: str = "balanced"
    algorithm: str | None = None
    redundancy: int | None = None
    window: int | None = None
    overlap: float | None = None
    relax_step: int | None = None
    relax_every: int | None = None
    epsilon: float | None = None
    max_iterations: int | None = None
    independent_channels: bool = False

    def __post_init__(self) -> None:
        if self.preset not in tuple(PRESETS):
            raise UsageError(f"--preset must be one of {', '.join(PRESETS)}, not {self.preset!r}")
        if self.algorithm not in (None, *ALGORITHMS):
            raise UsageError(f"--algorithm must be one of {', '.join(ALGORITHMS)}, not {self.algorithm!r}")
        for name, (lowest, highest) in _WHOLE_RANGES.items():
            self._check_number(name, lowest, highest, whole=True)
        for name, (least, most) in _REAL_RANGES.items():
            self._check_number(name, least, most, whole=False)

    def _check_number(self, name: str, lowest: float, highest: float, *, whole: bool) -> None:
        value = getattr(self, name)
        if value is None:
            return
        is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
        if not (is_number and lowest <= value <= highest and math.isfinite(value)):
            kind = "a whole number" if whole else "a number"
            limit = f"to {highest}" if math.isfinite(highest) else "up"
            flag = "--" + name.replace("_", "-")
            raise UsageError(f"{flag} must be {kind} from {lowest} {limit}, not {value!r}")
        object.__setattr__(self, name, int(value) if whole else float(value))  # NumPy scalars too
