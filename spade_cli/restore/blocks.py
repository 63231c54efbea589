"""Runs SPADE over a group of channels: window, solve each clipped block, overlap-add."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli import solvers
from spade_cli.arrays import Rows
from spade_cli.restore.channels import Group, Scalar, padded, sliding
from spade_cli.restore.decimation import decimated, filled
from spade_cli.restore.work import SegmentWork

_BATCH_SAMPLES = 1 << 16  # large enough to hide Python's overhead, small enough to share among threads


class BlockPlan(NamedTuple):
    algorithm: str
    decimation: int  # see decimation.py; the sizes count the samples that it leaves
    window: int
    hop: int
    fft_size: int
    schedule: solvers.Schedule
    epsilon: float  # in the recording's units
    tolerance: float  # added to ε, as a share of each block's norm
    ignored_edge: float  # a block is not solved for clipping in this share of either end alone


def solve_blocks(group: Group, plan: BlockPlan, span: slice, work: SegmentWork) -> Rows:
    """The group's estimate, with the clipped samples in `span` restored."""
    if plan.decimation > 1:
        decimated_group = decimated(group, plan.decimation)
        estimate = solve_blocks(decimated_group, plan._replace(decimation=1), decimated_group.wanted, work)
        return filled(group, estimate, plan.decimation)
    size, hop = plan.window, plan.hop
    # Unless the segment was condensed or decimated, this is the recording's own grid.
    earliest = span.start - size + 1
    starts = np.arange(earliest + -(group.start_frame + earliest) % hop, span.stop, hop, dtype=np.int64)
    edge = min(int(plan.ignored_edge * size), (size - hop) // 2)
    starts = starts[group.clipped_within(starts + edge, size - 2 * edge) > 0] + size
    if not len(starts):
        return group.y

    y, marks = padded(group.y, size, size), padded(group.marks, size, size)
    hann = _hann(size)

    def solve_batch(batch: NDArray[np.int64]) -> Rows:
        windowed = _cut(y, batch, size) * hann
        norms = np.sqrt(np.einsum("bct,bct->b", windowed, windowed))
        epsilon = min(plan.epsilon / float(group.scales.max()), 1e30)
        blocks = solvers.Blocks(
            y=windowed,
            marks=_cut(marks, batch, size),
            rotation=group.rotation,
            epsilons=(epsilon + plan.tolerance * norms).astype(np.float32),
            fft_size=plan.fft_size,
        )
        restored = solvers.solve(plan.algorithm, blocks, plan.schedule, work.stop)
        return _overlap_add((restored - windowed) * hann, batch - batch[0])

    count = max(_BATCH_SAMPLES // (size * len(y)), 1)
    batches = [starts[first : first + count] for first in range(0, len(starts), count)]
    change, weight = np.zeros_like(y), np.zeros(y.shape[1], np.float32)
    squares = hann * hann
    for batch, strip in zip(batches, work.map(solve_batch, batches), strict=True):
        change[:, batch[0] : batch[0] + strip.shape[1]] += strip
    for start in starts.tolist():
        weight[start : start + size] += squares
    # Dividing by the sum of the squared windows is the same as synthesis with the dual window.
    change /= np.maximum(weight, np.float32(1e-3))
    return group.y + change[:, size:-size]


@lru_cache(16)
def _hann(size: int) -> NDArray[np.float32]:
    return np.asarray(0.5 - 0.5 * np.cos(2 * np.pi * np.arange(size) / size), np.float32)


def _cut(rows: NDArray[Scalar], starts: NDArray[np.int64], size: int) -> NDArray[Scalar]:
    """Shaped (blocks, channels, size)."""
    return np.ascontiguousarray(sliding(rows, size).swapaxes(0, 1)[starts])


def _overlap_add(blocks: NDArray[np.float32], starts: NDArray[np.int64]) -> Rows:
    size = blocks.shape[2]
    strip = np.zeros((blocks.shape[1], starts[-1] + size), np.float32)
    for start, block in zip(starts.tolist(), blocks, strict=True):
        strip[:, start : start + size] += block
    return strip
