import json
import os
from pathlib import Path

import pytest
import soundfile as sf

from spade_cli import declip_file


def tree(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file())


def statuses(done):
    return {line["path"]: line["status"] for line in map(json.loads, done.stdout.splitlines())}


@pytest.fixture
def archive(recording, tmp_path):
    recording("in/hot.wav", seconds=3)
    recording("in/day 1/TAKE.1.WAV", seed=1, channels=2)
    recording("in/día 2/clean.flac", percent=0)
    (tmp_path / "in/notes.txt").write_text("no audio")
    (tmp_path / "in/._hot.wav").write_text("no audio")
    return ["day 1/TAKE.1.WAV", "día 2/clean.flac", "hot.wav"]


@pytest.mark.parametrize("jobs", [1, 4])
def test_the_tree_is_mirrored_with_the_bytes_of_single_runs(spade_here, archive, jobs):
    done = spade_here("declip", "in", "--output-dir", "out", "-j", jobs)
    assert done.returncode == 0
    assert "3 files: 2 repaired, 1 unchanged, 0 skipped, 0 failed" in done.stderr
    assert tree("out") == archive
    for name in archive:
        alone = declip_file(f"in/{name}", f"alone{Path(name).suffix}", force=True)
        assert Path("out", name).read_bytes() == Path(alone.output).read_bytes()


def test_named_files_land_in_the_folder_and_lossy_ones_become_wav(spade_here, archive, recording):
    recording("phone/memo.ogg", subtype="VORBIS", percent=0)
    done = spade_here("declip", "in/hot.wav", "./in/hot.wav", "phone/memo.ogg", "--output-dir", "a/b")
    assert (done.returncode, tree("a/b")) == (0, ["hot.wav", "memo.wav"])
    assert sf.info("a/b/memo.wav").format.startswith("WAV")


def test_bad_files_are_reported_and_the_rest_go_on(spade_here, archive):
    Path("in/bad.wav").write_text("no audio")
    Path("in/link.wav").symlink_to("nowhere.wav")
    done = spade_here("declip", "in", "absent.wav", "--output-dir", "out", "--json", "-q")
    failed = {path for path, status in statuses(done).items() if status == "failed"}
    assert (done.returncode, tree("out")) == (1, archive)
    assert failed == {"in/bad.wav", "in/link.wav", "absent.wav"}
    assert len(done.stderr.splitlines()) == 3


@pytest.mark.skipif(os.geteuid() == 0, reason="root reads everything")
def test_a_folder_that_cannot_be_read_is_a_failure(spade_here, archive):
    Path("in/locked").mkdir(mode=0)
    done = spade_here("declip", "in", "--output-dir", "out", "--json")
    Path("in/locked").rmdir()
    assert (done.returncode, statuses(done)["in/locked"], tree("out")) == (1, "failed", archive)


def test_only_clipped_leaves_out_clean_files_and_their_folders(spade_here, archive):
    done = spade_here("declip", "in", "--output-dir", "out", "--only-clipped", "--json")
    assert statuses(done)["in/día 2/clean.flac"] == "skipped"
    assert sorted(path.name for path in Path("out").iterdir()) == ["day 1", "hot.wav"]


@pytest.mark.parametrize(
    ("flags", "status", "kept"),
    [([], "failed", True), (["--skip-existing"], "skipped", True), (["--force"], "repaired", False)],
)
def test_an_existing_output(spade_here, archive, flags, status, kept):
    Path("out").mkdir()
    Path("out/hot.wav").write_bytes(b"earlier")
    done = spade_here("declip", "in", "--output-dir", "out", "--json", *flags)
    assert (statuses(done)["in/hot.wav"], tree("out")) == (status, archive)
    assert (Path("out/hot.wav").read_bytes() == b"earlier") == kept


@pytest.mark.parametrize("flags", [[], ["--only-clipped"], ["--format", "float"]])
def test_a_dry_run_foretells_the_run_and_writes_nothing(spade_here, archive, flags):
    dry = spade_here("declip", "in", "--output-dir", "out", "--json", "--dry-run", *flags)
    assert "in/hot.wav: would repair" in dry.stderr and not Path("out").exists()
    assert statuses(dry) == statuses(spade_here("declip", "in", "--output-dir", "out", "--json", *flags))


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["a/x.wav", "b/x.wav"], "a b --output-dir out"),
        (["a/x.wav", "a/x.ogg"], "a --output-dir out"),
        (["a/b/x.wav", "a/b/b/x.wav"], "a/b --output-dir a"),  # the second's output is the first
    ],
)
def test_colliding_names_are_refused_before_any_work(spade_here, recording, names, words):
    for name in names:
        recording(name, subtype=None)
    done = spade_here("declip", *words.split(), "--force")
    assert done.returncode == 2 and all(name in done.stderr for name in names)
    assert tree(".") == sorted(names)


def test_an_output_folder_inside_the_input_is_not_read(spade_here, archive):
    for _ in range(2):
        assert spade_here("declip", "in", "--output-dir", "in/fixed", "--force").returncode == 0
    assert tree("in/fixed") == archive


def test_an_output_folder_that_a_wildcard_names_is_not_read(spade_here, recording):
    recording("a.wav"), recording("b.wav"), recording("out/a.wav")
    done = spade_here("declip", "a.wav", "b.wav", "out", "--output-dir", "out", "--skip-existing", "--json")
    assert statuses(done) == {"a.wav": "skipped", "b.wav": "repaired"}


def test_force_does_not_replace_the_files_of_a_folder_named_as_input(spade_here, recording):
    original = recording("day1/a.wav").read_bytes()
    recording("day2/a.wav", seed=1)
    done = spade_here("declip", "day1", "day2", "--output-dir", "day1", "--force")
    assert done.returncode == 2 and "day1/a.wav" in done.stderr
    assert Path("day1/a.wav").read_bytes() == original
    assert spade_here("declip", "day1", "--output-dir", "day1", "--force").returncode == 0
    assert Path("day1/a.wav").read_bytes() != original


def test_each_warning_names_its_file(spade_here, recording):
    cut = recording("in/cut.wav")
    cut.write_bytes(cut.read_bytes()[:-2000])
    recording("in/deep.wav", subtype="PCM_24")
    done = spade_here("declip", "in", "--output-dir", "out", "--format", "pcm16", "-q")
    assert sorted(line.split(": ")[2] for line in done.stderr.splitlines()) == ["in/cut.wav", "out/deep.wav"]


def test_a_flag_that_does_not_suit_one_file_fails_that_file_alone(spade_here, archive):
    done = spade_here("declip", "in", "--output-dir", "out", "--format", "float", "--json")
    assert (done.returncode, statuses(done)["in/día 2/clean.flac"]) == (1, "failed")
    assert tree("out") == ["day 1/TAKE.1.WAV", "hot.wav"]


def test_linked_folders_are_followed_but_not_in_circles(spade_here, recording):
    recording("in/a.wav"), recording("elsewhere/b.wav")
    Path("in/more").symlink_to("../elsewhere")
    Path("elsewhere/back").symlink_to("../in")
    os.mkfifo("in/pipe.wav")
    assert spade_here("declip", "in", "--output-dir", "out").returncode == 0
    assert tree("out") == ["a.wav", "more/b.wav"]


def test_a_folder_without_audio_is_an_error(spade_here):
    done = spade_here("declip", ".", "--output-dir", "out")
    assert done.returncode == 1 and "no audio files" in done.stderr


def test_rarer_extensions_are_taken_and_other_files_are_counted(spade_here, recording):
    names = ["in/a.mts", "in/b.WMV", "in/c.m4r", "in/d.tta"]
    for name in names:
        recording("in/take.wav").rename(name)
    Path("in/notes.txt").write_text("no audio"), Path("in/script.mts").write_text("export {}")
    done = spade_here("analyze", "in", "--check", "--json")
    assert (done.returncode, [json.loads(line)["path"] for line in done.stdout.splitlines()]) == (3, names)
    assert "Ignored 2 files" in done.stderr
    assert "Ignored 2 files" in spade_here("declip", "in", "--output-dir", "out", "--dry-run").stderr
