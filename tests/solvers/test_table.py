"""A new solver or preset is one line in a table."""

import subprocess
import sys

import numpy as np
import soundfile as sf

COMMAND_WITH_TOYS = """
from spade_cli.restore.presets import PRESETS, Case, Preset, Spade
from spade_cli.solvers import SOLVERS, Solver

def raise_by_a_tenth(y, gamma, frame, *, ks, epsilon, leak):
    return gamma.project(1.1 * y)

SOLVERS["toy"] = Solver(raise_by_a_tenth)
PRESETS["bare"] = Preset((Case(Spade(growth=0.1, ignored_edge=0)),))

from spade_cli.cli import main
main()
"""


def run_with_toys(*args):
    command = [sys.executable, "-c", COMMAND_WITH_TOYS, *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


def test_a_toy_solver_and_a_toy_preset_run_from_the_command(tmp_path):
    y = np.clip(np.sin(np.arange(8000) / 9.7), -0.5, 0.5).astype(np.float32)
    sf.write(tmp_path / "in.wav", y, 16000, "FLOAT")
    flags = ["--algorithm", "toy", "--preset", "bare", "--threshold", "0.5", "--gain", "0"]
    done = run_with_toys("declip", tmp_path / "in.wav", tmp_path / "out.wav", *flags)
    assert "NumPy" in done.stderr
    expected = np.where(np.abs(y) == 0.5, 1.1 * y, y)
    np.testing.assert_allclose(sf.read(tmp_path / "out.wav")[0], expected, atol=1e-5)
