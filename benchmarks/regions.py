"""Wall time and peak memory on long recordings: clean, clipped throughout, and with many brief overloads."""

import argparse
import shlex
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import harness
import numpy as np
import soundfile as sf

from spade_cli.arrays import Samples
from spade_cli.damage.simulate import Take
from spade_cli.damage.simulate.responses import bell, low_cut
from spade_cli.damage.simulate.routes import ROUTES

SPEECH_HZ, MUSIC_HZ = 16000, 44100
PERIOD_S = 3.6  # one overload in each makes a thousand an hour
BURST_S = 0.3


class Case(NamedTuple):
    length_s: float
    rate_hz: int
    loop: Callable[[], Samples]  # repeated to that length


def joined(paths: list[Path], rate_hz: int, channels: int) -> Samples:
    """The recordings in a row, each peaking at 0.7."""
    takes = (Take.of(harness.read_at(path, rate_hz), rate_hz) for path in paths)
    sounds = (take.peaking_at(0.7).recorded for take in takes)
    return np.concatenate([sound[:, np.arange(channels) % sound.shape[1]] for sound in sounds])


def with_bursts(speech: Samples, *, routed: bool) -> Samples:
    """In each period the voice rises around its loudest moment, to four times the ceiling."""
    period, burst = round(PERIOD_S * SPEECH_HZ), round(BURST_S * SPEECH_HZ)
    periods = np.resize(speech, (max(len(speech) // period, 1), period))
    gains = np.ones(periods.shape)
    for sound, gain in zip(periods, gains, strict=True):
        start = np.abs(sound[burst // 2 : -burst // 2]).argmax()
        peak = max(abs(sound[start + burst // 2]), 1e-3)
        gain[start : start + burst] += (4 / peak - 1) * np.hanning(burst)
    take = Take.of(periods.reshape(-1, 1), SPEECH_HZ).scaled(gains.reshape(-1, 1)).clipped()
    if routed:
        take = take.filtered(low_cut(80), bell(3200, 3)).peaking_at(0.8).coded("opus", 48)
    return take.recorded


def cases(speech_paths: list[Path], music_paths: list[Path]) -> Iterator[tuple[str, Case]]:
    speech = cache(lambda: joined(speech_paths, SPEECH_HZ, 1))
    music = cache(lambda: joined(music_paths, MUSIC_HZ, 2))

    def sent(route: str) -> Samples:
        return ROUTES[route].travelled(music(), MUSIC_HZ, music()[::-1]).recorded

    yield "clean-speech", Case(3600, SPEECH_HZ, speech)
    yield "clean-stereo", Case(3600, MUSIC_HZ, music)
    yield "flat", Case(360, MUSIC_HZ, partial(sent, "Clipped"))
    yield "podcast", Case(360, MUSIC_HZ, partial(sent, "podcast"))
    for name, routed in (("brief-flat", False), ("brief-routed", True)):
        loop = cache(lambda routed=routed: with_bursts(speech(), routed=routed))
        yield f"{name}-tenth", Case(360, SPEECH_HZ, loop)
        yield name, Case(3600, SPEECH_HZ, loop)


def write(path: Path, case: Case, length_s: float) -> None:
    loop = (Take.of(case.loop(), case.rate_hz).quantised().recorded * 32768).astype(np.int16)
    with sf.SoundFile(path, "w", case.rate_hz, loop.shape[1], "PCM_16") as file:
        while (missing := round(length_s * case.rate_hz) - file.frames) > 0:
            file.write(loop[:missing])


def have_same_samples(*paths: Path) -> bool:
    return all(np.array_equal(*pair) for pair in zip_longest(*(sf.blocks(path, 1 << 18) for path in paths)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speech", nargs="+", type=Path, default=[harness.SAMPLES / "speech_clean.wav"])
    parser.add_argument("--music", nargs="+", type=Path, default=[harness.SAMPLES / "music_clean.wav"])
    parser.add_argument("--scale", type=float, default=1, help="multiplies every length")
    parser.add_argument("--command", action="append", help="a version's spade; repeat it to compare them")
    parser.add_argument("--case", action="append", choices=list(dict(cases([], []))), help="default: all")
    options = parser.parse_args()
    commands = options.command or [shlex.quote(str(harness.SPADE))]

    for number, command in enumerate(commands, 1):
        print(f"Command {number}: {command}")
    print("\n| Case | Length, s | Command | Time, s | × real time | MB | Samples | Time against |")
    print("| --- " * 8 + "|")
    times_s: dict[tuple[str, int], float] = {}
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "in.wav"), Path(scratch, "out.wav")
        for name, case in cases(options.speech, options.music):
            if options.case and name not in options.case:
                continue
            write(source, case, length_s := case.length_s * options.scale)
            for number, command in enumerate(commands, 1):
                cost = harness.run([*shlex.split(command), "declip", "-qf", source, target])
                others = {"command 1": (name, 1), "the tenth": (f"{name}-tenth", number)}
                ratios = [
                    f"{label}: {cost.wall_s / times_s[key]:.2f}"
                    for label, key in others.items()
                    if key in times_s
                ]
                times_s[name, number] = cost.wall_s
                figures = f"{cost.wall_s:.1f} | {length_s / cost.wall_s:.0f} | {cost.peak_mb:.0f}"
                samples = "bit for bit" if have_same_samples(source, target) else "changed"
                print(
                    f"| {name} | {length_s:g} | {number} | {figures} | {samples} | {', '.join(ratios)} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
