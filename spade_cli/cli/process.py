"""The process's arguments, and settings that suit the command but not a library's caller."""

import gc
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
# In one arena, the solver's threads take over what detection has freed.
_MALLOC_SETTINGS = {_M_TRIM_THRESHOLD: 128 << 20, _M_MMAP_THRESHOLD: 32 << 20, _M_ARENA_MAX: 1}


def arguments() -> list[str]:
    """On Windows, no shell expands wildcards. Click's expansion would take "a[1].wav" for "a1.wav"."""
    if sys.platform != "win32":
        return sys.argv[1:]
    from glob import glob

    expanded = []
    for word in sys.argv[1:]:
        is_pattern = "*" in word or "?" in word  # neither can be part of a name there
        matches = glob(word.replace("[", "[[]")) if is_pattern else []  # noqa: PTH207
        expanded += sorted(matches) or [word]
    return expanded


def before_imports() -> None:
    # The solver has its own threads. BLAS pools would slow the start and fight them for the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    gc.disable()  # imports make many objects and next to no garbage


def after_imports() -> None:
    gc.freeze()  # later collections, and the slow one at exit, skip the modules
    gc.enable()
    if sys.platform == "linux":
        _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """glibc returns each large array to the system, and the next one pays for its pages again."""
    with suppress(ImportError, OSError, AttributeError):  # another C library
        import ctypes

        for setting, value in _MALLOC_SETTINGS.items():
            ctypes.CDLL(None).mallopt(setting, value)
