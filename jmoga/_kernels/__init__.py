"""Sorts, all-pairs tiles, dominance and geometry on plain arrays."""
