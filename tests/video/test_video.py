"""Videos in and out, through the real ffmpeg."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
import videos
from videos import RATE_HZ, Played, checksum, ffmpeg, probe, sound, video

from spade_cli import SpadeError, UsageError, analyze, declip_file
from spade_cli.io import programs
from spade_cli.io.video import coding
from spade_cli.pipeline import levelling, observer

pytestmark = videos.needs_ffmpeg
MIDDLE = slice(12_000, 40_000)
QUICK = {"preset": "fast", "threshold": 0.9}


def names(folder="."):
    return {path.name for path in Path(folder).iterdir()}


def test_a_phone_video_is_repaired_and_fits_after_decoding(spade_here):
    clean = video("in.mp4", "-c:a aac -b:a 200k -aac_coder fast", percent=5)[MIDDLE]
    done = spade_here("declip", "in.mp4", "out.mp4", "--json")
    report, before, after = json.loads(done.stdout), Played("in.mp4"), Played("out.mp4")
    assert (report["status"], report["warnings"]) == ("repaired", [])
    assert checksum("out.mp4") == checksum("in.mp4")
    assert after.sdr_db(clean, report["gain_db"]) > before.sdr_db(clean) + 3
    assert (
        0.8 < np.abs(after.samples).max() == pytest.approx(report["output_peak"])
        and report["output_peak"] < 1
    )
    assert after.entry["codec_name"] == "aac" and int(after.entry["bit_rate"]) >= int(
        before.entry["bit_rate"]
    )
    assert after.time_of(clean) == pytest.approx(before.time_of(clean), abs=1e-4)


def test_a_wav_from_a_late_lossy_track_fits_and_tells_the_offset(spade_here):
    clean = video("in.mp4", "-c:a aac", late_s=0.5)[MIDDLE]
    done = spade_here("declip", "in.mp4", "out.wav", "--json", "--threshold", "0.9")
    offset_s, written = json.loads(done.stdout)["offset_s"], Played("out.wav")
    assert offset_s + written.time_of(clean) == pytest.approx(Played("in.mp4").time_of(clean), abs=1e-4)
    assert f"starts {offset_s:.3f} s after the picture" in done.stderr
    assert 0.99 < np.abs(written.samples).max() <= 1


@pytest.mark.parametrize(
    ("source", "flags", "late_s", "output", "codec"),
    [
        ("in.mp4", "-c:a aac", 0.4777, "out.mov", "aac"),
        ("in.mp4", "-c:a aac", 0, "out.mkv", "aac"),
        ("in.webm", "-c:a libopus", 0.3, "out.webm", "opus"),
        ("in.mov", "-c:a pcm_s24be", 0.25, "out.mov", "pcm_s24le"),
        ("in.ts", "-c:a ac3 -c:v mpeg2video", -0.2, "out.mp4", "ac3"),
    ],
)
def test_the_sound_keeps_its_codec_and_its_place(source, flags, late_s, output, codec):
    clean = video(source, flags, late_s=late_s)[MIDDLE]
    declip_file(source, output, **QUICK)
    after = Played(output)
    assert after.entry["codec_name"] == codec
    assert after.time_of(clean) == pytest.approx(Played(source).time_of(clean), abs=9e-4)


def test_an_m4a_keeps_a_late_start_itself():
    clean = video("in.mp4", "-c:a alac", late_s=0.5)[MIDDLE]
    assert declip_file("in.mp4", "out.m4a", **QUICK).offset_s is None
    assert Played("out.m4a").time_of(clean) == pytest.approx(0.75, abs=1e-4)


def test_an_edit_list_that_trims_the_start_is_kept():
    clean = video("whole.mp4", "-c:a aac")[24_000:40_000]
    ffmpeg("-ss", "0.33", "-i", "whole.mp4", "-c", "copy", "in.mp4")
    declip_file("in.mp4", "out.mp4", **QUICK)
    assert checksum("out.mp4") == checksum("in.mp4")
    assert Played("out.mp4").time_of(clean) == pytest.approx(Played("in.mp4").time_of(clean), abs=1e-4)


def test_lost_packets_do_not_bring_the_sound_forward():
    gaps = "asetnsamples=960,asetpts=PTS+(gte(N\\,9600)*0.02+gte(N\\,14400)*0.02+gte(N\\,19200)*0.3)/TB"
    clean = video("in.mkv", f"-c:a pcm_s16le -af {gaps}")[24_000:40_000]
    report = declip_file("in.mkv", "out.mkv", **QUICK)
    assert "3 gaps, of 0.34 s" in report.warnings[0]
    assert Played("out.mkv").time_of(clean) == pytest.approx(0.5 + 0.34, abs=5e-4)


def test_jitter_is_not_taken_for_gaps():
    video("in.mkv", "-c:a pcm_s16le -af asetnsamples=2880:p=0,asetpts=PTS+eq(mod(N/2880\\,4)\\,2)*0.02/TB")
    report = analyze("in.mkv")
    assert (report.duration_s, report.warnings) == (1, ())


def test_a_codec_that_overshoots_is_coded_again(monkeypatch):
    monkeypatch.setattr(levelling, "CODEC_MARGIN_DB", -2)  # the codec then gets samples at full scale
    monkeypatch.setattr(coding, "_wanted_bit_rate", lambda _: 24_000)
    video("in.mp4", "-c:a aac", percent=20)
    report = declip_file("in.mp4", "out.mp4", gain="limit", **QUICK)
    assert -6 < report.gain_db < 0 and np.abs(Played("out.mp4").samples).max() <= 1


@pytest.fixture
def two_tracks():
    """The first is clean. Returns the second as it was before it clipped."""
    clean = sound("second.wav", seed=1)
    tags = "-metadata:s:a:1 language=fra -metadata:s:a:1 title=-y -disposition:a:0 0 -disposition:a:1 default"
    video("in.mkv", f"-i second.wav -map 2 -c:a flac {tags}", percent=0)
    Path("second.wav").unlink()
    return clean


def test_analyze_looks_at_every_track(spade_here, two_tracks):
    done = spade_here("analyze", "in.mkv", "--check", "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["verdict"], report["clipped_samples"]) == (3, "clipped", 0)
    assert [(each["track"], each["verdict"]) for each in report["tracks"]] == [(1, "clean"), (2, "clipped")]
    assert spade_here("analyze", "in.mkv", "--check", "--track", "1").returncode == 0
    assert "has 2 audio tracks" in spade_here("analyze", "in.mkv", "--track", "3").stderr


def test_a_damaged_track_is_repaired_and_a_clean_one_copied(spade_here, two_tracks):
    shutil.copy("in.mkv", "old.mkv")
    done = spade_here("declip", "in.mkv", "in.mkv", "-f", "--json", "--report", "page.html")
    report, after = json.loads(done.stdout), Played("in.mkv", track=1)
    assert report["status"] == "repaired" and "track 2: repaired" in done.stderr and not report["warnings"]
    assert checksum("in.mkv", "a:0") == checksum("old.mkv", "a:0")
    assert after.sdr_db(two_tracks[MIDDLE], report["tracks"][1]["gain_db"]) > 35
    assert (after.entry["tags"]["language"], after.entry["tags"]["title"]) == ("fra", "-y")
    assert after.entry["disposition"]["default"] and "track 2" in Path("page.html").read_text()


def test_a_wav_gets_one_track(two_tracks):
    assert "only the first of its 2" in declip_file("in.mkv", "first.wav").warnings[0]
    assert declip_file("in.mkv", "second.wav", track=2).status == "repaired"
    with pytest.raises(UsageError, match="--track N"):
        declip_file("in.mkv", "both.wav", track="all")
    with pytest.raises(SpadeError, match="other audio tracks would be lost"):
        declip_file(Path("in.mkv").rename("in.wav"), "in.wav", track=2, force=True)


def test_a_copied_opus_track_stays_in_sync():
    clean = sound("second.wav", percent=0, seed=1)[MIDDLE]
    video("in.webm", "-i second.wav -map 2 -c:a libopus")
    declip_file("in.webm", "out.webm", track=1, **QUICK)
    assert checksum("out.webm", "a:1") == checksum("in.webm", "a:1")
    assert Played("out.webm", 1).time_of(clean) == pytest.approx(
        Played("in.webm", 1).time_of(clean), abs=1.1e-3
    )


def test_a_clean_video_comes_back_byte_for_byte():
    video("in.mp4", "-c:a aac", percent=0)
    assert declip_file("in.mp4", "out.mp4").status == "unchanged"
    assert Path("out.mp4").read_bytes() == Path("in.mp4").read_bytes()


def test_surround_channels_stay_apart():
    clean = video("in.mkv", "-c:a flac -af channelmap=0|1|2|3|4|5:5.1(side)", channels=6, seconds=0.3)
    report = declip_file("in.mkv", "out.m4a", **QUICK)
    after = Played("out.m4a")
    assert (after.entry["codec_name"], after.entry["channels"]) == ("alac", 6)
    kept = np.abs(clean) < 0.8
    assert np.abs(after.samples / 10 ** (report.gain_db / 20) - clean)[kept].max() < 1e-3


@pytest.fixture
def phone_video():
    Path("words.srt").write_text("1\n00:00:00,200 --> 00:00:00,800\nHello\n")
    Path("tags.txt").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=9\ntitle=One\n")
    tags = "-metadata creation_time=2020-02-03T04:05:06Z -metadata com.apple.quicktime.model=-f"
    colour = "-vf setparams=color_primaries=bt2020:color_trc=arib-std-b67:colorspace=bt2020nc"
    flags = f"{tags} -timecode 01:02:03:04 {colour} -movflags use_metadata_tags+write_colr+faststart"
    video("in.mov", f"-i words.srt -i tags.txt -map 2 -map_chapters 3 -c:s mov_text -c:a aac {flags}")
    data = Path("in.mov").read_bytes()
    upright, turned = (
        b"".join((value << 16).to_bytes(4, signed=True) for value in matrix)
        for matrix in ((1, 0, 0, 0, 1), (0, 1, 0, -1, 0))
    )
    at = data.index(upright, data.index(b"tkhd"))
    Path("in.mov").write_bytes(data[:at] + turned + data[at + len(turned) :])


def test_what_surrounds_the_sound_comes_along(phone_video):
    assert declip_file("in.mov", Path("in.mov").with_name("-a:b %d.mov"), **QUICK).warnings == ()
    before, after = probe("in.mov", "-show_chapters"), probe("-a:b %d.mov", "-show_chapters")
    old, new = before["streams"][0], after["streams"][0]
    assert new["side_data_list"] == old["side_data_list"] and new["side_data_list"][0]["rotation"]
    assert (new["color_transfer"], new["tags"]["timecode"]) == ("arib-std-b67", old["tags"]["timecode"])
    assert after["format"]["tags"]["creation_time"].startswith("2020-02-03T04:05:06")
    assert after["format"]["tags"]["com.apple.quicktime.model"] == "-f"
    assert [chapter["tags"]["title"] for chapter in after["chapters"]] == ["One"]
    assert b"00:00:00,200 --> 00:00:00,800" in ffmpeg("-i", "file:-a:b %d.mov", "-f", "srt", "-")
    data = Path("-a:b %d.mov").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")


def test_what_cannot_come_along_is_named_and_never_lost_in_place(phone_video):
    data = Path("in.mov").read_bytes()
    at = data.index(b"tmcd", data.rindex(b"stsd", 0, data.rindex(b"tmcd")))
    Path("in.mov").write_bytes(data := data[:at] + b"mebx" + data[at + 4 :])
    (warning,) = declip_file("in.mov", "out.mkv", **QUICK).warnings
    assert "data track (mebx)" in warning and b"Hello" in ffmpeg("-i", "out.mkv", "-f", "srt", "-")
    assert ("rotation" in warning) != ("rotation" in str(probe("out.mkv")["streams"][0]))
    Path("old.mov").write_bytes(data)
    assert declip_file("in.mov", "in.mov", force=True, **QUICK).warnings == ()
    (kept,) = [each for each in probe("in.mov")["streams"] if each["codec_tag_string"] == "mebx"]
    assert Path("in.mov").read_bytes() != data
    assert checksum("in.mov", kept["index"]) == checksum("old.mov", kept["index"])


def test_a_cover_stays_a_cover_in_matroska():
    ffmpeg("-f", "lavfi", "-i", "color=s=8x8", "-frames:v", "1", "cover.png")
    video("in.mkv", "-c:a flac -attach cover.png -metadata:s:t mimetype=image/png")
    assert declip_file("in.mkv", "out.mkv", **QUICK).warnings == ()
    cover = probe("out.mkv")["streams"][2]
    assert cover["disposition"]["attached_pic"] and cover["tags"]["filename"] == "cover.png"
    assert checksum("out.mkv", "2") == checksum("in.mkv", "2")


def test_a_wav_becomes_a_lossless_m4a_with_its_tags():
    sound("plain.wav", level=0.4)
    ffmpeg("-i", "plain.wav", "-metadata", "title=a=b;c", "in.wav")
    assert declip_file("in.wav", "out.m4a", preset="fast").warnings == ()
    declip_file("in.wav", "out.wav", preset="fast")
    assert np.array_equal(Played("out.m4a").samples[:, 0], sf.read("out.wav")[0])
    assert probe("out.m4a")["format"]["tags"]["title"] == "a=b;c"


def test_what_cannot_be_written_is_refused_by_name(spade_here, monkeypatch):
    video("in.mp4", "-c:a aac")
    for words, status, cause in [
        ("out.mp4 --start 0.5", 2, "--start and --duration"),
        ("out.webm", 1, "cannot hold the input's mpeg4 picture"),
        ("out.m4a --format float", 2, "cannot hold float"),
    ]:
        done = spade_here("declip", "in.mp4", *words.split())
        assert done.returncode == status and cause in done.stderr
    monkeypatch.setitem(coding._LOSSY_ENCODERS, "aac", "absent")
    assert (
        "lacks the encoder absent" in spade_here("declip", "in.mp4", "out.mp4", "--threshold", "0.9").stderr
    )
    sound("in.wav")
    monkeypatch.setenv("PATH", "")
    assert "put ffmpeg and ffprobe on PATH" in spade_here("declip", "in.wav", "out.m4a").stderr
    assert names() == {"in.mp4", "in.wav"}


def test_a_batch_keeps_videos_when_asked(spade_here):
    Path("in").mkdir()
    video("in/a.mp4", "-c:a aac", late_s=0.3)
    sound("in/b.wav")
    quick = ["--preset", "fast", "--threshold", "0.9"]
    assert "--container same" in spade_here("declip", "in", "--output-dir", "sound", *quick).stderr
    flags = ["--container", "same", "--gain", "album", "--report", "page.html"]
    done = spade_here("declip", "in", "--output-dir", "same", *flags, *quick)
    assert done.returncode == 0 and "--container" not in done.stderr
    assert names("same") == {"a.mp4", "b.wav"} and checksum("same/a.mp4") == checksum("in/a.mp4")
    assert "no player" not in Path("page.html").read_text()


def test_the_page_lines_up_a_track_that_keeps_its_encoders_delay(monkeypatch):
    seen = []
    monkeypatch.setattr(observer, "recording_data", lambda *both: seen.append(both) or {})
    video("in.mp4", "-c:a aac -b:a 200k -aac_coder fast", late_s=0.3)
    declip_file("in.mp4", "out.mp4", report="page.html", **QUICK)
    ((evidence, after),) = seen
    before = evidence.excerpts[0].before
    heard, kept = after.excerpts[0] / after.gain, np.abs(before) < 0.5
    assert 1e-5 < np.std((heard - before)[kept]) < 0.02


def test_ctrl_c_stops_the_coding_and_leaves_nothing(start_spade, wait_until):
    if not Path("/proc/self/task").exists():
        pytest.skip("needs /proc")
    sf.write("in.wav", np.random.default_rng(0).uniform(-0.5, 0.5, (30 * RATE_HZ, 2)), RATE_HZ)
    process = start_spade("declip", "in.wav", "out.webm", "--threshold", "0.9")

    def coder():
        for path in Path("/proc").glob("[0-9]*/cmdline"):
            with suppress(OSError):
                if b"-progress" in path.read_bytes() and os.getpgid(int(path.parent.name)) == process.pid:
                    return path.parent
        return None

    child = wait_until(coder)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130 and not child.exists() and names() == {"in.wav"}


def test_ctrl_c_while_ffmpeg_starts_leaves_none_running(monkeypatch):
    def start_and_interrupt(*arguments, start=subprocess.Popen, **options):
        started.append(start(*arguments, **options))
        signal.raise_signal(signal.SIGINT)
        return started[0]

    started, inherited = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(subprocess, "Popen", start_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        programs.run("ffmpeg", "-version")
    assert signal.signal(signal.SIGINT, inherited) is signal.default_int_handler
    assert started[0].returncode is not None
