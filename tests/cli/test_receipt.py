import hashlib
import json
import os

import pytest
import soundfile as sf

from spade_cli import __version__, declip_file


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "w64"])
def test_an_archivist_repairs_in_place_and_repeats_it_from_the_receipt(
    spade_here, recording, tmp_path, suffix
):
    path = recording(f"take.{suffix}", channels=2)
    path.chmod(0o640)
    os.utime(path, (1e9, 1e9))
    original = path.read_bytes()
    flags = "--backup --receipt r.json --only 0.1-0.9 --strength 0.8 --preset fast --json"
    done = spade_here("declip", path.name, path.name, *flags.split())
    assert done.returncode == 0 and "warning" not in done.stderr
    receipt, backup = json.loads((tmp_path / "r.json").read_text()), tmp_path / f"take.{suffix}.orig"
    assert json.loads(done.stdout).items() <= receipt.items()
    assert (receipt["receipt_format"], receipt["version"], receipt["backup"]) == (1, __version__, backup.name)
    assert (receipt["input_sha256"], receipt["output_sha256"]) == (sha256(backup), sha256(path))
    assert (backup.read_bytes(), backup.stat().st_mtime, backup.stat().st_mode & 0o777) == (
        original,
        1e9,
        0o640,
    )
    assert path.read_bytes().count(f"spade {__version__}; repaired".encode()) == 1
    assert sf.info(path).frames == 16000
    again = tmp_path / f"again.{suffix}"
    declip_file(backup, again, receipt=tmp_path / "again.json", **receipt["settings"])
    assert sha256(again) == receipt["output_sha256"]


@pytest.mark.parametrize(("suffix", "has_line"), [("ogg", True), ("opus", True), ("caf", False)])
def test_an_output_has_its_line_or_a_warning(recording, tmp_path, suffix, has_line):
    output = tmp_path / f"out.{suffix}"
    report = declip_file(recording("in.wav"), output, receipt=tmp_path / "r.json", preset="fast")
    assert (b"CODING_HISTORY=spade" in output.read_bytes()) == has_line
    assert any("no line of history" in warning for warning in report.warnings) != has_line
    assert report.output_sha256 == sha256(output) and len(sf.read(output)[0]) == 16000


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.wav a.wav --backup --force --receipt r.json", "a.wav.orig: exists and is no copy"),
        ("a.wav b.wav --backup", "--backup keeps only an input"),
        ("a.wav b.wav --receipt a.wav --force", "--receipt needs a file of its own"),
        ("a.wav --output-dir out --receipt a.wav --force", "--receipt needs a file of its own"),
    ],
)
def test_no_original_is_replaced(spade_here, recording, tmp_path, words, cause):
    recording("a.wav")
    (tmp_path / "a.wav.orig").write_bytes(b"an earlier original")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = spade_here("declip", *words.split())
    assert done.returncode and cause in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("gain", ["auto", "album"])
def test_a_batch_in_place_has_a_line_for_each_file(spade_here, recording, tmp_path, gain):
    hashes = [sha256(recording("in/a.wav")), sha256(recording("in/clean.wav", percent=0))]
    words = f"declip in --output-dir in --backup --receipt r.json --preset fast -j 1 --gain {gain}"
    assert spade_here(*words.split()).returncode == 0
    hot, clean = sorted(
        map(json.loads, (tmp_path / "r.json").read_text().splitlines()), key=lambda at: at["path"]
    )
    assert (clean["backup"] is None) == (gain == "auto")  # an album's gain changes the clean file too
    for line, original in zip((hot, clean), hashes, strict=True):
        assert line["input_sha256"] == sha256(tmp_path / (line["backup"] or line["path"])) == original
        assert line["output_sha256"] == sha256(tmp_path / line["path"])


def test_a_repair_keeps_its_receipt_if_it_is_stopped_afterwards(recording, tmp_path, monkeypatch):
    def stop(*_args, **_options):
        raise KeyboardInterrupt

    monkeypatch.setattr("spade_cli.report.labels.write_labels", stop)
    output, receipt = tmp_path / "out.wav", tmp_path / "r.json"
    with pytest.raises(KeyboardInterrupt):
        declip_file(recording("in.wav"), output, receipt=receipt, labels=tmp_path / "l.txt", preset="fast")
    assert json.loads(receipt.read_text())["output_sha256"] == sha256(output)
