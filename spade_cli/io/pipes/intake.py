"""Empties a pipe on its own thread, so that a recorder never waits, and tells a live feed from a file."""

import math
import os
import time
from collections import deque
from collections.abc import Callable
from threading import Condition, Thread

_READ_BYTES = 1 << 16
_MOST_WAITING_S, _MOST_WAITING_BYTES = 15.0, 64 << 20  # more sees past longer bursts, and delays Ctrl-C
_USUAL_BYTES_PER_SECOND = 96000
_POLL_S = 0.05  # how soon a signal is acted on
_GRACE_S = 0.3  # Ctrl-C stops the recorder too, whose last bytes are still on their way
_TIMED_S = 0.6  # of arrivals that show their pace: less tells sooner, and errs more
_REAL_TIME = (0.7, 1.5)  # sound for each second, with room for a recorder's periods
_BURST_S = 2.0  # sound that gets this far ahead of the clock is no longer taken for live


class Backlog:
    """The bytes that wait. The latest arrivals' pace tells a live feed, which may begin with a burst."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.bytes_per_second = _USUAL_BYTES_PER_SECOND  # until the header has been read
        self.size_bytes = 0
        self.is_live = False
        self._clock = clock
        self._chunks: deque[bytes] = deque()
        self._arrivals: deque[tuple[float, int]] = deque()  # each a time, and all bytes until then
        self._total_bytes = 0
        self._was_flooded = False

    @property
    def is_full(self) -> bool:
        return self.size_bytes >= min(_MOST_WAITING_S * self.bytes_per_second, _MOST_WAITING_BYTES)

    def put(self, data: bytes) -> None:
        self._chunks.append(data)
        self.size_bytes += len(data)
        self._total_bytes += len(data)
        self._arrivals.append((now_s := self._clock(), self._total_bytes))
        while len(self._arrivals) > 2 and now_s - self._arrivals[1][0] >= _TIMED_S:
            self._arrivals.popleft()
        then_s, then_bytes = self._arrivals[0]
        sound_s, taken_s = (self._total_bytes - then_bytes) / self.bytes_per_second, now_s - then_s
        if sound_s > _REAL_TIME[1] * taken_s + _BURST_S:
            self.is_live = False
        elif taken_s >= _TIMED_S and not self._was_flooded:
            self.is_live |= _REAL_TIME[0] < sound_s / taken_s < _REAL_TIME[1]
        # From here a file comes at the pace at which it is taken, which may happen to be the sound's.
        self._was_flooded |= self.is_full and not self.is_live

    def take(self, most_bytes: int) -> bytes:
        data = self._chunks.popleft()
        if len(data) > most_bytes:
            self._chunks.appendleft(data[most_bytes:])
        self.size_bytes -= min(len(data), most_bytes)
        self._was_flooded &= self.size_bytes > 0
        return data[:most_bytes]


class Intake:
    def __init__(self, descriptor: int) -> None:
        self.backlog = Backlog()
        self._descriptor, self._changed = descriptor, Condition()
        self._has_ended = False
        self._error: OSError | None = None
        self._stop_at_s = math.inf
        Thread(target=self._fill, daemon=True).start()

    @property
    def is_stopping(self) -> bool:
        return self._stop_at_s < math.inf

    def stop(self) -> None:
        """End the input after what has already been sent. It is safe in a signal handler."""
        self._stop_at_s = min(self._stop_at_s, time.monotonic() + _GRACE_S)

    def read(self, most_bytes: int = _READ_BYTES) -> bytes:
        """Wait for some bytes. There are none only at the end."""
        with self._changed:
            self._changed.notify_all()
            while not self.backlog.size_bytes:
                if self._error:
                    raise self._error
                if self._has_ended or time.monotonic() > self._stop_at_s:
                    self._has_ended = True
                    return b""
                self._changed.wait(_POLL_S)
            self._changed.notify_all()
            return self.backlog.take(most_bytes)

    def read_exactly(self, size_bytes: int) -> bytes:
        """Fewer only at the end."""
        data = bytearray()
        while len(data) < size_bytes and (more := self.read(size_bytes - len(data))):
            data += more
        return bytes(data)

    def _fill(self) -> None:
        while not self._has_ended:
            try:
                data = os.read(self._descriptor, _READ_BYTES)
            except BlockingIOError:  # whoever made the pipe set it so
                time.sleep(_POLL_S / 10)
                continue
            except OSError as error:
                self._error, data = error, b""
            with self._changed:
                if data:
                    self.backlog.put(data)
                self._has_ended |= not data or time.monotonic() > self._stop_at_s
                self._changed.notify_all()
                self._changed.wait_for(lambda: not self.backlog.is_full)
