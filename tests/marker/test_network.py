"""The whole marker in the kernel, held to its NumPy twin. tests/solvers/test_kernel.py has one layer."""

import numpy as np
import pytest
import signals

from spade_cli.marker.features import CELL_FRAMES, features
from spade_cli.marker.network import logits, signed_chances


@pytest.mark.parametrize("cells", [1, 3, 32])
def test_the_kernel_gives_the_logits_of_numpy(kernel, choose, cells):
    clipped, _ = signals.clip_percent(signals.music(1, channels=2)[: cells * CELL_FRAMES], 10)
    shown = features(clipped.T.astype(np.float32))
    ours = logits(shown)
    choose("numpy")
    reference = logits(shown)
    assert reference.shape == (2, cells * CELL_FRAMES, 2)
    assert reference.std() > 1
    np.testing.assert_allclose(ours, reference, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("cells", [1, 3, 32])
def test_the_kernel_gives_the_chances_of_numpy(kernel, choose, cells):
    clipped, _ = signals.clip_percent(signals.music(1, channels=2)[: cells * CELL_FRAMES], 10)
    shown = np.ascontiguousarray([*clipped.T, np.zeros(len(clipped))], np.float32)
    ours = signed_chances(shown)
    choose("numpy")
    reference = signed_chances(shown)
    np.testing.assert_allclose(abs(ours), abs(reference), atol=1e-4)
    likely = abs(reference) > 0.5
    assert likely.any() and np.array_equal(np.sign(ours[likely]), np.sign(reference[likely]))
