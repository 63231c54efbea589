"""Clip clean recordings, repair them with no level given, and print the mean ΔSDR at each amount.

With --mos, also the mean opinion score that Zimtohrli predicts (pip install zimtohrli soxr).
"""

import argparse
import tempfile
from pathlib import Path

import harness
import numpy as np
import soundfile as sf

from spade_cli.arrays import Samples


def level_for_sdr(clean: Samples, sdr_db: float) -> float:
    low, high = 0.0, float(np.abs(clean).max())
    for _ in range(40):
        level = (low + high) / 2
        is_too_low = harness.sdr_db(clean, np.clip(clean, -level, level)) < sdr_db
        low, high = (level, high) if is_too_low else (low, level)
    return level


def write_clipped(path: Path, source: Path, amount: float, *, by_sdr: bool) -> Samples:
    """Return the clean signal at the level of the clipped one."""
    clean, rate_hz = harness.read(path), sf.info(path).samplerate
    if by_sdr:
        level = level_for_sdr(clean, amount)
        sf.write(source, np.clip(clean, -level, level), rate_hz, "FLOAT")
    else:
        clean = harness.overdriven(clean, amount)
        harness.write_pcm16(source, clean, rate_hz)
    return clean


def opinion_score(clean: Samples, other: Samples, rate_hz: int) -> float:
    import soxr
    import zimtohrli

    pair = (soxr.resample(x / np.abs(clean).max(), rate_hz, 48000).T for x in (clean, other))
    return float(np.mean([zimtohrli.mos_from_signals(*channel) for channel in zip(*pair, strict=True)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clean", nargs="+", type=Path)
    amount = parser.add_mutually_exclusive_group()
    amount.add_argument(
        "--percent", nargs="+", type=float, default=[0.1, 1, 5, 20], help="16 bits, full scale"
    )
    amount.add_argument("--sdr", nargs="+", type=float, help="input SDRs in dB; float files")
    parser.add_argument(
        "--with",
        dest="names",
        nargs="+",
        default=["fast", "balanced", "best"],
        help="presets, adeclip, limit or none",
    )
    parser.add_argument("--mos", action="store_true")
    options = parser.parse_args()
    amounts = options.sdr or options.percent

    print("| |", *(f"{amount:g} |" for amount in amounts), "Mean | Worst |")
    print("| --- " * (len(amounts) + 3) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "in.wav"), Path(scratch, "out.wav")
        for name in options.names:
            gains, scores = np.zeros((2, len(options.clean), len(amounts)))
            for row, column in np.ndindex(gains.shape):
                clean = write_clipped(options.clean[row], source, amounts[column], by_sdr=bool(options.sdr))
                restored = clipped = harness.read(source)
                if name != "none":
                    harness.run(harness.command(name, source, target))
                    restored = harness.read(target)
                gains[row, column] = harness.sdr_db(clean, restored) - harness.sdr_db(clean, clipped)
                if options.mos:
                    scores[row, column] = opinion_score(clean, restored, sf.info(source).samplerate)
            for label, table in ((name, gains), (f"{name}, MOS", scores))[: 1 + options.mos]:
                cells = (*table.mean(axis=0), table.mean(), table.min())
                print(f"| {label} |", *(f"{cell:.2f} |" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
