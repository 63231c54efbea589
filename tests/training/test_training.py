"""Training, which needs PyTorch."""

from threading import Event

import numpy as np
import pytest
import signals
import soundfile as sf
from click.testing import CliRunner
from problems import marks_beyond, rotation

torch = pytest.importorskip("torch")

from torch.nn.utils import parameters_to_vector  # noqa: E402

from spade_cli.restore import learned  # noqa: E402
from spade_cli.restore.channels import Group  # noqa: E402
from spade_cli.solvers import network  # noqa: E402
from training import __main__ as command  # noqa: E402
from training import examples, train  # noqa: E402
from training.batches import batch  # noqa: E402
from training.frames import Frames  # noqa: E402
from training.model import LearnedStage  # noqa: E402
from training.network import Network, Shape, export, load_shipped  # noqa: E402

RATE_HZ, LENGTH, MARGIN = 16000, 6144, 1024


def example(channels):
    clean = np.ascontiguousarray(signals.music(LENGTH / RATE_HZ, channels=channels).T, np.float32)
    marks, y = marks_beyond(clean, 0.4), np.clip(clean, -0.4, 0.4)
    ideal, bounds = clean[marks != 0], y[marks != 0]
    rough, estimate = (bounds + share * (ideal - bounds) for share in (0.3, 0.6))
    axes = np.ascontiguousarray(rotation(channels), np.float32)
    return examples.Example("music", RATE_HZ, 50, y, marks, axes, ideal, rough, estimate, 0.0)


@pytest.mark.parametrize(
    ("views", "channels", "family"),
    [
        (learned.ALL_VIEWS, 1, "small"),
        (learned.ONE_VIEW, 2, "small"),
        (learned.ALL_VIEWS, 2, "large"),
        (learned.ALL_VIEWS, 1, "wide"),
    ],
)
def test_the_package_runs_what_was_trained(views, channels, family, tmp_path, monkeypatch):
    torch.manual_seed(0)
    stage, one = LearnedStage(family).half().float(), example(channels)
    round_ = learned.Round(views, family=family)
    export(stage.networks, tmp_path / "weights.npz")
    monkeypatch.setitem(network.WEIGHTS, family, tmp_path / "weights.npz")
    monkeypatch.setattr(learned, "trained", network.trained.__wrapped__)
    if family == "wide":
        monkeypatch.setattr("training.network.trained", network.trained.__wrapped__)
        exact = parameters_to_vector(stage.parameters())
        load_shipped(stage.networks, family)  # as rounded to eight bits
        assert 0 < (parameters_to_vector(stage.parameters()) - exact).norm() < 0.005 * exact.norm()
    clips = batch([one], LENGTH, MARGIN, None)
    with torch.no_grad():
        expected = (stage(clips, round_, 3)[-1] - clips.estimate).numpy() * clips.situations[0].level

    marked, rough, estimate = one.marks != 0, one.y.copy(), one.y.copy()
    rough[marked], estimate[marked] = one.rough, one.estimate
    group = Group(one.y, one.marks, one.rotation, np.ones(channels), [], 0, slice(MARGIN, LENGTH - MARGIN))
    ours = learned.correct(
        group, rough, estimate, [round_] * 3, rate_hz=RATE_HZ, refinement_steps=50, stop=Event()
    )
    assert np.linalg.norm((ours - estimate)[marked] - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("source", "prefix", "family"), [("small", "later", "large"), ("large", "large", "wide")]
)
def test_grown_networks_begin_by_computing_what_the_smaller_ones_do(source, prefix, family):
    small, large = LearnedStage(source), LearnedStage(family)
    load_shipped(small.networks, source)
    load_shipped(large.networks, family, grown=True)
    frames = Frames(batch([example(1)], LENGTH, MARGIN, None), 512)
    tokens = torch.randn(
        1, frames.count, len(frames.pitches), small.networks[f"{prefix}-middle"].first.in_features
    )
    with torch.no_grad():
        outputs = (
            small.networks[f"{prefix}-middle"](tokens, frames),
            large.networks[f"{family}-middle"](tokens, frames),
        )
    torch.testing.assert_close(*outputs, atol=1e-3, rtol=1e-3)


def test_the_quick_gradients_are_right():
    torch.manual_seed(0)
    clips = batch([example(2)], LENGTH, MARGIN, None)
    frames = Frames(clips, 128)
    values = torch.randn(len(clips.free), requires_grad=True)
    gains = torch.rand(2, frames.count, len(frames.shares), requires_grad=True)
    plain = frames.synthesise(frames.analyse(values * clips.free) * frames.spread(gains))
    quick = frames.filtered(values * clips.free, frames.spread_twice(gains))
    expected, ours = (
        torch.autograd.grad((x * clips.free).square().sum(), [values, gains]) for x in (plain, quick)
    )
    torch.testing.assert_close(ours, expected, atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("family", ["small", "large"])
def test_an_interrupted_run_resumes_to_the_same_weights(family, tmp_path, monkeypatch):
    (tmp_path / "corpus" / "speech").mkdir(parents=True)
    for seed in range(8):
        sf.write(tmp_path / "corpus" / "speech" / f"{seed}.wav", signals.music(1, seed=seed), RATE_HZ)
    sounds = {("speech", 8000, 1): 0.5, ("arranged", 8000, 2): 0.25, ("drums", 8000, 1): 0.25}
    quick = examples.CURRICULA[family]._replace(sounds=sounds, batch_samples=(1, 1))
    monkeypatch.setitem(examples.CURRICULA, family, quick)
    monkeypatch.setattr(train, "_SAVE_EVERY_STEPS", 2)
    monkeypatch.setattr(torch, "set_flush_denormal", lambda _: None)  # it would outlast this test

    def run(folder):
        words = [str(tmp_path / "corpus"), str(tmp_path / folder), "--steps", "4", "--examples", "6"]
        return CliRunner().invoke(command.main, [*words, "--family", family], catch_exceptions=False)

    def interrupt(*_):
        raise KeyboardInterrupt

    assert "step 2 of 4" in run("whole").output
    with monkeypatch.context() as patch:
        patch.setattr(train, "held_out_gains_db", interrupt)
        assert run("broken").exit_code == 1
    assert "step 2 of 4" not in run("broken").output
    with (
        np.load(tmp_path / "whole/weights.npz") as whole,
        np.load(tmp_path / "broken/weights.npz") as resumed,
    ):
        with np.load(network.WEIGHTS[family]) as shipped:
            assert {name: whole[name].shape for name in whole} == {
                name: shipped[name].shape for name in shipped
            }
        assert all(np.array_equal(whole[name], resumed[name]) for name in whole)
        # These start at zero.
        assert whole["large-middle.backs" if family == "large" else "first-middle.last"][-1].any()


def test_further_training_starts_from_the_packages_weights_and_keeps_them_unless_beaten(
    tmp_path, monkeypatch
):
    scores_db = iter([1.0, 0.9])
    monkeypatch.setattr(train, "held_out_gains_db", lambda *_: {"music": [next(scores_db)]})
    monkeypatch.setitem(
        examples.CURRICULA, "small", examples.CURRICULA["small"]._replace(batch_samples=(1, 1))
    )
    monkeypatch.setattr(train, "_WARM_UP_STEPS", 1)
    options = {"steps": 3, "kept_steps": 1, "seed": 0, "further": True, "family": "small", "say": print}
    train.train(lambda _: [example(1)], [], tmp_path, **options)
    with np.load(tmp_path / "weights.npz") as kept, np.load(network.WEIGHTS["small"]) as shipped:
        assert all(np.array_equal(kept[name], shipped[name]) for name in shipped)


def test_more_layers_than_have_a_reach_are_refused():
    with pytest.raises(ValueError, match="at most 9 layers"):
        Network(Shape(width=16, layers=10, wholes=1))


def test_each_step_takes_in_new_examples_and_drops_the_oldest(tmp_path, monkeypatch):
    shown, made = [], example(1)
    monkeypatch.setattr(train, "held_out_gains_db", lambda *_: {"music": [0.0]})
    monkeypatch.setattr(train, "_add_gradient", lambda *_: 0.0)
    monkeypatch.setattr(
        train._Shelf, "draw", lambda self, _: shown.append([e.steps for e in self._examples]) or ()
    )
    options = {"steps": 3, "kept_steps": 2, "seed": 0, "further": False, "family": "small", "say": print}
    train.train(lambda number: [made._replace(steps=number)], [], tmp_path, **options)
    assert shown == [[1, 2], [2, 3], [3, 4]]


def test_a_folder_without_recordings_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(torch, "set_flush_denormal", lambda _: None)
    result = CliRunner().invoke(command.main, [str(tmp_path), str(tmp_path / "run")])
    assert result.exit_code == 2
    assert "no recordings" in result.output
