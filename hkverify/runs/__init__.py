"""Whole runs: batches, scheduling, clusters, checkpoints and results."""
