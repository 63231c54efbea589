"""Writes a feed in the form in which it came."""

import os
import stat
import struct
import sys
import time

from spade_cli.arrays import Samples
from spade_cli.errors import writing_to_pipe
from spade_cli.io.containers import wav_format
from spade_cli.io.containers.pcm import Encoding
from spade_cli.io.pipes.framing import UNKNOWN_SIZE, Framing
from spade_cli.io.write.rounding import Rounder

_OUTDATED = (b"ds64", b"PEAK", b"levl")  # they state a length or peaks that are not known yet
_RETRY_S = 0.005


class Outlet:
    """A WAV's sizes are left open, since those that came may be wrong. In a file they are filled in last."""

    def __init__(self, descriptor: int, framing: Framing) -> None:
        self.saturated_samples = 0
        self._descriptor, self._framing, self._encoding = descriptor, framing, framing.encoding
        self._chunks = (
            [chunk for chunk in framing.wav.chunks if chunk[0] not in _OUTDATED] if framing.wav else []
        )
        if self._encoding.kind in ("ulaw", "alaw"):  # their codes are too coarse for restored peaks
            self._widen()
        self._format = self._encoding.sample_format(
            framing.valid_bits if self._encoding is framing.encoding else 0
        )
        self._rounder = Rounder(self._format)
        self._audio_bytes = 0
        self._start = os.lseek(descriptor, 0, os.SEEK_CUR) if _can_be_rewritten(descriptor) else None
        self._send(self._head(UNKNOWN_SIZE, 0))

    def write(self, samples: Samples) -> None:
        if not len(samples):
            return
        values, saturated = self._rounder.fit(samples)
        self.saturated_samples += saturated
        if self._format.step:  # fewer valid bits lie at the top of their word
            values = values * (self._format.step * 2.0 ** (8 * self._encoding.width_bytes - 1))
        data = bytes(self._encoding.encode(values))
        self._send(data)
        self._audio_bytes += len(data)

    def finish(self, trailer: bytes) -> bool:
        """Return whether the `trailer` of chunks was kept: after an open size it would count as audio."""
        ending = bytes(self._audio_bytes % 2) + trailer
        size = len(self._head(0, 0)) + self._audio_bytes + len(ending)
        if self._start is None or not self._framing.wav or size >= UNKNOWN_SIZE:
            return not trailer
        self._send(ending)
        os.lseek(self._descriptor, self._start, os.SEEK_SET)
        self._send(self._head(self._audio_bytes, len(ending)))
        os.lseek(self._descriptor, self._start + size, os.SEEK_SET)
        return True

    def _widen(self) -> None:
        rate_hz, channels, is_big = self._framing.rate_hz, self._framing.channels, self._encoding.big_endian
        fields = wav_format.PCM, channels, rate_hz, 2 * channels * rate_hz, 2 * channels, 16
        body = struct.pack((">" if is_big else "<") + "HHIIHH", *fields)
        self._chunks = [(name, body if name == b"fmt " else old) for name, old in self._chunks]
        self._encoding = Encoding("signed", 2, is_big)

    def _head(self, audio_bytes: int, ending_bytes: int) -> bytes:
        if not (wav := self._framing.wav):
            return b""

        def number(value: int) -> bytes:
            return min(value, UNKNOWN_SIZE).to_bytes(4, wav.byte_order)

        frames = audio_bytes // (self._framing.channels * self._encoding.width_bytes)
        chunks = ((name, number(frames) if name == b"fact" else body) for name, body in self._chunks)
        packed = b"".join(name + number(len(body)) + body + bytes(len(body) % 2) for name, body in chunks)
        rest = b"WAVE" + packed + b"data" + number(audio_bytes)
        magic = b"RIFX" if wav.byte_order == "big" else b"RIFF"
        return magic + number(len(rest) + audio_bytes + ending_bytes) + rest

    def _send(self, data: bytes) -> None:
        left = memoryview(data)
        while left:
            try:
                with writing_to_pipe():
                    left = left[os.write(self._descriptor, left) :]
            except BlockingIOError:  # whoever made the pipe set it so
                time.sleep(_RETRY_S)


def _can_be_rewritten(descriptor: int) -> bool:
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        return False
    if sys.platform == "win32":
        return True
    import fcntl

    return not fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND
