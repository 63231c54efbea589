"""The quick reader of weights, held to NumPy's own."""

import numpy as np
import pytest

from spade_cli.marker import network as marker
from spade_cli.npz import aligned, read_npz
from spade_cli.solvers import network as learned


def assert_read_as_by_numpy(path):
    ours = read_npz(path)
    with np.load(path) as theirs:
        assert list(ours) == list(theirs)
        for name, values in ours.items():
            np.testing.assert_array_equal(values, theirs[name], strict=True)


@pytest.mark.parametrize(
    "path", [marker.WEIGHTS, *learned.WEIGHTS.values()], ids=["marker", *learned.WEIGHTS]
)
def test_the_shipped_weights(path):
    assert_read_as_by_numpy(path)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_any_shape_order_and_type(tmp_path, save):
    table = np.arange(24).reshape(2, 3, 4)
    arrays = {"a.b": table.astype(np.float16), "turned": table.T, "row": table[0, 0].astype(">f4")}
    save(tmp_path / "weights.npz", one=np.float32(3), none=np.zeros((0, 2)), **arrays)
    assert_read_as_by_numpy(tmp_path / "weights.npz")


def test_an_aligned_copy_begins_on_a_cache_line():
    for size in range(1, 20):
        values = np.arange(2 * size, dtype=np.float16).reshape(2, size).T
        copy = aligned(values)
        assert copy.ctypes.data % 64 == 0 and copy.flags.c_contiguous
        np.testing.assert_array_equal(copy, values.astype(np.float32), strict=True)
