"""Seeded synthetic audio for the tests, shaped (frames, channels) and peaking at 0.9."""

import numpy as np


def _normalised(x):
    return 0.9 * x / np.abs(x).max()


def music(seconds, rate_hz=16000, channels=1, seed=0):
    """Overlapping, decaying harmonic notes, each panned on its own, over faint noise."""
    rng = np.random.default_rng(seed)
    t = np.arange(round(seconds * rate_hz)) / rate_hz
    x = 1e-4 * rng.standard_normal((len(t), channels))
    for onset_s in np.arange(-0.5, seconds, 0.25):
        pitch_hz = 110 * 2 ** (rng.integers(0, 25) / 12)
        sounding = slice(*np.searchsorted(t, [onset_s, onset_s + 2.5]))
        age_s = t[sounding] - onset_s
        note = sum(np.sin(2 * np.pi * (n * pitch_hz * age_s + rng.random())) / n**1.5 for n in range(1, 7))
        note *= np.exp(-3 * age_s) * (1 - np.exp(-150 * age_s))
        x[sounding] += note[:, None] * rng.uniform(0.4, 1, channels)
    return _normalised(x)


def drums(seconds, rate_hz=16000, channels=1, seed=0):
    """Kicks and snares with sharp attacks, four a second."""
    rng = np.random.default_rng(seed)
    x = 1e-4 * rng.standard_normal((round(seconds * rate_hz), channels))
    age_s = np.arange(rate_hz // 2) / rate_hz
    for beat, start in enumerate(range(rate_hz // 16, len(x), rate_hz // 4)):
        pitch_hz, rattle = (190, 0.5) if beat % 2 else (55, 0.1)
        body = np.sin(2 * np.pi * pitch_hz * (age_s + 0.02 * (1 - np.exp(-60 * age_s))))
        noise = np.convolve(rng.standard_normal(len(age_s)), np.hanning(7) / 2, "same")
        hit = (body * np.exp(-18 * age_s) + rattle * noise * np.exp(-45 * age_s))[: len(x) - start]
        x[start : start + len(hit)] += hit[:, None] * rng.uniform(0.7, 1, channels)
    return _normalised(x)


def voice(seconds, rate_hz=16000, seed=0):
    """Syllables of pulses with a gliding pitch, in three formants of alternating sign, as in a tube."""
    rng = np.random.default_rng(seed)
    x = 1e-4 * rng.standard_normal(round(seconds * rate_hz))
    age_s = np.arange(rate_hz // 40) / rate_hz
    for onset_s in np.arange(0.05, seconds - 0.3, 0.27):
        formants_hz, pitches_hz = rng.uniform([350, 1000, 2300], [800, 1900, 3000]), rng.uniform(90, 200, 2)
        at_s = 0
        while at_s < 0.22:
            moved_hz = formants_hz[:, None] * (0.9 + at_s)
            ring = [1, -0.4, 0.1] @ np.sin(2 * np.pi * moved_hz * age_s) * np.exp(-300 * age_s)
            start = round((onset_s + at_s) * rate_hz)
            x[start : start + len(ring)] += ring * np.sin(np.pi * at_s / 0.22) * rng.uniform(0.9, 1.1)
            at_s += rng.uniform(0.99, 1.01) / np.interp(at_s, [0, 0.22], pitches_hz)
    return _normalised(x[:, None])


def clip_percent(x, percent):
    """Return x with this share of its samples clipped, and the level."""
    level = float(np.quantile(np.abs(x), 1 - percent / 100))
    return np.clip(x, -level, level), level


def sdr_db(clean, other):
    return float(10 * np.log10(np.sum(clean**2) / np.sum((clean - other) ** 2)))
