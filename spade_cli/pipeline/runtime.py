"""What the caller provides for a job: a number of cores, and a progress callback."""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

from spade_cli.arrays import Samples

Stage = Literal["Checking", "Repairing", "Writing", "Coding", "Drawing"]


class Runtime(NamedTuple):
    """Nothing here changes a job's result."""

    cores: int = 1
    on_progress: Callable[[Stage, float], None] | None = None
    """Gets the stage and the share of it that is done. It may raise to stop the job."""

    def tell(self, stage: Stage, share: float) -> None:
        if self.on_progress:
            self.on_progress(stage, share)

    def counter(self, stage: Stage, total_frames: int) -> Callable[[int], None]:
        """Begin a stage, and return the function that takes its increments in frames."""
        done = 0

        def count(frames: int) -> None:
            nonlocal done
            done += frames
            self.tell(stage, min(1.0, done / max(1, total_frames)))  # a total may be an estimate

        count(0)
        return count

    def counted(self, chunks: Iterable[Samples], stage: Stage, total_frames: int) -> Iterator[Samples]:
        """Pass the chunks on, reporting each."""
        count = self.counter(stage, total_frames)
        for chunk in chunks:
            yield chunk
            count(len(chunk))
