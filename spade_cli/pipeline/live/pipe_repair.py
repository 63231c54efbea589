"""A feed from one pipe to another."""

from collections.abc import Callable, Iterator

import numpy as np

from spade_cli.arrays import Samples
from spade_cli.errors import SpadeError
from spade_cli.io.pipes.framing import Framing, audio_bytes
from spade_cli.io.pipes.intake import Intake
from spade_cli.io.pipes.outlet import Outlet
from spade_cli.io.problems import MAX_SAMPLE, FileProblem, blaming
from spade_cli.pipeline.live.driver import Driver

INPUT, OUTPUT = "standard input", "standard output"


def repair_pipe(
    intake: Intake, framing: Framing, driver: Driver, descriptor: int, *, warn: Callable[[str], None]
) -> None:
    """Until the input ends, is stopped or goes wrong. All the sound before that is written."""
    intake.backlog.bytes_per_second = framing.rate_hz * framing.frame_bytes
    trailer, failure = bytearray(), None
    with blaming(OUTPUT, "write"):
        outlet = Outlet(descriptor, framing)

        def write(samples: Samples) -> None:
            was_whole = not outlet.saturated_samples
            outlet.write(samples)
            if was_whole and outlet.saturated_samples:
                warn("peaks clip again in the output; leave out --gain, or lower it")

        try:
            for samples in _samples(intake, framing, trailer, warn):
                # Block by block, so that none waits for the repair of the next.
                for start in range(0, len(samples), driver.timing.block):
                    write(driver.process(samples[start : start + driver.timing.block]))
        except SpadeError as error:
            failure = error
        write(driver.flush())
        if not outlet.finish(bytes(trailer)):
            warn("the metadata after the audio was left out, since it cannot follow a WAV of unknown length")
    if failure:
        raise failure


def _samples(
    intake: Intake, framing: Framing, trailer: bytearray, warn: Callable[[str], None]
) -> Iterator[Samples]:
    rest, frames = b"", 0
    with blaming(INPUT, "read"):
        for data in audio_bytes(intake, framing.wav, trailer):
            data = rest + data
            whole = len(data) - len(data) % framing.frame_bytes
            rest = data[whole:]
            if not whole:
                continue
            samples = framing.encoding.decode(data[:whole], framing.channels)
            if not (is_sound := (abs(samples) <= MAX_SAMPLE).all(axis=1)).all():
                yield samples[: (good := int(np.argmin(is_sound)))]
                raise FileProblem(
                    f"has a sample that is NaN, infinite or absurdly large at "
                    f"{(frames + good) / framing.rate_hz:.3f} s, where the output ends; "
                    "is the sample format right?"
                )
            frames += len(samples)
            yield samples
    is_padding = framing.wav is not None and rest == b"\0" and frames * framing.frame_bytes % 2 == 1
    if rest and not (is_padding or intake.is_stopping):
        warn(f"{INPUT}: ends with a partial frame ({len(rest)} of {framing.frame_bytes} bytes), now left out")
