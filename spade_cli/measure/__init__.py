"""Scoring: SDR, clipping on purpose, and the experiments of the paper."""
