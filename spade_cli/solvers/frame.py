"""The Parseval frame of the paper: a zero-padded DFT, here after a rotation of the channels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.float64]
"""One block, shaped (channels, window)."""

Coefficients = NDArray[np.complex128]
"""The non-negative frequencies of a block, shaped (channels, fft_size // 2 + 1)."""


class Frame(NamedTuple):
    """The operators A and D = A*, with DA = Id.

    >>> frame = Frame(window=4, fft_size=8, rotation=np.eye(1))
    >>> frame.synthesise(frame.analyse(np.array([[1.0, 2, 3, 4]]))).round(9)
    array([[1., 2., 3., 4.]])
    """

    window: int
    fft_size: int
    rotation: NDArray[np.float64]  # orthogonal, (channels, channels)

    def analyse(self, x: Signal) -> Coefficients:
        return np.fft.rfft(self.rotation @ x, self.fft_size, norm="ortho")

    def synthesise(self, z: Coefficients) -> Signal:
        return self.rotation.T @ np.fft.irfft(z, self.fft_size, norm="ortho")[:, : self.window]

    def norm(self, z: Coefficients) -> float:
        """The 2-norm over both halves of the spectrum."""
        power = z.real**2 + z.imag**2
        mirrored = power[:, 1 : (self.fft_size + 1) // 2]
        return float(np.sqrt(power.sum() + mirrored.sum()))


def hard_threshold(z: Coefficients, k: int) -> Coefficients:
    """H_k: keep the k largest coefficients of all channels, and any that tie with the last.

    A conjugate pair counts once. DC has no partner, so it is ranked at half its magnitude.

    >>> hard_threshold(np.array([[3, 2j, 1, 4]]), 2)
    array([[0.+0.j, 0.+2.j, 0.+0.j, 4.+0.j]])
    """
    power = z.real**2 + z.imag**2
    power[:, 0] /= 4
    place = max(power.size - k, 0)
    return np.where(power >= np.partition(power, place, axis=None)[place], z, 0)
