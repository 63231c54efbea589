"""A live feed: the load and the slowest blocks at 48 kHz in stereo, and the memory after an hour."""

import argparse
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
import soundfile as sf

from spade_cli.arrays import Samples
from spade_cli.cli import process
from spade_cli.damage.simulate import Take, responses
from spade_cli.pipeline.live.driver import Driver
from spade_cli.pipeline.live.options import parse_live_options

RATE_HZ = 48000
LONG_RATE_HZ, LONG_LATENCY_MS = 8000, 1000  # so that an hour takes minutes


def stereo(paths: list[Path]) -> Samples:
    """The recordings in a row. 5 % of each lies beyond full scale."""
    takes = (Take.of(harness.read(path), sf.info(path).samplerate) for path in paths)
    sounds = (take.resampled(RATE_HZ).recorded for take in takes)
    return np.concatenate([harness.overdriven(sound[:, [0, -1]], 5) for sound in sounds])


def load(feed: Samples, *, latency_ms: float, preset: str) -> str:
    """With the limiter at work, since the tops lie at full scale."""
    driver = Driver(RATE_HZ, 2, parse_live_options(latency=latency_ms, preset=preset))
    frames, began_s, times_s = driver.timing.block, time.process_time(), []
    for start in range(0, len(feed), frames):
        before_s = np.array([time.perf_counter(), time.thread_time()])
        driver.process(feed[start : start + frames])
        times_s.append([time.perf_counter(), time.thread_time()] - before_s)
    share = (time.process_time() - began_s) * RATE_HZ / len(feed)
    by_clock, by_cpu = 100 * np.mean(np.array(times_s) <= frames / RATE_HZ, axis=0)
    slow_ms = 1000 * np.quantile(np.array(times_s)[:, 1], 0.999)
    return (
        f"| {latency_ms:g} | {preset} | {1000 * frames / RATE_HZ:.0f} | {100 * share:.0f} | {slow_ms:.0f} "
        f"| {by_cpu:.2f} | {by_clock:.2f} |"
    )


def peak_mb(minutes: int) -> float:
    """Of the command, on speech that is by turns clipped flat, clipped and filtered, and clean."""
    path = harness.SAMPLES / "speech_clean.wav"
    clean = Take.of(harness.read(path)[:, :1], sf.info(path).samplerate).resampled(LONG_RATE_HZ)
    hot = harness.overdriven(clean.recorded, 5)
    filtered = Take.of(hot.clip(-1, 1), LONG_RATE_HZ).filtered(responses.low_cut(80)).recorded
    turn = np.concatenate([hot.clip(-1, 1), filtered / 2, *[clean.recorded] * 4])
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "in.wav")
        harness.write_pcm16(source, np.resize(turn, (60 * minutes * LONG_RATE_HZ, 1)), LONG_RATE_HZ)
        script = f'exec "$0" stream -q --latency {LONG_LATENCY_MS} < "$1" > /dev/null'
        return harness.run(["sh", "-c", script, harness.SPADE, source]).peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clean", nargs="*", type=Path, help="recordings to join (default: synthetic music)")
    parser.add_argument("--seconds", type=int, default=120, help="of sound for each load")
    parser.add_argument("--latency", type=float, nargs="*", default=[40, 100, 250], metavar="MS")
    parser.add_argument("--preset", nargs="+", default=["balanced"])
    parser.add_argument("--minutes", type=int, nargs="*", default=[1, 60], help="of sound for the memory")
    args = parser.parse_args()
    process.after_imports()  # the command's settings for memory

    sound = stereo(args.clean or [harness.SAMPLES / "music_clean.wav"])
    feed = np.round(np.resize(sound, (args.seconds * RATE_HZ, 2)) * 32768).clip(-32768, 32767) / 32768
    print(
        "| Latency, ms | Preset | Block, ms | Load, % of a core | CPU time of 99.9 % of the blocks, ms "
        "| In time by CPU time, % | By the clock, % |"
    )
    print("| --- " * 7 + "|")
    for preset in args.preset:
        for latency_ms in args.latency:
            print(load(feed, latency_ms=latency_ms, preset=preset), flush=True)
    for minutes in args.minutes:
        print(f"Peak memory after {minutes} min: {peak_mb(minutes):.1f} MB", flush=True)


if __name__ == "__main__":
    main()
