"""Tracing a user's function, and the one answer to whether it is the same as another."""
