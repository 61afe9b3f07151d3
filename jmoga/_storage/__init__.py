"""Stored work: checkpoints, and the record of a host function's calls."""
