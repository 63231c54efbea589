"""Small seeded problems for the solvers, and a repair in one call."""

import numpy as np
import signals

from spade_cli.restore import Settings, learned, restore
from spade_cli.solvers import Blocks, Correction, Refinement, StftView
from spade_cli.solvers.bands import bands
from spade_cli.solvers.correction import CELL_FRAMES
from spade_cli.solvers.network import trained


def solved(y, marks, rate_hz, **flags):
    return np.concatenate([*restore([(y, marks)], rate_hz=rate_hz, settings=Settings(**flags))])


def rotation(channels):
    return np.linalg.qr(np.random.default_rng(channels).standard_normal((channels, channels)))[0]


def marks_beyond(x, level):
    return (x >= level).astype(np.int8) - (x <= -level)


def clipped_blocks(clean, *, level, redundancy, epsilon=0.0, taper=1.0):
    """`clean` is shaped (blocks, channels, window)."""
    return Blocks(
        y=np.ascontiguousarray(np.clip(clean, -level, level) * taper, np.float32),
        marks=np.ascontiguousarray(marks_beyond(clean, level)),
        rotation=np.ascontiguousarray(rotation(clean.shape[1]), np.float32),
        epsilons=np.full(len(clean), epsilon, np.float32),
        fft_size=clean.shape[2] * redundancy,
    )


def blocks(window, redundancy, channels=1, seed=0, epsilon=0.0, count=2):
    music = signals.music(count * window / 16000, channels=channels, seed=seed)
    clean = music.reshape(count, window, channels).swapaxes(1, 2)
    level = np.quantile(np.abs(clean), 0.85)
    return clipped_blocks(
        clean, level=level, redundancy=redundancy, epsilon=epsilon, taper=np.hanning(window)
    )


def refinement(window, hops, channels, rank, clipped_share=0.1):
    """Clipping in the middle of a signal, with undamaged frames on either side."""
    hop, stages, steps = window // hops, 4, 3
    clean = np.ascontiguousarray(signals.music(9 * window / 16000, channels=channels).T, np.float32)
    marks = marks_beyond(
        clean, level := np.quantile(np.abs(clean[:, 3 * window : 6 * window]), 1 - clipped_share)
    )
    marks[:, : 3 * window] = marks[:, 6 * window :] = 0
    y = np.where(marks, level * marks, clean).astype(np.float32)
    taper = np.sin(np.pi * (np.arange(window) + 0.5) / window) ** (hops // 2)
    return Refinement(
        y=y,
        marks=marks,
        estimate=y,
        rotation=np.ascontiguousarray(rotation(channels), np.float32),
        window=(taper / np.sqrt(np.mean(taper**2))).astype(np.float32),
        hop=hop,
        starts=np.arange(0, 8 * window + 1, hop),
        lambdas=np.geomspace(3e-2, 1e-3, stages).astype(np.float32),
        momenta=np.linspace(0.8, 0, stages * steps, dtype=np.float32).reshape(stages, steps),
        updates=np.array([3, 1, 0, 1]),
        bands=bands(window, 16000, 3000),
        rank=rank,
        barrier=0.5,
    )


def correction(round_, rate_hz, channels, number):
    """Two stretches of clipping with a gap between them, and more that may not move."""
    sizes = round_.windows(rate_hz)
    window = max(sizes)
    clean = np.ascontiguousarray(signals.music(8 * window / rate_hz, rate_hz, channels).T, np.float32)
    marks = marks_beyond(clean, level := float(np.quantile(np.abs(clean), 0.9)))
    marks[:, 3 * window : 5 * window] = 0
    y = np.where(marks, level * marks, clean).astype(np.float32)
    conditions = np.linspace(-0.5, 0.5, 5, dtype=np.float32)
    return Correction(
        y=y,
        marks=marks,
        estimate=y + 0.7 * (clean - y),
        previous=y + 0.4 * (clean - y),
        rotation=np.ascontiguousarray(rotation(channels), np.float32),
        level=level,
        free=np.repeat([0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 0, 1, 0, 0, 0], window // 2 // CELL_FRAMES) > 0,
        views=tuple(
            StftView(
                learned.taper(size),
                size // 4 * number,
                bands(size, rate_hz),
                trained(round_.family, learned.network_name(round_.family, number, name)),
                conditions,
            )
            for name, size in zip(round_.views, sizes, strict=True)
        ),
        steps=learned.FIT_STEPS,
    )
