"""Compiled runs: stepped or fused, on which devices, and how many at once."""
