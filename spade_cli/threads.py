"""A pool of threads that may have none, so that one job means one core."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")


class _AtOnce(Executor):
    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(fn(*args, **kwargs))
        return future

    def map(self, fn: Callable[..., Result], *iterables: Iterable[Any], **_: Any) -> Iterator[Result]:
        return map(fn, *iterables)


@contextmanager
def threads(count: int) -> Iterator[Executor]:
    """With none, the caller does the work. What has not begun at the end is dropped."""
    pool = ThreadPoolExecutor(count) if count else _AtOnce()
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
