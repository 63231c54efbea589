"""Join takes with different damage, repair the whole with no flag, and compare with each take repaired alone.

An edit has five takes of random lengths, cut or cross-faded, in mono or stereo. A talk is ten minutes of a
clean host and a quieter guest, who overloads briefly a dozen times.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import harness
import numpy as np
from numpy.random import Generator

import spade_cli
from spade_cli.arrays import Samples
from spade_cli.damage.simulate import Take
from spade_cli.damage.simulate.routes import ROUTES

EDIT_HZ, TALK_HZ = 44100, 16000
EDIT_ROUTES = ("Clipped", "Low-cut, 80 Hz", "MP3, 96 kbit/s", "Saturated, tanh", "Wrapped", "podcast", "call")
TALK_ROUTES = ("Clipped", "Low-cut, 80 Hz", "MP3, 96 kbit/s", "podcast")
TALK_S, OVERLOADS, BURST_S = 600, 12, 0.5
EDGE_S = 0.1  # of a clean take, which may change
MOST_GAIN_DB = 20  # that a take counts with


class Part(NamedTuple):
    route: str | None  # None if it is clean
    take: Take
    fade_frames: int = 0  # into the next


class Outcome(NamedTuple):
    together_db: list[float]
    alone_db: list[float]
    changed_s: list[float]  # of each clean take


def excerpt(random: Generator, sound: Samples, frames: int) -> Samples:
    return np.resize(np.roll(sound, -random.integers(len(sound)), axis=0), (frames, sound.shape[1]))


def edit(random: Generator, sounds: list[Samples]) -> Iterator[Part]:
    channels = random.choice([1, 2])
    for _ in range(5):
        sound, bed = (sounds[at] for at in random.integers(len(sounds), size=2))
        sound = excerpt(random, sound, round(random.uniform(2, 8) * EDIT_HZ))
        sound = sound[:, np.arange(channels) % sound.shape[1]]
        route = None if random.random() < 0.4 else str(random.choice(EDIT_ROUTES))
        take = (
            ROUTES[route].travelled(sound, EDIT_HZ, bed) if route else Take.of(sound, EDIT_HZ).peaking_at(0.9)
        )
        take = take.mixed([[1] * channels]) if take.recorded.shape[1] < channels else take
        gain = 1 if route == "Wrapped" else random.uniform(0.3, 1)
        yield Part(route, take.scaled(gain), round(random.choice([0, 0.01, 0.2]) * EDIT_HZ))


def talk(random: Generator, voices: list[Samples], route: str) -> Iterator[Part]:
    host, guest = (voices[at][:, :1] for at in random.choice(len(voices), 2, replace=False))
    lengths = np.round(random.uniform(2, 8, (TALK_S // 10, 2)) * TALK_HZ).astype(int)
    shouts = set(random.choice(len(lengths), OVERLOADS, replace=False))
    for turn, (host_frames, guest_frames) in enumerate(lengths):
        yield Part(None, Take.of(excerpt(random, host, host_frames) * 0.9 / abs(host).max(), TALK_HZ))
        sound = excerpt(random, guest, guest_frames) * 0.8 / abs(guest).max()
        if turn in shouts:  # the voice rises around its loudest moment, to three times the ceiling
            peak = abs(sound).argmax()
            swell = np.cos(np.pi * ((np.arange(len(sound)) - peak) / (BURST_S * TALK_HZ)).clip(-0.5, 0.5))
            sound = sound * (1 + (3 / abs(sound[peak]) - 1) * swell[:, None] ** 2)
        take = ROUTES[route].steps(Take.of(sound, TALK_HZ, random), harness.music(TALK_HZ)[:, :1])
        take = take.peaking_at(0.35 * min(abs(sound).max(), 1))
        yield Part(route if turn in shouts else None, take)


def joined(parts: list[Part]) -> tuple[Samples, list[tuple[slice, slice]]]:
    """And where each take is heard alone: in the whole, and in itself."""
    whole, places, fade = parts[0].take.recorded[:0], [], 0
    for part in parts:
        own, rise = part.take.recorded, np.linspace(0, 1, fade)[:, None]
        start, stop = len(whole) - fade, len(own) - part.fade_frames
        whole = np.vstack([whole[:start], whole[start:] * (1 - rise) + own[:fade] * rise, own[fade:]])
        places.append((slice(start + fade, start + stop), slice(fade, stop)))
        fade = part.fade_frames
    return whole, places


def repaired(samples: Samples, rate_hz: int) -> tuple[Samples, Samples]:
    """As 16 bits hold it, and its repair."""
    stored = Take.of(samples, rate_hz).quantised().recorded
    return stored, spade_cli.declip(stored, rate_hz, repair="auto")


def judged(parts: list[Part]) -> Outcome:
    (whole, places), rate_hz = joined(parts), parts[0].take.rate_hz
    pair, outcome = repaired(whole, rate_hz), Outcome([], [], [])
    for (route, take, _), (at, own) in zip(parts, places, strict=True):
        if route:
            alone = [x[own] for x in repaired(take.recorded, rate_hz)]
            for gains, both in ((outcome.together_db, [x[at] for x in pair]), (outcome.alone_db, alone)):
                before, after = (harness.sdr_db(take.ideal[own], x) for x in both)
                gains.append(min(after - before, MOST_GAIN_DB))
        else:
            edge = round(EDGE_S * rate_hz)
            changed = np.flatnonzero((pair[0][at] != pair[1][at])[edge:-edge].any(axis=1))
            outcome.changed_s.append((np.ptp(changed) + 1) / rate_hz if len(changed) else 0)
    return outcome


def show(name: str, outcomes: list[Outcome]) -> None:
    together, alone, changed = (np.concatenate(column) for column in zip(*outcomes, strict=True))
    repairs = f"{np.count_nonzero(together > 1)} of {len(together)} | {together.sum() / alone.sum():.0%}"
    changes = f"{np.count_nonzero(changed)} of {len(changed)}"
    print(f"| {name} | {repairs} | {together.min():.1f} | {changes} | {changed.max():.1f} |", flush=True)


def at_rate(paths: list[Path], rate_hz: int) -> list[Samples]:
    return [harness.read_at(path, rate_hz) for path in paths]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speech", nargs="+", type=Path, required=True, help="two voices or more")
    parser.add_argument("--music", nargs="+", type=Path, default=[])
    parser.add_argument("--edits", type=int, default=24)
    parser.add_argument("--talks", type=int, default=2, help="for each route")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if len(options.speech) < 2:
        parser.error("a talk needs two voices")
    random = np.random.default_rng(options.seed)
    sounds, voices = at_rate(options.speech + options.music, EDIT_HZ), at_rate(options.speech, TALK_HZ)
    print("| Audio | Gain over 1 dB | Gain kept | Worst, dB | Clean takes changed | For at most, s |")
    print("| --- " * 6 + "|")
    if options.edits:
        show("Edits", [judged(list(edit(random, sounds))) for _ in range(options.edits)])
    for route in TALK_ROUTES if options.talks else ():
        show(f"Talks: {route}", [judged(list(talk(random, voices, route))) for _ in range(options.talks)])


if __name__ == "__main__":
    main()
