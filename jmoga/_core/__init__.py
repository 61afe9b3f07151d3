"""Pytrees, checks, random numbers, spaces and problems: what every other layer builds on."""
