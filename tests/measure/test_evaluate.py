import numpy as np
import pytest
import signals
import soundfile as sf
import soxr
from matplotlib.figure import Figure
from problems import solved

from spade_cli.errors import SpadeError, UsageError
from spade_cli.measure.experiments import figures
from spade_cli.measure.experiments.grid import Grid, Run
from spade_cli.measure.experiments.sounds import prepare
from spade_cli.measure.experiments.tables import read_table
from spade_cli.measure.experiments.trials import run_trials


@pytest.fixture
def clean(tmp_path):
    sf.write(tmp_path / "=tune.wav", 0.5 * signals.music(0.3), 16000, "DOUBLE")
    return tmp_path / "=tune.wav"


def test_a_sound_is_prepared_as_in_the_paper(tmp_path):
    x = 0.2 * signals.music(2, 44100, channels=2)
    sf.write(tmp_path / "in.wav", x, 44100, "DOUBLE")
    expected = soxr.resample(x.mean(axis=1), 44100, 16000, "VHQ")
    for duration_s, frames in ((None, 32000), (0.5, 8000), (1e308, 32000)):
        sound = prepare(str(tmp_path / "in.wav"), tmp_path / "raw", name="in", duration_s=duration_s)
        prepared = np.concatenate(list(sound.chunks()))[:, 0]
        assert sound.frames == frames
        assert np.abs(prepared).max() == 1
        np.testing.assert_allclose(prepared, expected[:frames] / np.abs(expected[:frames]).max(), atol=1e-9)


def test_a_sound_that_cancels_in_mono_is_refused(tmp_path):
    sf.write(tmp_path / "in.wav", signals.music(0.1) * [1, -1], 16000, "DOUBLE")
    with pytest.raises(SpadeError, match="silent"):
        prepare(str(tmp_path / "in.wav"), tmp_path / "raw", name="in")


def test_the_default_grid_is_the_papers():
    grid = Grid()
    assert [len(grid.runs(figure)) for figure in (1, 2, 3, 4)] == [81, 10, 10, 180]
    assert {(run.redundancy, run.threshold) for run in grid.runs(2)} == {
        (2, t) for t in (0.1, 0.2, 0.3, 0.4, 0.5)
    }
    assert {(run.threshold, run.settings().epsilon) for run in grid.runs(4)} == {(0.1, 0)}


@pytest.mark.parametrize(
    "narrowed", [{"thresholds": (1.0,)}, {"thresholds": (np.nan,)}, {"redundancies": (0,)}]
)
def test_an_impossible_grid_is_refused(narrowed):
    with pytest.raises(UsageError):
        Grid(**narrowed)


def test_a_trial_scores_the_products_own_repair(clean, tmp_path):
    sound = prepare(str(clean), tmp_path / "raw", name="tune")
    shares = []
    trial, _ = run_trials(
        [sound], [Run("s-spade", 2, 0.3), Run("a-spade", 1, 0.3, 5)], jobs=2, on_progress=shares.append
    )
    x = np.concatenate(list(sound.chunks()))
    y, marks = np.clip(x, -0.3, 0.3), (x >= 0.3).astype(np.int8) - (x <= -0.3)
    z = solved(y, marks, 16000, preset="paper", algorithm="s-spade")
    assert trial.score.delta_db == pytest.approx(signals.sdr_db(x, z) - signals.sdr_db(x, y))
    assert trial.block_sdrs_db == pytest.approx(
        {at: signals.sdr_db(x[at:][:2048], z[at:][:2048]) for at in (0, 2048)}
    )
    assert 0 < shares[0] < shares[1] == pytest.approx(1)


def test_curves_are_means_over_the_sounds():
    cells = [("0.2", "4"), ("0.1", "1"), ("0.2", "8"), ("0.1", "2")]
    rows = [{"algorithm": "a-spade", "threshold": at, "delta_sdr_db": gain} for at, gain in cells]
    axes = Figure().add_subplot()
    figures._curves(axes, rows, across="threshold")
    assert axes.lines[0].get_xydata().tolist() == [[0.1, 1.5], [0.2, 6]]


def test_the_scatter_plot_regresses_the_rival_on_the_proposal():
    cells = [(10, 7), (20, 12), (30, 17), (2, 3), (np.inf, 1)]
    rows = [
        {"threshold": "0.1", "s_spade_sdr_db": str(ours), "a_spade_sdr_db": str(theirs)}
        for ours, theirs in cells
    ]
    axes = Figure().add_subplot()
    figures._scatter(axes, rows, rival="a-spade")
    assert axes.lines[-1].get_label() == "regression: 0.50 x + 2.00"
    assert "75% of 4" in axes.get_title()


def test_the_command_writes_three_tables_and_four_figures(spade_here, clean, tmp_path):
    folder = tmp_path / "new" / "results"
    done = spade_here(
        "evaluate",
        clean,
        "--output-dir",
        folder,
        "-r",
        "1,2",
        "--threshold",
        "0.3,0.7",
        "--iterations",
        "2,30",
    )
    assert done.returncode == 0, done.stderr
    assert sorted(path.suffix for path in folder.iterdir()) == [".csv"] * 3 + [".png"] * 4

    rows = read_table(folder / "thresholds.csv")
    assert len(rows) == 12
    assert {row["sound"] for row in rows} == {"'=tune"}
    assert all(float(row["delta_sdr_db"]) > 3 for row in rows if row["threshold"] == "0.3")
    assert [row["start_frame"] for row in read_table(folder / "blocks.csv")] == ["0", "2048"]
    gains = [float(row["delta_sdr_db"]) for row in read_table(folder / "iterations.csv")]
    assert all(early < late for early, late in zip(gains[::2], gains[1::2], strict=True))
    # At redundancy 1 the algorithms are one, until many iterations have amplified float32's rounding.
    assert np.ptp(gains[::4]) <= 0.002


def test_existing_results_are_refused_and_nothing_else_is_written(spade_here, clean, tmp_path):
    folder = tmp_path / "results"
    folder.mkdir()
    (folder / "iterations.csv").write_text("precious")
    done = spade_here("evaluate", clean, "--output-dir", folder)
    assert done.returncode == 1
    assert [path.read_text() for path in folder.iterdir()] == ["precious"]


def test_a_figure_outside_the_grid_is_left_out_unless_asked_for(spade_here, clean, tmp_path):
    narrow = (
        "evaluate",
        clean,
        "--output-dir",
        tmp_path / "out",
        "-r",
        1,
        "--threshold",
        0.8,
        "--iterations",
        1,
    )
    assert spade_here(*narrow, "--figure", 2).returncode == 2
    assert "left out" in spade_here(*narrow, "--plot-format", "svg").stderr
    assert sorted(path.name for path in (tmp_path / "out").glob("*.svg")) == [
        "1-thresholds.svg",
        "4-iterations.svg",
    ]


def test_a_folder_stands_for_its_sounds(spade_here, recording, tmp_path):
    recording("in/a.wav", seconds=0.2, percent=0), recording("in/deeper/b.flac", seconds=0.2, percent=0)
    narrow = ["--figure", "1", "-a", "a-spade", "-r", "1", "--threshold", "0.9"]
    assert spade_here("evaluate", "in", "in/a.wav", "--output-dir", "out", *narrow).returncode == 0
    assert [row["sound"] for row in read_table(tmp_path / "out/thresholds.csv")] == ["a", "b"]
