"""Trains the learned stage. docs/learned-stage.md says how to run it."""
