"""What a solver is given: the feasible set of a block, and the schedule of its iterations."""

from collections.abc import Iterator
from dataclasses import dataclass
from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.solvers.frame import Signal


class Stopped(Exception):
    """The caller no longer wants the result."""


def check_stop(stop: Event) -> None:
    if stop.is_set():
        raise Stopped


class Gamma(NamedTuple):
    """The feasible set Γ of Eq. (2), as a lower and an upper bound for each sample."""

    lower: Signal
    upper: Signal

    @classmethod
    def around(cls, y: Signal, marks: NDArray[np.int8]) -> "Gamma":
        """Reliable samples are fixed; clipped ones may only move outward."""
        return cls(np.where(marks < 0, -np.inf, y), np.where(marks > 0, np.inf, y))

    def project(self, x: Signal) -> Signal:
        return np.minimum(np.maximum(x, self.lower), self.upper)


@dataclass(frozen=True)
class Schedule:
    """How the sparsity k is relaxed. With `growth` 0, `leak` 1 and `first_k` = s it is the paper's.

    >>> list(Schedule(first_k=2, last_k=30, relax_step=2, growth=0.5).sparsities(Event()))
    [2, 4, 6, 9, 13, 19, 28]
    """

    first_k: int
    last_k: int
    relax_step: int = 1  # s
    relax_every: int = 1  # r
    growth: float = 0.0  # k grows by this share of itself, where that is more than s
    leak: float = 1.0  # u is multiplied by this in each iteration
    max_iterations: int = 2**62

    def sparsities(self, stop: Event) -> Iterator[int]:
        """The k of each iteration; at least one."""
        k = self.first_k
        for i in range(1, self.max_iterations + 1):
            check_stop(stop)
            yield k
            if i % self.relax_every == 0:
                k += max(self.relax_step, int(k * self.growth))
            if k > self.last_k:
                return


@dataclass(frozen=True)
class Blocks:
    """Windowed blocks of one shape, each a problem of its own."""

    y: NDArray[np.float32]  # (blocks, channels, window)
    marks: NDArray[np.int8]  # (blocks, channels, window)
    rotation: NDArray[np.float32]  # (channels, channels), orthogonal
    epsilons: NDArray[np.float32]  # (blocks,)
    fft_size: int
