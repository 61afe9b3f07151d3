"""Descent on many points at once."""
