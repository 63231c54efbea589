"""The unit of a batch: one file, whose failure is a result like any other."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from spade_cli.errors import UsageError
from spade_cli.pipeline.failures import explain, wants_traceback
from spade_cli.pipeline.runtime import Runtime
from spade_cli.report.results import Analysis, NotDone

if TYPE_CHECKING:
    from spade_cli.pipeline.held_repair import Held

_OVERHEAD_BYTES = 50_000  # opening a file costs about as much as working through this


class Task(NamedTuple):
    path: str
    output: str | None = None
    size_bytes: int = 0
    held: "Held | None" = None
    """Its repair, if only the writing is left."""

    @property
    def effort(self) -> int:
        """A guess at the work, for the order of a batch, its cores and its progress."""
        return self.size_bytes + _OVERHEAD_BYTES

    def failed(self, error: str) -> NotDone:
        return NotDone(path=self.path, output=self.output, error=error)


Outcome = Analysis | NotDone
FileJob = Callable[[Task, Runtime], Outcome]


def attempt(work: FileJob, task: Task, runtime: Runtime, *, alone: bool = False) -> Outcome:
    """A flag that does not suit a file fails that file in a batch, but is wrong usage if it is `alone`."""
    try:
        return work(task, runtime)
    except BrokenPipeError:  # the reader of the output has left, which is no fault of the file
        raise
    except Exception as error:
        if wants_traceback() or (alone and isinstance(error, UsageError)):
            raise
        return task.failed(explain(error, task.path))
