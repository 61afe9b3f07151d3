"""Runs whose evaluations happen outside the compiled program."""
