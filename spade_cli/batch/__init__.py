"""Many files: planning a batch, and running it in worker processes or on a cluster."""
