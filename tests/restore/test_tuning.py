"""Each tuned feature of the presets, against the same preset without it. All audio is synthetic."""

import numpy as np
import pytest
import signals
from problems import marks_beyond, solved

from spade_cli.restore import PRESETS, channels, segment_repair
from spade_cli.solvers import native, refinement

RATE_HZ = 8000


@pytest.fixture(autouse=True)
def without_the_learned_stage(monkeypatch):
    """So that these tests hold for any weights."""
    monkeypatch.setattr(segment_repair, "correct", lambda _group, _rough, estimate, *_, **__: estimate)


def drums():
    return signals.drums(3, RATE_HZ, seed=2)


def limited_drums():
    return np.tanh(3 * signals.drums(3, RATE_HZ))


def notes():
    return signals.music(2, RATE_HZ)


def stereo_notes():
    return signals.music(2, RATE_HZ, channels=2)


def notes_in_a_hall():
    hall = np.random.default_rng(0).standard_normal(4000) * np.exp(-np.arange(4000) / 800)
    return np.convolve(signals.music(3, RATE_HZ)[:, 0], hall)[: 3 * RATE_HZ, None]


def chord():
    t = np.arange(2 * RATE_HZ)[:, None] / RATE_HZ
    rng = np.random.default_rng(0)
    partials = [
        np.sin(2 * np.pi * (hz * n * t + rng.random())) / n for hz in (98, 123, 147) for n in range(1, 7)
    ]
    return sum(partials) * np.sin(np.pi * t / 2) + 1e-3 * rng.standard_normal(t.shape)


def gain_db(clean, percent, preset):
    levels = np.quantile(np.abs(clean), 1 - percent / 100, axis=0)
    y = np.clip(clean, -levels, levels)
    x = solved(y, marks_beyond(clean, levels), RATE_HZ, preset=preset)
    return np.mean(10 * np.log10(np.sum((clean - y) ** 2, axis=0) / np.sum((clean - x) ** 2, axis=0)))


def one_window(case):
    return case._replace(octaves=case.octaves[:1])


def usual_window(case):
    return case._replace(octaves=(0,))


def no_spade_in_the_mean(case):
    return case._replace(spade_counts=False)


def never_shrinking(case):
    return case._replace(learning=case.learning._replace(shrinks=False))


def always_shrinking(case):
    return case._replace(learning=case.learning._replace(tolerated=0))


def no_short_window(case):
    return case._replace(octaves=tuple(octave for octave in case.octaves if octave >= 0))


def no_longer_spade(case):
    return case._replace(spade=case.spade._replace(octave=min(case.spade.octave, 1)))


def none_for_related_channels(case):
    return case._replace(below=0) if case.related else case


def never_persisting(case):
    return case._replace(persists=False)


def never_harsher(case):
    return case._replace(passes=case.passes._replace(harsher_when_extreme=False))


@pytest.mark.parametrize(
    ("preset", "without", "sound", "percent"),
    [
        ("balanced", one_window, drums, 2),
        ("balanced", one_window, drums, 15),
        ("balanced", usual_window, chord, 40),
        ("balanced", never_shrinking, limited_drums, 0.1),
        ("best", usual_window, drums, 3),
        ("best", usual_window, chord, 40),
        ("best", never_shrinking, limited_drums, 0.1),
        ("best", no_spade_in_the_mean, notes_in_a_hall, 75),
        ("best", always_shrinking, drums, 0.1),
        ("best", no_short_window, notes_in_a_hall, 40),
        ("best", no_longer_spade, chord, 85),
        ("best", none_for_related_channels, stereo_notes, 5),
        ("best", never_persisting, notes, 3),
        ("fast", never_harsher, chord, 85),
    ],
)
def test_a_feature_of_a_preset_pays(preset, without, sound, percent, monkeypatch):
    tuned_db = gain_db(sound(), percent, preset)
    cases = tuple(map(without, PRESETS[preset].cases))
    monkeypatch.setitem(PRESETS, preset, PRESETS[preset]._replace(cases=cases))
    assert tuned_db > gain_db(sound(), percent, preset) + 0.2


def test_channels_are_brought_to_one_level(monkeypatch):
    """Only then do the axes of their correlation part what they share from what they do not."""
    source = drums()
    clean = source * [1, 0.6] + 1e-3 * np.random.default_rng(0).standard_normal((len(source), 2))
    y, marks = np.clip(clean, -0.7, 0.7), marks_beyond(clean, 0.7)

    def sdr_db():
        return signals.sdr_db(clean, solved(y, marks, RATE_HZ))

    levelled_db = sdr_db()
    monkeypatch.setattr(channels, "_rms", lambda y: np.ones(len(y)))
    assert levelled_db > sdr_db() + 0.2


def test_a_fixed_window_changes_nothing_but_the_window(monkeypatch):
    """At this rate 512 samples are the usual window anyway."""
    clean = signals.music(3.5, RATE_HZ, channels=2)
    y, marks = np.clip(clean, -0.5, 0.5), marks_beyond(clean, 0.5)

    def with_window(frames):
        monkeypatch.setitem(PRESETS, "fast", PRESETS["fast"]._replace(fixed_window=frames))
        return solved(y, marks, RATE_HZ, preset="fast")

    usual = with_window(None)
    assert np.array_equal(with_window(512), usual)
    assert not np.array_equal(with_window(256), usual)


def test_over_relaxation_gets_further_in_few_steps(monkeypatch):
    monkeypatch.setattr(native, "chosen", lambda: None)
    long_db = gain_db(chord(), 40, "fast")
    monkeypatch.setattr(refinement, "_OVER_RELAXATION", 1)
    assert long_db > gain_db(chord(), 40, "fast") + 0.2
