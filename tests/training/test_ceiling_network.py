"""Training of the ceiling's network, which needs PyTorch."""

import shutil

import numpy as np
import pytest
import signals
import soundfile as sf
from click.testing import CliRunner

torch = pytest.importorskip("torch")

from spade_cli.marker import ceiling  # noqa: E402
from spade_cli.marker.context import candidates  # noqa: E402
from training.ceiling import __main__ as command  # noqa: E402
from training.ceiling.examples import draw_examples  # noqa: E402
from training.corpus import Corpus  # noqa: E402


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="some examples are coded as AAC")
def test_the_package_runs_what_was_trained_and_the_examples_are_made_once(tmp_path, monkeypatch):
    (tmp_path / "speech").mkdir()
    for seed in range(8):
        sf.write(tmp_path / "speech" / f"{seed}.wav", signals.voice(2, seed=seed), 16000)
    words = [str(tmp_path), str(tmp_path / "run"), "--examples", "4", "--steps"]
    first, again = (CliRunner().invoke(command.main, [*words, steps]) for steps in ("1", "300"))
    assert "making" in first.output
    assert again.exit_code == 0
    assert "making" not in again.output

    example = draw_examples(Corpus(tmp_path, held_out=False), 2, [0, 0])[1]
    sign = int(np.sign(example.marks.sum())) or 1
    found = candidates(
        sign * example.chances.astype(np.float32), sign * example.signal.astype(float), example.rate_hz
    )
    monkeypatch.setattr(ceiling, "WEIGHTS", tmp_path / "run/weights.npz")
    odds, is_clipped = ceiling.odds(found.features), example.marks[found.places] == sign
    assert odds[is_clipped].mean() > odds[~is_clipped].mean() + 1
