"""A feed from start to end, block by block, with a bounded delay."""
