"""Recordings that were cut short or never finished are read as far as they go, with a warning."""

import numpy as np
import pytest
import soundfile as sf
from audio import files
from audio.files import assert_repaired, clipped, encoded, patched, read, repair

from spade_cli import SpadeError

LONG = 64000


def with_audio_size(data, size):
    """As if the recorder last updated the header when the audio chunk had `size` bytes."""
    if data[:4] == b"RF64":
        return patched(data, 20, bytes(8) + size.to_bytes(8, "little"))
    if data[:4] == b"riff":
        return patched(data, data.index(b"data") + 16, (24 + size).to_bytes(8, "little"))
    if data[:4] == b"caff":
        return patched(data, data.index(b"data") + 4, size.to_bytes(8))
    name, order = (b"SSND", "big") if data[:4] == b"FORM" else (b"data", "little")
    start = data.index(name) + 8
    data = patched(data, 4, min(start - 8 + size, 0xFFFF_FFFF).to_bytes(4, order))
    return patched(data, start - 4, size.to_bytes(4, order))


@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        *((container, "PCM_24") for container in ("WAV", "RF64", "W64", "AIFF", "CAF", "FLAC", "AU", "NIST")),
        *(("WAV", codec) for codec in ("ULAW", "IMA_ADPCM", "MS_ADPCM", "GSM610")),
        ("AIFF", "IMA_ADPCM"),
        ("OGG", "VORBIS"),
        ("OGG", "OPUS"),
        ("MP3", None),
    ],
)
def test_a_file_cut_short_gives_its_true_beginning(save, container, subtype):
    data = encoded(container, subtype, clipped(LONG, 1))
    whole, warnings = read(save(data))
    assert warnings == []
    samples, warnings = read(save(data[: len(data) * 3 // 4 + 7]))
    assert len(whole) * 0.4 < len(samples) < len(whole) and np.array_equal(samples, whole[: len(samples)])
    assert "cut short" in warnings[0]


def test_an_mp3_without_a_stated_length_is_seen_to_be_cut(save):
    data = encoded("MP3").replace(b"Xing", bytes(4))
    assert read(save(data))[1] == []
    assert "cut short" in read(save(data[:-5]))[1][0]


@pytest.mark.parametrize("container", ["WAV", "RF64", "W64", "AIFF", "CAF"])
@pytest.mark.parametrize("size", [0, 4000, 0x7FFF_FFFF, 0xFFFF_FFFF])
def test_an_unfinished_header_loses_no_audio(save, container, size):
    warnings = repair(save(with_audio_size(encoded(container), size)), "out.wav")
    assert "never finished" in warnings
    assert_repaired(clipped(), sf.read("out.wav")[0])


@pytest.mark.parametrize("start", [bytes(8), b"talk\x08\0\0\0"], ids=["silence", "like a chunk"])
def test_samples_after_an_unfinished_header_are_not_taken_for_chunks(save, start):
    audio = start + bytes(8) + files.pcm16(clipped())
    source = save(files.riff(files.fmt(), files.chunk(b"data", b"")) + audio)
    assert files.pcm16(read(source)[0]) == audio


@pytest.mark.parametrize("container", ["WAV", "AIFF"])
def test_an_unfinished_adpcm_header_loses_no_audio(save, container):
    data = encoded(container, "IMA_ADPCM")
    whole, _ = read(save(data))
    samples, warnings = read(save(with_audio_size(data, 0)))
    assert np.array_equal(samples, whole) and "never finished" in warnings[0]


def test_an_empty_recording_with_tags_stays_empty(save):
    samples, warnings = read(
        save(files.riff(files.fmt(), files.chunk(b"data", b""), files.chunk(b"LIST", b"INFO")))
    )
    assert (len(samples), warnings) == (0, [])


@pytest.mark.parametrize(("stated", "warned"), [(0, False), (4096, True)])
def test_flac_is_read_past_the_length_in_its_header(save, stated, warned):
    samples, warnings = read(save(patched(encoded("FLAC", samples=clipped(LONG, 1)), 22, stated.to_bytes(4))))
    assert np.array_equal(samples, clipped(LONG, 1)) and bool(warnings) == warned


@pytest.mark.parametrize(
    "tail", [bytes(300_000), np.random.default_rng(0).bytes(300_000)], ids=["zeros", "junk"]
)
def test_flac_that_ends_in_unwritten_space_is_read_up_to_there(save, tail):
    data = encoded("FLAC", samples=clipped(LONG, 1))
    samples, warnings = read(save(data[: len(data) // 2] + tail))
    assert len(samples) > LONG * 0.4 and np.array_equal(samples, clipped(LONG, 1)[: len(samples)])
    assert "cut short" in warnings[0]


@pytest.mark.parametrize("container", ["FLAC", "OGG", "MP3"])
@pytest.mark.parametrize("place", [0.6, 0.8, 0.99])
def test_a_hole_never_shortens_a_file_in_silence(save, container, place):
    data = encoded(container, samples=clipped(LONG, 1))
    try:
        samples, warnings = read(save(patched(data, int(len(data) * place) - 400, bytes(400))))
    except SpadeError as error:
        assert "damaged" in str(error)
    else:
        assert warnings or len(samples) == LONG


@pytest.mark.parametrize(
    "tail",
    [files.chunk(b"iXML", bytes(9000))[:-100], b"TAG" + b"x" * 125, b"ID3\x03\0\0\0\0\x40\0" + bytes(8192)],
    ids=["cut chunk", "ID3v1", "ID3v2"],
)
def test_what_is_not_audio_at_the_end_is_not_played(save, tail):
    data = patched(files.wav(), 4, (len(files.wav()) + 9000).to_bytes(4, "little"))
    samples, warnings = read(save(data + tail))
    assert np.array_equal(samples, clipped()) and "ignoring" in warnings[0]


def test_two_wav_files_joined_are_not_taken_for_the_first(save):
    with pytest.raises(SpadeError, match="second recording"):
        read(save(files.wav() * 2))
