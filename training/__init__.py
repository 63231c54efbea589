"""Trains the learned stage. docs/how-it-works/learned-stage.md says how to run it."""
