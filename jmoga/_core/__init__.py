"""Pytrees, checks, random numbers and atomic files."""
