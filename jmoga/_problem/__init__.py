"""Spaces and problems, and the place where a user's values come in and go out."""
