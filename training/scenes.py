"""Clean sound to train on: recordings and arranged notes, in a random room and with a random colour."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spade_cli.damage.simulate.dynamics import compressor_gain
from spade_cli.damage.simulate.responses import bell
from training import synthetic
from training.corpus import Corpus, Sound, excerpt
from training.synthetic import Instrument, log_uniform, soft_clipped

# Each kind of sound, and the folder that it cannot do without.
KINDS = {
    "speech": "speech",
    "voice": None,
    "music": "music",
    "arranged": None,
    "drums": None,
    "other": "other",
}


def scene(
    random: Generator,
    corpus: Corpus,
    kind: str,
    rate_hz: int,
    shape: tuple[int, int],
    *,
    limited: bool = True,
) -> Sound:
    """A sound of this kind, shaped (channels, samples). Unless `limited`, no peak of it was ever rounded."""
    length = shape[1]
    if kind == "arranged":
        parts = [_melody(random, corpus, rate_hz, length) for _ in range(random.choice([1, 1, 2, 3, 4]))]
    elif kind == "voice":
        parts = [synthetic.voice(random, rate_hz, length)[np.newaxis]]
    elif kind == "drums":
        step = int(log_uniform(random, 0.11, 0.35) * rate_hz)
        beats = np.arange(min(rate_hz // 5, length // 2), length, step)
        kit = [_stroke(random, corpus, rate_hz, length, limited) for _ in range(random.integers(1, 5))]
        parts = [_rhythm(random, stroke, beats, rate_hz, length) for stroke in kit]
    else:
        layers = 2 if random.random() < 0.1 else 1
        parts = [_recording(random, corpus, kind, rate_hz, length) for _ in range(layers)]
    sound = np.sum([_placed(random, part, shape[0]) * random.uniform(0.3, 1) for part in parts], axis=0)
    sound = _coloured(
        random, sound, rate_hz, reverberant=random.random() < (0.85 if kind == "arranged" else 0.2)
    )
    if limited and kind == "drums" and random.random() < 0.35:
        sound *= compressor_gain(
            sound.T,
            rate_hz,
            depth_db=random.uniform(4, 18),
            ratio=log_uniform(random, 2, 8),
            attack_s=log_uniform(random, 0.001, 0.03),
            release_s=log_uniform(random, 0.04, 0.3),
        ).T
    sound /= sound.std() + 1e-9
    if limited and kind in ("drums", "music") and random.random() < 0.3:
        # Produced music has been through a limiter, so its peaks are lower than they look.
        sound = _limited(sound, random.uniform(0.4, 1), hardness=6)
    return np.asarray(sound + log_uniform(random, 5e-5, 3e-3) * random.standard_normal(shape))


def _limited(sound: Sound, share: float, *, hardness: float) -> Sound:
    """Bent towards a ceiling at this share of its peak."""
    ceiling = share * np.abs(sound).max() + 1e-9
    return np.asarray(ceiling * soft_clipped(sound / ceiling, hardness))


def _recording(random: Generator, corpus: Corpus, folder: str, rate_hz: int, length: int) -> Sound:
    stretch = 1.15 if folder == "speech" else 1.35
    sound = excerpt(
        random, corpus.pick(random, folder), rate_hz, length, log_uniform(random, 1 / stretch, stretch)
    )
    return np.pad(sound, ((0, 0), (0, length - sound.shape[1]))) * random.choice([-1, 1])


def _melody(random: Generator, corpus: Corpus, rate_hz: int, length: int) -> Sound:
    play = _instrument(random, corpus, rate_hz)
    scale = random.integers(-7, 8, 5)  # few pitches, so that they come back
    beat, overlap = log_uniform(random, 0.13, 1.3) * rate_hz, log_uniform(random, 1, 3)
    melody, at = np.zeros(length), 0
    while at < length - 64:
        step = int(beat * random.choice([1, 1, 2]))
        note = play(float(random.choice(scale)), min(int(step * overlap), length - at))
        release = np.minimum(np.arange(len(note))[::-1] / (0.05 * rate_hz), 1)
        melody[at : at + len(note)] += note * release**2 * random.uniform(0.5, 1)
        at += step
    return np.asarray(melody[np.newaxis] / (melody.std() + 1e-9))


def _instrument(random: Generator, corpus: Corpus, rate_hz: int) -> Instrument:
    if not corpus.has("notes") or random.random() < 0.4:
        return synthetic.instrument(random, rate_hz)
    path = corpus.pick(random, "notes")
    return lambda semitones, length: excerpt(random, path, rate_hz, 4 * rate_hz, 2 ** (semitones / 12))[
        0, :length
    ]


def _rhythm(random: Generator, stroke: Sound, beats: NDArray[np.intp], rate_hz: int, length: int) -> Sound:
    """One drum of a kit, on some of the beats that they share, and a little off each."""
    rhythm = np.zeros((len(stroke), length))
    for beat in random.choice(beats, int(len(beats) * random.uniform(0.2, 0.6)) + 1, replace=False):
        at = max(beat - int(random.uniform(0, 0.015) * rate_hz), 0)
        rhythm[:, at : at + stroke.shape[1]] += stroke[:, : length - at] * random.uniform(0.5, 1)
    return np.asarray(rhythm / np.abs(rhythm).max())


def _stroke(random: Generator, corpus: Corpus, rate_hz: int, length: int, limited: bool) -> Sound:
    """Tuned, damped, driven and equalised as at a mixing desk, so that a few drums stand for many."""
    if not corpus.has("hits") or random.random() < 0.12:
        return synthetic.drum(random, rate_hz)[np.newaxis]
    stroke = excerpt(random, corpus.pick(random, "hits"), rate_hz, length, log_uniform(random, 0.7, 1.35))
    if random.random() < 0.3:
        stroke *= np.exp(-np.arange(stroke.shape[1]) / rate_hz * log_uniform(random, 3, 25))
    if limited and random.random() < 0.2:
        stroke = _limited(stroke, random.uniform(0.3, 0.9), hardness=log_uniform(random, 2, 16))
    size = 1 << (stroke.shape[1] + rate_hz // 5).bit_length()
    spectrum, s = np.fft.rfft(stroke, size), 1j * np.fft.rfftfreq(size, 1 / rate_hz)
    for _ in range(random.integers(4)):
        centre_hz, width = log_uniform(random, 45, 5000), log_uniform(random, 0.4, 1.5)
        gain_db = 40 * np.log10(log_uniform(random, 0.55, 1.8))  # about 10 dB either way
        spectrum *= bell(centre_hz, gain_db, q=1 / width)(s)
    return np.fft.irfft(spectrum)[:, : stroke.shape[1] + rate_hz // 10]


def _placed(random: Generator, part: Sound, channels: int) -> Sound:
    """With this many channels; a single one is panned."""
    if len(part) >= channels:
        return part[random.permutation(len(part))[:channels]]
    angle = random.uniform(0.3, np.pi / 2 - 0.3)
    return np.array([np.cos(angle) * part[0], np.sin(angle) * np.roll(part[0], random.choice([0, 0, 1, 5]))])


def _coloured(random: Generator, sound: Sound, rate_hz: int, *, reverberant: bool) -> Sound:
    """Through a gentle equaliser, perhaps a room, and perhaps a low cut, which reshapes the peaks."""
    size = 1 << (sound.shape[1] + rate_hz // 2).bit_length()
    s = 1j * np.fft.rfftfreq(size, 1 / rate_hz)
    corner_hz = log_uniform(random, 150, 3000)
    response = (s + corner_hz * log_uniform(random, 0.5, 2)) / (s + corner_hz)
    if random.random() < 0.3:
        response *= (s / (s + log_uniform(random, 20, 200))) ** 2
    if reverberant:
        t = np.arange(rate_hz // 2) / rate_hz
        tails = (
            random.standard_normal((len(sound), len(t)))
            * np.exp(-t * log_uniform(random, 5, 40))
            * (t > 0.004)
        )
        wet = log_uniform(random, 0.08, 1) / np.linalg.norm(tails[0])
        response = response * (1 + wet * np.fft.rfft(tails, size) / (1 + s / 4000))
    return np.fft.irfft(np.fft.rfft(sound, size) * response)[:, : sound.shape[1]]
