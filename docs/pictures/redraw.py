"""Redraw the pictures in this folder. Needs the `dev` extra, and Chromium for the report's.

The experiments' figures are drawn from the tables in experiments/, which `spade evaluate` wrote;
docs/how-it-works/paper-experiments.md has the command that measures them again.
"""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile as sf
from PIL import Image
from playwright.sync_api import sync_playwright

from spade_cli.measure.experiments.figures import draw_figure
from spade_cli.measure.experiments.grid import FIGURE_NAMES
from spade_cli.measure.experiments.tables import TABLE_OF_FIGURE, read_table

PICTURES = Path(__file__).resolve().parent
EXPERIMENTS = PICTURES / "experiments"
SAMPLES = PICTURES.parents[1] / "sample_audio"


def draw_sheet(picture: str, *arguments: str | Path) -> None:
    flags = ["--plot", PICTURES / picture, "--force", "--quiet"]
    subprocess.run([sys.executable, "-m", "spade_cli", *arguments, *flags], check=True)


def photograph_report(scratch: Path) -> None:
    """The sentence is said at several levels, so that there are several places to play."""
    speech, rate_hz = sf.read(SAMPLES / "speech_clean.wav")
    takes = [peak * speech / np.abs(speech).max() for peak in (0.9, 1.7, 2.8, 1.4, 2.1)]
    sf.write(scratch / "synthetic_speech.wav", np.concatenate(takes).clip(-1, 1), rate_hz)
    command = ["declip", "synthetic_speech.wav", "repaired.wav", "--report", "report.html", "--quiet"]
    subprocess.run([sys.executable, "-m", "spade_cli", *command], check=True, cwd=scratch)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1080, "height": 800})
        page.goto((scratch / "report.html").as_uri())
        top = {"x": 0, "y": 0, "width": 1080, "height": page.locator("#trial").bounding_box()["y"] - 1}
        picture = Image.open(io.BytesIO(page.screenshot(full_page=True, clip=top)))
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3).save(PICTURES / "report.png", optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        photograph_report(Path(scratch))
        draw_sheet("before-after.png", "declip", SAMPLES / "speech_clipped.wav", Path(scratch, "out.wav"))
    draw_sheet("analysis.png", "analyze", SAMPLES / "drums_clipped.flac")
    for number, name in FIGURE_NAMES.items():
        draw_figure(number, read_table(EXPERIMENTS / TABLE_OF_FIGURE[number]), EXPERIMENTS / f"{name}.png")


if __name__ == "__main__":
    main()
