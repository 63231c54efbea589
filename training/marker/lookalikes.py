"""Synthetic sounds whose flat tops and corners are meant, so that the marker learns to pass them."""

import numpy as np
from numpy.random import Generator

from training.synthetic import Wave, log_uniform

_STEEP = ("pulse", "square", "ringing square", "shift register", "steps", "filtered square")
_SLOPED = ("saw", "ringing saw", "triangle", "FM", "sine", "organ", "filtered saw")


def synthesiser(random: Generator, rate_hz: int, length: int) -> tuple[Wave, bool]:
    """One to three voices, and whether all have slopes from which a clipped peak could be rebuilt."""
    common = ("pulse", "square", "FM", "FM", "filtered square", "filtered square", "filtered saw")
    shapes = random.choice([*_STEEP, *_SLOPED, *common], random.choice([1, 1, 1, 2, 3]))
    voices = [_voice(random, str(shape), rate_hz, length) * random.uniform(0.4, 1) for shape in shapes]
    return np.sum(voices, axis=0), all(shape in _SLOPED for shape in shapes)


def tone(random: Generator, rate_hz: int, length: int) -> Wave:
    """A steady or sweeping sine of any pitch, or beeps. One at a simple share of the rate repeats exactly."""
    first = 1 / random.integers(3, 17) if random.random() < 0.3 else log_uniform(random, 30 / rate_hz, 0.45)
    last = min(first * log_uniform(random, 0.3, 3), 0.48) if random.random() < 0.4 else first
    turns = np.cumsum(np.linspace(first, last, length)) + random.choice([0, random.random()])
    wave = np.sin(2 * np.pi * turns) + random.choice([0, 0, 0.3]) * np.sin(
        4 * np.pi * turns + random.random()
    )
    if random.random() < 0.3:
        wave *= (20 * np.sin(np.arange(length) * log_uniform(random, 10, 100) / rate_hz)).clip(0, 1)
    steps = log_uniform(random, 8, 200) if random.random() < 0.35 else 32768
    return np.asarray(np.round(wave * steps) / steps)


def data_signal(random: Generator, rate_hz: int, length: int) -> Wave:
    """Two levels, as timecode, a pager or binary noise has them; perhaps fading."""
    cell = np.arange(length) * min(log_uniform(random, 800, 3 * rate_hz / 2) / rate_hz, 1)
    turns = random.random(int(cell[-1]) + 1) < random.uniform(0.1, 0.6)
    if random.random() < 0.7:  # biphase: every other cell begins with a turn
        turns[::2] = True
    wave = 2.0 * (np.cumsum(turns) % 2)[cell.astype(int)] - 1
    first, last = random.uniform(-0.3, 2, 2)
    return wave * np.linspace(first, last, length).clip(0.01, 1)


def _voice(random: Generator, shape: str, rate_hz: int, length: int) -> Wave:
    note, progress = np.divmod(
        np.arange(length) / rate_hz / log_uniform(random, 0.07, 0.8) + random.random(), 1
    )
    note = note.astype(int)
    key_hz = log_uniform(random, 30, 200) if "filtered" in shape else log_uniform(random, 45, 900)
    pitches_hz = key_hz * 2 ** random.uniform(-0.6, 0.6, note[-1] + 1)
    turns = np.cumsum(pitches_hz[note]) / rate_hz
    decay = np.exp(-progress * random.uniform(0.5, 5))
    envelope = [
        np.ones(length),
        decay,
        np.ceil(15 * decay) / 15,
        (0.6 + 0.4 * decay**4) * np.minimum(np.minimum(40 * progress, 12 * (1 - progress)), 1),
        1 + random.uniform(0.1, 0.7) * np.sin(np.arange(length) * random.uniform(5, 50) / rate_hz),
    ][random.integers(5)]
    accents = random.uniform(random.choice([0.35, 1]), 1, note[-1] + 1)[note]
    return _oscillator(random, shape, turns, int(rate_hz / 2 / pitches_hz.max())) * envelope * accents


def _oscillator(random: Generator, shape: str, turns: Wave, most_harmonics: int) -> Wave:
    phase, angle = turns % 1, 2 * np.pi * turns
    if shape in ("pulse", "square"):
        return np.where(phase < (0.5 if shape == "square" else random.uniform(0.05, 0.95)), 1.0, -1.0)
    if shape == "shift register":
        cells = (turns * random.choice([2, 8, 32])).astype(int)
        return random.choice([-1.0, 1.0], cells[-1] + 1)[cells]
    if shape in ("triangle", "steps"):
        triangle = np.abs(4 * phase - 2) - 1
        return triangle if shape == "triangle" else np.round(triangle * 7.5 + 0.5) / 7.5
    if shape == "saw":
        return 2 * phase - 1
    if shape == "FM":
        ratio = random.choice([0.5, 1, 1, 2, 2, 2, 3, 3.5])
        return np.sin(angle + log_uniform(random, 0.2, 4) * np.sin(ratio * angle))
    if shape == "sine":
        return np.sin(angle)
    if "filtered" in shape:  # a bass: through a resonant low-pass of one to four poles
        numbers = np.arange(1, min(max(most_harmonics, 1), 120) + 1, 2 if shape == "filtered square" else 1)
        s = 1j * numbers / log_uniform(random, 1.2, 25)
        gains = (1 + s / log_uniform(random, 0.4, 4) + s**2) ** -random.choice([0.5, 1, 2]) / numbers
        table = (np.exp(1j * np.outer(np.linspace(0, 2 * np.pi, 2049), numbers)) @ gains).imag
        return np.interp(phase * 2048, np.arange(2049), table / np.abs(table).max())
    count = min(int(random.integers(3, 7 if shape == "organ" else 40)), max(most_harmonics, 1))
    numbers = np.arange(1, count + 1, 2 if shape == "ringing square" else 1)
    levels = (random.uniform(0, 1, len(numbers)) if shape == "organ" else 1) / numbers
    table = np.sin(np.outer(np.linspace(0, 2 * np.pi, 4097), numbers)) @ levels
    return np.interp(phase * 4096, np.arange(4097), table)
