"""Synthetic instruments, drums and voices, for what a corpus holds too little of."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Wave = NDArray[np.float64]
Instrument = Callable[[float, int], Wave]
"""Plays a note, given its pitch in semitones from the instrument's middle and its length in samples."""


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def soft_clipped(x: Wave, hardness: float) -> Wave:
    """Bent towards a ceiling of 1. The harder, the nearer to a flat top."""
    return np.asarray(x / (1 + np.abs(x) ** hardness) ** (1 / hardness))


def instrument(random: Generator, rate_hz: int) -> Instrument:
    """Blown or bowed, plucked, or a bell."""
    family = random.choice(["held", "plucked", "bell"], p=[0.45, 0.4, 0.15])
    middle_hz = log_uniform(random, 250, 1800) if family == "bell" else log_uniform(random, 70, 800)
    numbers = np.arange(1, 7 if family == "bell" else 25)
    if family == "bell":
        ratios = numbers ** random.uniform(1.3, 1.9) * random.uniform(0.95, 1.05, len(numbers))
    else:
        ratios = numbers * np.sqrt(1 + (family == "plucked") * log_uniform(random, 1e-5, 6e-4) * numbers**2)
    levels = random.lognormal(0, 0.8, len(numbers)) / (
        1 + (numbers / random.uniform(1, 6)) ** random.uniform(1.5, 4)
    )
    decay_per_s = 0.0 if family == "held" else log_uniform(random, 0.7, 7)
    attack_s = log_uniform(random, 0.015, 0.12) if family == "held" else log_uniform(random, 0.001, 0.008)
    vibrato = log_uniform(random, 2e-4, 1e-2) * (family == "held")
    breath = log_uniform(random, 0.002, 0.04)

    def play(semitones: float, length: int) -> Wave:
        t = np.arange(length) / rate_hz
        pitch_hz = middle_hz * 2 ** (semitones / 12)
        bend = np.sin(2 * np.pi * random.uniform(4, 7) * t) + _wander(random, length, 20 * t[-1])
        phase = (2 * np.pi * pitch_hz / rate_hz * np.cumsum(1 + vibrato * bend)).astype(np.float32)
        note = breath * _coloured_noise(random, length, rate_hz, 3 * pitch_hz) * np.exp(-8 * decay_per_s * t)
        for ratio, level in zip(ratios.tolist(), (levels / levels.max()).tolist(), strict=True):
            if ratio * pitch_hz < 0.45 * rate_hz:
                knots = np.linspace(0, t[-1], 12)
                swell = level * np.exp(random.normal(0, 0.12, 12) - decay_per_s * ratio**0.6 * knots)
                note += np.interp(t, knots, swell) * np.sin(ratio * phase + random.uniform(0, 7))
        return np.asarray(note * (1 - np.exp(-t / attack_s)))

    return play


def drum(random: Generator, rate_hz: int) -> Wave:
    """A skin whose pitch falls, and a burst of noise: anything from a thump to a cymbal."""
    t = np.arange(rate_hz // 2) / rate_hz
    pitch_hz = log_uniform(random, 35, 350) * (
        1 + random.uniform(0, 2.5) * np.exp(-t * random.uniform(20, 150))
    )
    phase, decay_per_s = 2 * np.pi * np.cumsum(pitch_hz) / rate_hz, log_uniform(random, 6, 50)
    skin = np.sin(phase) * np.exp(-decay_per_s * t)
    for ratio in random.uniform(1.4, 6, random.integers(5)):
        skin += random.uniform(0, 0.5) * np.sin(ratio * phase) * np.exp(-decay_per_s * ratio**0.7 * t)
    noise = _coloured_noise(random, len(t), rate_hz, log_uniform(random, 200, 12000))
    stroke = skin + log_uniform(random, 0.01, 2) * noise * np.exp(-t * log_uniform(random, 10, 200))
    return np.asarray(stroke * (1 - np.exp(-t / log_uniform(random, 1e-4, 3e-3))) * (1 - t / t[-1]))


def voice(random: Generator, rate_hz: int, length: int) -> Wave:
    """Pulses through formants, from a buzz to a soft voice."""
    pitch_hz, breath = log_uniform(random, 75, 320), log_uniform(random, 0.001, 0.05)
    # The glottis closes abruptly but opens gently, so one of its poles acts backwards in time.
    opening_hz, closing_hz = log_uniform(random, 100, 20000), log_uniform(random, 300, 8000)
    is_parallel, shares = random.random() < 0.5, random.normal(1, 0.8, 4) * [1, 0.2, 0.03, 0.01]
    sound, at = np.zeros(length + rate_hz), 0
    while at < length:
        count = int(random.uniform(0.08, 0.35) * rate_hz)
        cycles = np.cumsum(pitch_hz / rate_hz * np.exp(0.2 * _wander(random, count, 2)))
        pulses = np.diff(np.floor(cycles), prepend=0) * random.lognormal(0, random.uniform(0, 0.15), count)
        source = (pulses + breath * random.standard_normal(count)) * np.hanning(count) ** random.uniform(
            0.2, 1
        )
        size = 1 << (count + rate_hz // 20).bit_length()
        s = 1j * np.fft.rfftfreq(size, 1 / rate_hz)
        response = s / (s + 60) / (1 - s / opening_hz) / (1 + s / closing_hz)
        formants_hz = random.uniform([280, 900, 2200, 3200], [850, 2100, 3000, 4200])[:, np.newaxis]
        formants = 1 / (1 + s * random.uniform(50, 220, (4, 1)) / formants_hz**2 + (s / formants_hz) ** 2)
        response *= shares @ formants if is_parallel else formants.prod(axis=0)
        syllable = np.fft.irfft(np.fft.rfft(source, size) * response)
        sound[at : at + size] += syllable / np.abs(syllable).max() * random.uniform(0.4, 1)
        at += int(count * random.uniform(0.8, 1.5))
    return sound[:length]


def _wander(random: Generator, length: int, turns: float) -> Wave:
    knots = int(turns) + 2
    return np.interp(np.arange(length), np.linspace(0, length, knots), random.normal(0, 0.5, knots))


def _coloured_noise(random: Generator, length: int, rate_hz: int, corner_hz: float) -> Wave:
    size = 1 << length.bit_length()
    response = 1 / (1 + (np.fft.rfftfreq(size, 1 / rate_hz) / corner_hz) ** 1.5)
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(size)) * response)[:length]
    return np.asarray(noise / noise.std())
