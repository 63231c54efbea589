"""Compressed inputs, where libsndfile alone goes wrong, and the way through ffmpeg."""

from pathlib import Path

import numpy as np
import pytest
import signals
import soundfile as sf
from audio import files
from audio.files import by_ffmpeg, clipped, convert, encoded, ffmpeg, needs_ffmpeg, read, repair

from spade_cli import SpadeError
from spade_cli.io import open_source


@pytest.fixture
def transcode(save):
    def run(name, *flags, data=None):
        ffmpeg("-i", save(data or files.wav(), "original.wav"), *flags, f"file:{name}")
        return Path(name)

    return run


@pytest.mark.parametrize("rate_hz", [16000, 22050])
def test_mono_mp3_is_not_corrupted_between_blocks(save, rate_hz):
    source = save(encoded("MP3", samples=clipped(140_000, 1), rate_hz=rate_hz))
    assert np.abs(read(source)[0][:, 0] - sf.read(source)[0]).max() < 1e-6


@needs_ffmpeg
def test_vbr_mp3_without_a_xing_header_is_read_to_its_end(transcode):
    noise_then_silence = np.r_[np.random.default_rng(0).uniform(-0.5, 0.5, 16000), np.zeros(64000)]
    source = transcode("in.mp3", "-q:a", 2, "-write_xing", 0, data=encoded("WAV", samples=noise_then_silence))
    samples, warnings = read(source)
    assert np.abs(samples[:, 0] - by_ffmpeg(source)).max() < 1e-5 and warnings == []


def test_joined_mp3_files_are_both_read(save):
    assert len(read(save(encoded("MP3") * 2))[0]) >= 2 * len(clipped())


@pytest.mark.parametrize(
    ("container", "subtype"),
    [("WAV", "PCM_16"), ("WAV", "GSM610"), ("WAV", "G721_32"), ("FLAC", None), ("MP3", None), ("OGG", None)],
)
def test_passes_can_be_repeated_and_interleaved(save, container, subtype):
    with open_source(save(encoded(container, subtype, clipped(140_000, 1)))) as source:
        pairs = list(zip(source.chunks(), source.chunks(), strict=True))
        assert len(pairs) > 2 and all(np.array_equal(*pair) for pair in pairs)
        assert source.frames == sum(len(first) for first, _ in pairs) >= 140_000


def test_the_pad_byte_after_gsm_is_not_decoded_as_a_block(save):
    assert len(read(save(encoded("WAV", "GSM610", clipped(3 * 320, 1))))[0]) == 3 * 320


@pytest.mark.parametrize("container", ["WAV", "AIFF", "FLAC", "OGG", "MP3", "AU"])
def test_the_content_decides_the_format(save, container):
    data = encoded(container)
    expected = read(save(data))[0]
    for name in ("Tâke 1 録音.WAV", "x.mp3", "x.raw"):
        assert np.array_equal(read(save(data, name))[0], expected)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "flags", "stored_as"),
    [
        ("phone.m4a", "", "FLOAT"),
        ("lossless.m4a", "-c:a alac", "PCM_16"),
        ("video.mkv", "-f lavfi -i color=s=16x16:d=0.2 -c:v ffv1 -c:a pcm_s24le", "PCM_24"),
        ("flac.oga", "", "PCM_16"),
        ("yamaha.wav", "-c:a adpcm_yamaha", "PCM_16"),
        ("blocks.voc", "", "PCM_16"),
    ],
)
def test_other_formats_are_repaired_as_ffmpeg_decodes_them(transcode, name, flags, stored_as):
    source = transcode(name, *flags.split())
    warnings = repair(source, "out.wav")
    files.assert_repaired(by_ffmpeg(source), sf.read("out.wav")[0].ravel(), level=files.LEVEL - 2**-14)
    assert sf.info("out.wav").subtype == stored_as
    no_picture = "out.wav: holds only the sound; to keep the picture, write a video such as .mp4 or .mov"
    assert warnings == (no_picture if name == "video.mkv" else "")


@needs_ffmpeg
def test_chained_ogg_streams_are_all_read(save):
    link = clipped(16000)
    samples, _ = read(save(encoded("OGG", samples=link) + encoded("OGG", samples=link)))
    assert len(samples) >= 2 * len(link)


@needs_ffmpeg
@pytest.mark.parametrize("suffix", [".ogg", ".opus"])
def test_surround_channels_keep_their_speakers_through_ogg(save, suffix):
    tones = 0.3 * np.sin(
        np.arange(24000)[:, None] * 2 * np.pi * np.array([400, 600, 800, 60, 1000, 1200]) / 48000
    )
    convert(save(encoded("WAV", samples=tones, rate_hz=48000)), "out" + suffix)
    for decoded in (by_ffmpeg("out" + suffix).reshape(-1, 6), read("out" + suffix)[0]):
        assert signals.sdr_db(tones[:20000], decoded[:20000]) > 15


@needs_ffmpeg
@pytest.mark.parametrize("has_proc", [True, False])
def test_a_name_is_never_an_option_or_an_address(transcode, monkeypatch, has_proc):
    if not has_proc:
        monkeypatch.setattr("spade_cli.io.input_file.descriptor_path", lambda _: None)
    source = transcode("-version", "-c:a", "alac", "-f", "ipod")
    assert np.array_equal(read(source)[0], clipped())
    assert np.array_equal(read(source.rename("concat:a|b %d.m4a"))[0], clipped())


@needs_ffmpeg
def test_a_playlist_cannot_pull_in_other_files(save, tmp_path):
    other = save(encoded("MP3"), "other.mp3").absolute()
    with pytest.raises(SpadeError, match="ffmpeg cannot read it either"):
        read(save(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{other}\n#EXT-X-ENDLIST\n".encode()))


@needs_ffmpeg
def test_a_video_without_sound_says_so(transcode):
    source = transcode("mute.mkv", "-f", "lavfi", "-i", "color=s=16x16:d=0.2", "-c:v", "ffv1", "-an")
    with pytest.raises(SpadeError, match="no audio track"):
        read(source)


@needs_ffmpeg
def test_an_unfinished_m4a_is_refused_by_its_cause(transcode, save):
    data = transcode("in.m4a").read_bytes()
    with pytest.raises(SpadeError, match="never finished"):
        read(save(data[: data.index(b"moov") - 4]))


def test_without_ffmpeg_the_message_says_so(save, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SpadeError, match="with ffmpeg and ffprobe on PATH"):
        read(save(b"\0\0\0\x1cftypM4A " + bytes(999)))
