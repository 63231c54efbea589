"""Trains the network that makes marks of the marker's chances: python -m training.ceiling."""
