"""Marked samples in, restored samples out. Knows nothing of files."""

from spade_cli.restore.presets import PRESETS
from spade_cli.restore.settings import Settings
from spade_cli.restore.stream import restore
from spade_cli.solvers import ALGORITHMS, DEFAULT_ALGORITHM, SOLVERS, native

__all__ = ["ALGORITHMS", "PRESETS", "Settings", "backend", "restore", "slow_path_notice"]


def backend() -> str:
    """What runs the solvers, in words."""
    chosen = native.chosen()
    return f"compiled kernel, {native.INSTRUCTION_SETS[chosen]}" if chosen else "NumPy"


def slow_path_notice(settings: Settings) -> str | None:
    """A sentence for the user if these settings will run on NumPy."""
    if native.chosen() is None:
        return "without the compiled kernel repairs are many times slower; reinstall with GCC or Clang"
    if not SOLVERS[settings.algorithm or DEFAULT_ALGORITHM].in_kernel:
        return f"--algorithm {settings.algorithm} runs on NumPy, many times slower than the others"
    if not native.takes((settings.window or 1024) * (settings.redundancy or 1)):
        return "this --window or --redundancy runs on NumPy, many times slower; powers of two use the kernel"
    return None
