"""Speed, peak memory and ΔSDR of whole processes, beside ffmpeg's adeclip: the median of three runs."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import harness
import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clean", nargs="*", type=Path, help="recordings to join (default: synthetic music)")
    paths = parser.parse_args().clean or [harness.SAMPLES / "music_clean.wav"] * 8
    if not shutil.which("ffmpeg"):
        sys.exit("this benchmark needs ffmpeg on PATH")

    print("| Clipped | Declipper | Times real time | Times adeclip | Peak memory, MB | ΔSDR, dB |")
    print("| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "in.wav"), Path(scratch, "out.wav")
        for percent in harness.SPEED_PERCENTS:
            clean, rate_hz = harness.joined(paths, percent)
            harness.write_pcm16(source, np.clip(clean, -0.5, 0.5), rate_hz)
            before_db = harness.sdr_db(clean, harness.read(source))
            costs = {}
            for name in ("adeclip", "fast", "balanced"):
                runs = []
                for _ in range(3):
                    target.unlink(missing_ok=True)
                    runs.append(harness.run(harness.command(name, source, target)))
                costs[name] = cost = sorted(runs)[1]
                gain_db = harness.sdr_db(clean, harness.read(target)) - before_db
                print(
                    f"| {percent} % | {name} | {len(clean) / rate_hz / cost.wall_s:.1f} "
                    f"| {costs['adeclip'].wall_s / cost.wall_s:.1f} | {cost.peak_mb:.0f} | {gain_db:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
