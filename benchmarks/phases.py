"""Where the time of a repair goes, beside the least that it could be: the median of nine runs."""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median

import harness
import numpy as np

# The least that any program on NumPy must do: start, read the file once, and get it onto the disk as floats.
_ONE_PASS = """
import os, sys, numpy
with open(sys.argv[1], "rb") as source, open(sys.argv[2], "wb") as target:
    while block := source.read(1 << 18):
        target.write(numpy.frombuffer(block, "<i2") * numpy.float32(2**-15))
    target.flush()
    os.fsync(target.fileno())
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clean", nargs="*", type=Path, help="recordings to join (default: synthetic music)")
    paths = parser.parse_args().clean or [harness.SAMPLES / "music_clean.wav"] * 8

    table: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        source, silence, target = (Path(scratch, name) for name in ("in.wav", "silence.wav", "out.wav"))
        commands = {
            "Starting Python and NumPy": [sys.executable, "-c", "import numpy"],
            "That, and one pass over the file": [sys.executable, "-c", _ONE_PASS, source, target],
            "Starting `spade`": harness.command("balanced", silence, target),
            "That, and detection": [harness.SPADE, "analyze", source],
            "A whole repair, `fast`": harness.command("fast", source, target),
            "A whole repair, `balanced`": harness.command("balanced", source, target),
        }
        for percent in harness.SPEED_PERCENTS:
            clean, rate_hz = harness.joined(paths, percent)
            harness.write_pcm16(source, np.clip(clean, -0.5, 0.5), rate_hz)
            harness.write_pcm16(silence, np.zeros((100, 2)), rate_hz)
            times_s: dict[str, list[float]] = {label: [] for label in commands}
            for label in [*commands] * 9:  # by turns, so that a slow spell of the machine meets them all
                target.unlink(missing_ok=True)
                times_s[label].append(harness.run(commands[label], OPENBLAS_NUM_THREADS="1").wall_s)
            for label, runs in times_s.items():
                table.setdefault(label, []).append(median(runs))

    print("| Seconds |", *(f"{percent} % |" for percent in harness.SPEED_PERCENTS))
    print("| --- " * (len(harness.SPEED_PERCENTS) + 1) + "|")
    for label, row in table.items():
        print(f"| {label} |", *(f"{seconds:.2f} |" for seconds in row))


if __name__ == "__main__":
    main()
