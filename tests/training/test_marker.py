"""The marker's training, which needs PyTorch."""

import shutil
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import signals
import soundfile as sf
from click.testing import CliRunner

torch = pytest.importorskip("torch")

from spade_cli.marker import network  # noqa: E402
from spade_cli.marker.features import features  # noqa: E402
from training.marker import __main__ as command  # noqa: E402
from training.marker import examples, train  # noqa: E402
from training.marker.network import Marker  # noqa: E402


def test_the_package_runs_what_was_trained(tmp_path):
    torch.manual_seed(0)
    model = Marker().half().float()
    train.export(model, tmp_path / "weights.npz")
    shown = features(signals.music(0.256).clip(-0.4, 0.4).T.astype(np.float32))
    with torch.no_grad():
        expected = model(torch.from_numpy(shown)).numpy()
    np.testing.assert_allclose(network.logits(shown, tmp_path / "weights.npz"), expected, atol=1e-4)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="some examples are coded as AAC")
def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    (tmp_path / "corpus" / "speech").mkdir(parents=True)
    for seed in range(8):
        sf.write(tmp_path / "corpus" / "speech" / f"{seed}.wav", signals.voice(1, seed=seed), 16000)
    for module in (command, examples, train):
        monkeypatch.setattr(module, "SHARD_EXAMPLES", 3)
    monkeypatch.setattr(train, "_BATCH", 1)
    monkeypatch.setattr(train, "_CROP_FRAMES", 512)
    monkeypatch.setattr(train, "_SAVE_STEPS", 2)
    monkeypatch.setattr(train, "time", SimpleNamespace(process_time=count(step=60).__next__))  # in seconds
    monkeypatch.setattr(torch, "set_flush_denormal", lambda _: None)  # it would outlast this test
    weights = tmp_path / "run" / "weights.npz"

    def run():
        words = [str(tmp_path / "corpus"), str(weights.parent), "--minutes", "5", "--examples", "3"]
        return CliRunner().invoke(command.main, words, catch_exceptions=False)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(train, "_held_out_loss", interrupt)
        broken = run()
    assert broken.exit_code == 1
    assert "making train-0.npz" in broken.output
    with np.load(weights) as file:
        early = dict(file)

    resumed = run()
    assert resumed.exit_code == 0
    assert [line.split(",")[0] for line in resumed.output.splitlines()] == ["step 4"]
    with np.load(weights) as late, np.load(network.WEIGHTS) as shipped:
        assert {name: late[name].shape for name in late} == {name: shipped[name].shape for name in shipped}
        assert all(np.isfinite(late[name]).all() for name in late)
        assert any(not np.array_equal(late[name], early[name]) for name in late)
